"""The point-process likelihood bin by bin."""

import math

import numpy as np

from pmnlif.kernels.jit import inlined, kernel
from pmnlif.kernels.links import log_link


@inlined
def _count_logp(count: int, log_mean: float, bernoulli: bool) -> tuple[float, float, float]:
    """Return a bin's log-probability, and its two derivatives in `log_mean`."""
    mean = math.exp(log_mean)
    if count == 0:
        return -mean, -mean, -mean
    if not bernoulli:
        return count * log_mean - mean - math.lgamma(count + 1.0), count - mean, -mean
    if log_mean < -30.0:
        return log_mean, 1.0, 0.0
    if mean > 700.0:
        return 0.0, 0.0, 0.0
    slope = mean / math.expm1(mean)
    return math.log(-math.expm1(-mean)), slope, slope * (1.0 - slope - mean)


@kernel
def point_process_logp(
    u: np.ndarray,
    log_exposure: np.ndarray,
    counts: np.ndarray,
    shape: np.ndarray,
    spline: np.ndarray,
    bernoulli: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each bin's log-probability when `f(u) exp(log_exposure)` spikes are expected.

    Also returns its derivatives in `u` and in `log_exposure`, and its second in `u`.
    """
    if not u.size == log_exposure.size == counts.size:
        raise ValueError("the rate and the counts must have the same bins")
    logp, d_u, d_exposure, dd_u = (
        np.empty(u.size),
        np.empty(u.size),
        np.empty(u.size),
        np.empty(u.size),
    )
    for t in range(u.size):
        if counts[t] < 0 or (bernoulli and counts[t] > 1):
            raise ValueError(
                "counts cannot be negative, nor above 1 under the Bernoulli likelihood"
            )
        log_rate, slope, bend = log_link(u[t], shape, spline)
        logp[t], first, second = _count_logp(counts[t], log_rate + log_exposure[t], bernoulli)
        d_u[t], d_exposure[t], dd_u[t] = first * slope, first, second * slope**2 + first * bend
    return logp, d_u, d_exposure, dd_u


@kernel
def log_rates(
    u: np.ndarray, shape: np.ndarray, spline: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `log f(u)` and its slope."""
    values, slopes = np.empty(u.size), np.empty(u.size)
    for t in range(u.size):
        values[t], slopes[t], _ = log_link(u[t], shape, spline)
    return values, slopes
