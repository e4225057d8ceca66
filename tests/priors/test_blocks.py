import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pmnlif import priors
from pmnlif.priors.catalogue import make_block
from pmnlif.priors.penalty import Penalty
from tests.numerics import finite_gradient

SHAPE = (3, 2)
COVARIANCE = np.eye(3) + 0.6
W = np.random.default_rng(0).normal(size=SHAPE)
# Second differences with zeros beyond the end are the inverse of two cumulative sums from it.
SUMS = np.linalg.matrix_power(np.triu(np.ones((3, 3))), 2)
CASES = {
    "ridge": (priors.Ridge(2), stats.norm(0, 2).logpdf(W)),
    "laplace": (priors.Laplace(2), stats.laplace(0, 2).logpdf(W)),
    "l-alpha": (
        priors.LAlpha(1.5, 2, weights=[1, 8]),
        stats.gennorm(1.5, scale=2 * (1.5 / np.array([1, 8])) ** (1 / 1.5)).logpdf(W),
    ),
    "covariance": (
        priors.Gaussian(COVARIANCE, scale=2),
        stats.multivariate_normal(cov=4 * COVARIANCE).logpdf(W.T),
    ),
    "smooth": (priors.Smooth(2), stats.multivariate_normal(cov=4 * SUMS @ SUMS.T).logpdf(W.T)),
    "groups": (
        priors.GroupSparse(2),  # the radius is gamma, and the direction uniform on a sphere
        stats.gamma(3, scale=2).logpdf(np.linalg.norm(W, axis=0))
        - np.log(4 * np.pi * (W**2).sum(axis=0)),
    ),
}


@pytest.mark.parametrize(("prior", "expected"), CASES.values(), ids=CASES)
def test_density_matches_scipy_and_its_curvature_its_gradient(prior, expected):
    block = make_block("w", prior, SHAPE)
    assert block.forward(W)[1] == pytest.approx(expected.sum())

    for form in (block, block.smoothed()):
        curvature = np.zeros((6, 6))
        form.add_curvature(W, curvature)
        slopes = finite_gradient(
            lambda x, f=form: f.backward(x.reshape(SHAPE), 0 * W).ravel(), W.ravel()
        )
        np.testing.assert_allclose(curvature, -slopes, atol=1e-7)


def test_positive_weights_are_half_normal():
    value, logp = make_block("w", priors.Positive(priors.Ridge(2)), SHAPE).forward(W)
    assert logp == pytest.approx(np.sum(stats.halfnorm(0, 2).logpdf(value) + np.log(value)))


@pytest.mark.parametrize(
    ("prior", "statistic", "exact"),
    [
        (priors.Laplace(2), lambda w: w[:, 0, 0], stats.laplace(0, 2)),
        (priors.Positive(priors.Ridge(2)), lambda w: w[:, 1, 0], stats.halfnorm(0, 2)),
        (
            priors.GroupSparse(2),
            lambda w: np.linalg.norm(w[..., 1], axis=1),
            stats.gamma(3, scale=2),
        ),
        (priors.Smooth(2), lambda w: w[:, 0, 1], stats.norm(0, 2 * np.sqrt(14))),
        (
            pm.Normal.dist(0, pm.HalfNormal.dist(1)),
            lambda w: w[:, 0, 0] / w[:, 1, 1],
            stats.cauchy(),
        ),
    ],
)
def test_pymc_draws_from_the_same_prior(prior, statistic, exact):
    block = make_block("w", prior, SHAPE)
    with pm.Model():
        draws = pm.draw(block.register(None), 1000, random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(statistic(draws), exact.cdf).pvalue > 0.01


@given(
    seed=st.integers(0, 2**32),
    alpha=st.sampled_from([1, 2]) | st.floats(1.01, 4),
    step=st.floats(1e-3, 1e3),
    kind=st.sampled_from([{}, {"grouped": True}, {"positive": True}]),
)
def test_shrinking_minimises_the_penalty_plus_the_distance(seed, alpha, step, kind):
    rng = np.random.default_rng(seed)
    penalty = Penalty(alpha, np.full(2 if "grouped" in kind else SHAPE, 0.7), SHAPE, **kind)
    start = rng.normal(size=6)

    def cost(w):
        return step * penalty(w) + np.sum((w - start) ** 2) / 2

    best = penalty.shrink(start, step)
    nudges = 1e-3 * np.r_[np.eye(6), -np.eye(6), rng.normal(size=(10, 6))]
    assert cost(best) <= min(cost(best + nudge) for nudge in nudges) + 1e-10


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: priors.Ridge(0), "positive"),
        (lambda: priors.LAlpha(0.5), "at least 1"),
        (lambda: priors.LAlpha(1, weights=[1, 2, 3]), "do not fit"),
        (lambda: priors.Gaussian(np.ones((3, 3))), "positive definite"),
        (lambda: priors.Gaussian(np.eye(4)), "does not fit"),
        (lambda: priors.Positive(priors.Smooth()), "takes a Ridge"),
    ],
)
def test_bad_priors_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_block("w", make(), SHAPE)
