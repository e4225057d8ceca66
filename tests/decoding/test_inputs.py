"""What `decode` reads from its arguments, what it never reads, and what it refuses."""

import pickle

import numpy as np
import pytest

import pmnlif as pn
from tests.decoding import cells
from tests.decoding.cells import DT, SHAPE, H, correlated, fit_of, known, model, respond

STIMULUS = correlated(500, seed=2)


def assert_same(a, b, atol=1e-9):
    np.testing.assert_allclose(a.mean, b.mean, atol=atol)
    np.testing.assert_allclose(a.sd, b.sd, atol=atol)


@pytest.fixture(scope="module")
def fit():
    return fit_of("GLM")


@pytest.fixture(scope="module")
def spikes(fit):
    return respond(fit, STIMULUS).spike_times()


@pytest.mark.parametrize("family", ["GLM", "LNLIF"])
def test_the_true_stimulus_is_never_read_not_even_in_the_context(family):
    fit = fit_of(family)
    spikes = respond(fit, STIMULUS).spike_times()
    given = [pn.Recording(spikes, x, dt=DT) for x in (STIMULUS, 1e6 - STIMULUS, np.zeros((500, 3)))]
    given.append(pn.Recording(spikes, None, dt=DT, epochs=[(0, 0.5)]))
    first, *others = (pn.decode(fit, rec.split(0.5)[1]) for rec in given)
    for other in others:
        assert_same(first, other, 0)


def test_a_recording_with_no_stimulus_gets_the_frames_of_the_fit():
    fit = known(model("GLM"), correlated(2000), stimulus_dt=1 / 75)
    options = {"dt": DT, "epochs": [(0.1, 0.4), (2 / 3, 1.2)]}
    shown = pn.Recording([0.2, 0.3, 0.8], np.zeros(150), stimulus_dt=1 / 75, **options)
    blind = pn.decode(fit, pn.Recording([0.2, 0.3, 0.8], None, **options))
    assert_same(blind, pn.decode(fit, shown))
    assert blind.truth(shown).shape == blind.mean.shape


def test_trials_are_pooled_by_how_the_recording_was_made_and_not_by_its_values(fit):
    repeats = respond(fit, STIMULUS, trials=3)
    trains = [repeats.spike_times(trial=trial) for trial in range(3)]
    apart = pn.Recording.from_trials(trains, [STIMULUS] * 3, dt=DT)
    blind = pn.Recording.from_trials(trains, None, dt=DT, epochs=[(0, 0.5)])
    pooled, separate = pn.decode(fit, repeats), pn.decode(fit, apart)
    assert pooled.information > 2 * separate.information
    assert_same(pooled, pn.decode(fit, apart, repeated=True))
    assert_same(pooled, pn.decode(fit, blind, repeated=True))
    assert_same(separate, pn.decode(fit, repeats, repeated=False))
    alone = pn.decode(fit, pn.Recording(trains[1], STIMULUS, dt=DT))
    np.testing.assert_allclose(separate.mean[separate.trials == 1], alone.mean, atol=1e-8)
    differing = pn.Recording.from_trials(trains, [STIMULUS, STIMULUS, -STIMULUS], dt=DT)
    with pytest.raises(ValueError, match="repeated=False"):
        pooled.score(differing)
    with pytest.raises(ValueError, match="repeated=True or"):
        pn.decode(fit, blind)
    uneven = pn.Recording.from_trials([[0.1], [0.1]], [STIMULUS, STIMULUS[:300]], dt=DT)
    with pytest.raises(ValueError, match="differ in length"):
        pn.decode(fit, uneven, repeated=True)


def test_coupling_and_a_known_covariate_act_as_the_currents_that_they_are(spikes):
    other, lags = np.array([0.05, 0.2, 0.21, 0.4]), pn.basis.Lags
    pulses = np.r_[0, np.bincount((other / DT + 0.5).astype(int), minlength=499)].astype(float)
    shared = {"k_x": 0.4 * SHAPE, "h": 2 * H, "b": 3.5}
    rec = pn.Recording({"a": spikes, "b": other}, {"x": STIMULUS, "pulses": pulses}, dt=DT)
    coupled = pn.GLM(
        k={"x": lags(6)}, h=lags(10), coupling=lags(6), fixed=shared | {"coupling": SHAPE[:, None]}
    ).fit(rec, unit="a")
    driven = pn.GLM(
        k={"x": lags(6), "pulses": lags(6)}, h=lags(10), fixed=shared | {"k_pulses": SHAPE}
    ).fit(rec, unit="a")
    # Only the first frames differ: before them a covariate rests at its mean, not at zero.
    a, b = pn.decode(coupled, rec), pn.decode(driven, rec, stimulus="x")
    np.testing.assert_allclose(a.mean[60:], b.mean[60:], atol=1e-5)
    with pytest.raises(ValueError, match=r"\['x', 'pulses'\].*stimulus="):
        pn.decode(driven, rec)
    with pytest.raises(ValueError, match=r"Coupling needs the spikes of \['b'\]"):
        pn.decode(coupled, pn.Recording({"a": spikes}, {"x": STIMULUS}, dt=DT))


def test_two_filters_on_one_stimulus_add(fit, spikes):
    fixed = {"k_a": 0.1 * SHAPE[:3], "k_b": 0.4 * SHAPE - np.r_[0.1 * SHAPE[:3], 0, 0, 0]}
    k = {"a": pn.basis.Lags(3), "b": pn.basis.Lags(6)}
    split = pn.GLM(k=k, h=pn.basis.Lags(10), fixed=fixed | {"h": 2 * H, "b": 3.5})
    rec = pn.Recording(spikes, STIMULUS, dt=DT)
    assert_same(pn.decode(known(split, correlated(20_000)), rec), pn.decode(fit, rec))


@pytest.mark.parametrize("family", ["GLM", "LNLIF"])
@pytest.mark.parametrize("prior", [None, pn.stimulus_priors.Sparse(), pn.stimulus_priors.Box()])
def test_the_stimuluss_units_do_not_matter(family, prior):
    rec, results = respond(fit_of(family), STIMULUS[:200]), []
    for unit in (1.0, 1e-12):
        fit = known(model(family, SHAPE / unit), unit * correlated(5000))
        results.append(pn.decode(fit, rec, prior=prior))
    np.testing.assert_allclose(results[1].mean / 1e-12, results[0].mean, atol=2e-3)
    np.testing.assert_allclose(results[1].sd / 1e-12, results[0].sd, rtol=1e-4)


@pytest.mark.parametrize("family", cells.FAMILIES)
def test_from_the_first_spike_an_earlier_silence_says_nothing(family):
    fit, options = fit_of(family), {"dt": DT, "epochs": [(0, 0.5)]}
    late, none = (
        pn.decode(fit, pn.Recording(spikes, None, **options), start="first_spike")
        for spikes in ([0.4, 0.45], [])
    )
    np.testing.assert_allclose(late.mean[:200], none.mean[:200], atol=1e-4)
    assert none.information == 0 < late.information


def test_a_genz_fit_decodes_as_the_same_cell():
    rec = respond(fit_of("LNLIF"), STIMULUS)
    genz = known(model("LNLIF", method="genz"), correlated(20_000))
    assert_same(pn.decode(genz, rec), pn.decode(fit_of("LNLIF"), rec))


def test_the_result_has_labels_intervals_and_a_score_and_pickles(fit, spikes):
    rec = pn.Recording(spikes, STIMULUS, dt=DT, epochs=[(0, 0.2), (0.3, 0.5)])
    decoded = pickle.loads(pickle.dumps(pn.decode(fit, rec)))
    table, truth = decoded.to_xarray(0.95), np.r_[STIMULUS[:200], STIMULUS[300:]]
    np.testing.assert_allclose(table["time"], np.r_[0:200, 300:500] * DT)
    np.testing.assert_allclose(table["upper"] - table["mean"], 1.959964 * decoded.sd, rtol=1e-6)
    np.testing.assert_array_equal(decoded.truth(rec), truth)
    np.testing.assert_array_equal(decoded.centre, decoded.mean)
    assert decoded.score(rec)["error"] == pytest.approx(
        np.sqrt(np.mean((decoded.mean - truth) ** 2))
    )
    assert "bits/s" in repr(decoded)
    with pytest.raises(ValueError, match="same epochs"):
        decoded.score(pn.Recording(spikes, STIMULUS, dt=DT))
    with pytest.raises(ValueError, match="between 0 and 1"):
        decoded.interval(90)


@pytest.mark.parametrize(
    "term",
    [pn.terms.Volterra(pn.basis.Lags(2)), pn.terms.Filter(pn.basis.Lags(2), features=np.abs)],
)
def test_a_nonlinear_term_is_refused_with_the_reason(spikes, term):
    rec = pn.Recording(spikes, STIMULUS, dt=DT)
    with pytest.raises(ValueError, match=r"k_bent .* not log-concave"):
        pn.decode(pn.GLM(k={"plain": pn.basis.Lags(3), "bent": term}).fit(rec), rec)


def test_other_mistakes_are_named(fit, spikes):
    rec = pn.Recording(spikes, STIMULUS, dt=DT)
    wide = known(model("GLM", np.outer(SHAPE, np.ones(300))), correlated((100, 300)), "wide")
    hour = pn.Recording([], None, dt=DT, epochs=[(0, 3600)])
    for arguments, options, message in [
        (([fit, fit], rec), {}, "one fit for each unit"),
        (([fit, wide], rec), {}, "dict of spikes by unit"),
        ((fit.model, rec), {}, "results of model.fit"),
        ((fit, spikes), {}, "Recording"),
        ((pn.GLM().fit(rec), rec), {}, "No fit has a stimulus filter"),
        ((fit, rec), {"prior": pn.priors.Smooth()}, "pn.stimulus_priors"),
        ((fit, rec), {"start": "never"}, "start must be"),
        ((fit, pn.Recording(spikes, STIMULUS[::2], dt=DT, stimulus_dt=2 * DT)), {}, "Resample"),
        ((wide, hour), {}, "GB.*epochs="),
        ((wide, pn.Recording([], None, dt=DT, epochs=[(0, 0.01)])), {}, "Give a prior"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            pn.decode(*arguments, **options)
