import numpy as np
import pytest
from scipy import linalg, optimize, signal
from statsmodels.tsa.arima_process import arma_acf

import pmnlif as pn
from pmnlif.decoding.stimulus_priors import Autoregressive, Box, Gaussian, Smooth, Sparse, White
from tests.decoding import cells
from tests.decoding.cells import DT, SHAPE, correlated, fit_of, known, model, respond

N = 60
SHORT = pn.Recording([0.01, 0.03], None, dt=DT, epochs=[(0, N * DT)])
RHO = np.exp(-0.2)
BRIDGE = np.minimum.outer(*[np.arange(1.0, N + 1)] * 2)


def precision_of(decoded):
    expansion = decoded._posterior.prior.expand(np.zeros(decoded.mean.size), 1.0)
    return np.array([expansion.times(row) for row in np.eye(decoded.mean.size)])


@pytest.mark.parametrize("family", ["GLM", "LNLIF"])
@pytest.mark.parametrize(
    ("prior", "covariance"),
    [
        (White(mean=3, sd=2), 4 * np.eye(N)),
        (
            Autoregressive([0.9, -0.3, 0.1], mean=3, sd=2),
            4 * linalg.toeplitz(arma_acf([1, -0.9, 0.3, -0.1], [1], N)),
        ),
        (Smooth(0.005, mean=3, sd=1), linalg.toeplitz(arma_acf([1, -2 * RHO, RHO**2], [1], N))),
        (Gaussian([2.0, 1.0], mean=3), linalg.toeplitz(2 * 0.5 ** np.arange(N))),
        (Gaussian(BRIDGE, mean=3), BRIDGE),
        (Sparse(mean=3, sd=2), 4 * np.eye(N)),
        (Box(0, 6), 3 * np.eye(N)),
    ],
)
def test_a_filter_of_zero_gives_the_prior(family, prior, covariance):
    decoded = pn.decode(known(model(family, 0 * SHAPE), correlated(500)), SHORT, prior=prior)
    np.testing.assert_allclose(decoded.mean, 3.0, atol=1e-12)
    np.testing.assert_allclose(decoded.sd**2, covariance.diagonal())
    np.testing.assert_allclose(np.linalg.inv(precision_of(decoded)), covariance, atol=1e-8)
    assert decoded.information == pytest.approx(0, abs=1e-9)


def test_the_default_has_the_training_mean_and_the_correlations_over_lags_and_channels():
    first = signal.lfilter([1], [1, -1.2, 0.5], np.random.default_rng(0).standard_normal(50_000))
    training = np.column_stack([first + 5, 3 * np.roll(first, 2) + correlated(50_000, 0.3, 1)])
    decoded = pn.decode(known(model("GLM", np.zeros((2, 2))), training), SHORT)
    np.testing.assert_allclose(decoded.mean, np.tile(training.mean(axis=0), (N, 1)))
    runs = np.lib.stride_tricks.sliding_window_view(training, (8, 2)).reshape(-1, 16)
    implied = np.linalg.inv(precision_of(decoded))[40:56, 40:56]
    scale = np.outer(runs.std(axis=0), runs.std(axis=0))
    np.testing.assert_allclose(implied / scale, np.corrcoef(runs.T), atol=0.02)


@pytest.mark.parametrize(("rho", "order"), [(0.0, 0), (0.9, 1)])
def test_the_default_order_is_no_higher_than_the_stimulus_needs(rho, order):
    decoded = pn.decode(known(model("GLM"), correlated(5000, rho)), SHORT)
    assert decoded._posterior.prior.precision.shape[1] == order + 1


@pytest.mark.parametrize(
    "training", [np.sin(np.arange(3000) / 5), correlated(30)[:, None] * [1, 2]]
)
def test_a_training_stimulus_with_a_singular_covariance_still_gives_a_prior(training):
    k = np.multiply.outer(SHAPE, np.ones(training.shape[1:]))
    decoded = pn.decode(known(model("GLM", k), training), SHORT)
    assert decoded.converged
    assert np.all(decoded.sd < 1.01 * training.std(axis=0))


def test_a_full_covariance_is_over_the_reported_frames_of_each_trial():
    fit = known(model("GLM", 0 * SHAPE), correlated(500))
    rec = pn.Recording.from_trials([[0.01], [0.1]], [np.zeros(2 * N)] * 2, dt=DT).split(0.5)[1]
    decoded = pn.decode(fit, rec, prior=Gaussian(BRIDGE))
    np.testing.assert_allclose(decoded.sd**2, np.tile(BRIDGE.diagonal(), 2))


@pytest.mark.parametrize("family", ["GLM", "IFGLM", "LNLIF"])
@pytest.mark.parametrize("prior", [Sparse(mean=0, sd=3), Box(-1, 1)])
def test_the_map_under_a_kink_or_a_bound_meets_the_conditions_for_an_optimum(family, prior):
    fit, trials = fit_of(family), 2 if family == "LNLIF" else 30
    rec = respond(fit, 0.5 * correlated(200, seed=2), trials=trials)
    decoded = pn.decode(fit, rec, prior=prior)
    x = decoded.mean
    trains = rec.counts().reshape(trials, -1)
    slope = sum(cells.gradient_in_stimulus(fit, counts, np.arange(200))(x) for counts in trains)
    if isinstance(prior, Box):
        free, moved = np.abs(x) < 1, np.clip(x + slope, -1, 1)
        assert np.abs([*decoded.interval(0.999), *decoded.draw(5, random_seed=1)]).max() <= 1
    else:
        free, pushed = x != 0, x + slope
        moved = np.sign(pushed) * np.maximum(np.abs(pushed) - np.sqrt(2) / 3, 0)
    assert 0 < free.sum() < 200
    np.testing.assert_allclose(moved, x, atol=2e-3)


def test_the_map_in_a_box_is_as_high_as_scipys():
    fit = fit_of("GLM")
    rec = respond(fit, correlated(60, seed=2), trials=10)
    likelihood = (decoded := pn.decode(fit, rec, prior=Box(-1, 1)))._posterior.likelihood()
    best = optimize.minimize(
        lambda x: (-likelihood(x).value, -likelihood(x).gradient),
        np.zeros(60),
        jac=True,
        bounds=[(-1, 1)] * 60,
        options={"ftol": 1e-14},
    )
    assert likelihood(decoded.mean).value == pytest.approx(-best.fun, abs=1e-3)


@pytest.mark.parametrize(
    ("prior", "draw"),
    [
        (Box(-2, 2), lambda rng: rng.uniform(-2, 2, 5000)),
        (Sparse(), lambda rng: rng.laplace(size=5000)),
    ],
)
def test_intervals_under_a_matching_box_or_sparse_prior_cover_the_truth(prior, draw):
    stimulus = draw(np.random.default_rng(0))
    fit = known(model("GLM", likelihood="bernoulli"), stimulus)
    rec = respond(fit, stimulus, trials=30)
    decoded = pn.decode(fit, rec, prior=prior)
    assert 0.87 < decoded.score(rec)["coverage"] < 0.96
    assert np.mean((decoded.centre - stimulus) ** 2) < 0.85 * stimulus.var()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: White(sd=0), "sd must be positive"),
        (lambda: White(mean=np.nan), "finite"),
        (lambda: White(mean=[1, 2]), "frame's shape"),
        (lambda: Autoregressive(1.0), "without bound"),
        (lambda: Autoregressive([0.5], order=1), "or else order"),
        (lambda: Autoregressive(order=500), "at most 64"),
        (lambda: Smooth(100.0, order=4), "singular"),
        (lambda: Gaussian([1.0, 2.0]), "positive definite"),
        (lambda: Gaussian([[1.0, 0.5], [0.0, 1.0]]), "symmetric"),
        (lambda: Gaussian(np.ones((2, 3))), "must have the shape"),
        (lambda: Gaussian(np.eye(7)), "last axis of 60"),
        (lambda: Box(1, -1), "below high"),
    ],
)
def test_a_bad_prior_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        pn.decode(fit_of("GLM"), SHORT, prior=make())


def test_short_trials_do_not_bias_the_default_prior():
    trials = list(correlated((10, 2000), 0.95).T)
    training = pn.Recording.from_trials([[0.002, 0.007]] * 2000, trials, dt=DT)
    precision = precision_of(pn.decode(model("GLM").fit(training), SHORT))
    assert np.linalg.inv(precision)[30, 31] == pytest.approx(0.95, abs=0.05)
    assert precision[30, 30] == pytest.approx(cells.ar_precision(N, 0.95)[30, 30], rel=0.1)


def test_a_box_has_exactly_the_edges_that_it_is_given():
    decoded = pn.decode(fit_of("GLM"), SHORT, prior=Box(0.2, 0.9))
    assert (decoded.mean.min(), decoded.mean.max()) == (0.2, 0.9)
