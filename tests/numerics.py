"""Plain references that several test modules share."""

import numpy as np
from scipy import stats


def finite_gradient(function, x, step=1e-6):
    x = np.asarray(x, float)
    return np.array(
        [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(x.size)]
    )


def voltage_moments(drive, decay, noise, v_reset):
    """Return the mean and covariance of V over an interval, were there no threshold."""
    age = np.arange(len(drive))
    spread = np.tril(decay ** np.abs(age[:, None] - age))
    return spread @ drive + v_reset * decay ** (age + 1), noise**2 * spread @ spread.T


def scipy_logp(drive, decay, noise, v_reset, spiked, keep=slice(None)):
    mean, covariance = voltage_moments(drive, decay, noise, v_reset)
    side = np.r_[np.ones(len(drive) - 1), -1 if spiked else 1]
    covariance = (covariance * np.outer(side, side))[keep][:, keep]
    chance = stats.multivariate_normal.cdf(
        (side * (1 - mean))[keep], cov=covariance, abseps=1e-6, rng=np.random.default_rng(0)
    )
    return np.log(chance)


def assert_draws_follow(trains, chances, base):
    """Test drawn trains against the probabilities of all trains, counted in order in `base`."""
    index = trains @ base ** np.arange(trains.shape[1])[::-1]
    counts, expected = (
        np.bincount(index, minlength=len(chances)),
        len(trains) * chances / chances.sum(),
    )
    assert not counts[chances == 0].any()
    common = expected > max(10, np.sort(expected[expected > 0])[0])
    pooled = (np.r_[x[common], x[~common].sum()] for x in (counts, expected))
    assert stats.chisquare(*pooled).pvalue > 0.01
