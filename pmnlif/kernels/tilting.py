"""Minimax tilting (Botev 2017) of Genz's draws, and its derivative.

Untilted, a draw ignores the constraints still to come, and rare points carry most of the
weight. The tilt shifts each draw's mean so that the largest weight is least. At that saddle
point `Q x = force`, where `Q` is the chain's tridiagonal precision, and a step's `x` and
`force` are a truncated normal's mean and hazard: both functions of its `bound`.
"""

import math
from typing import NamedTuple

import numpy as np

from pmnlif.kernels.jit import helper, inlined
from pmnlif.kernels.likeliest_path import Path
from pmnlif.kernels.special import NORMAL_PEAK

_MOST_ITERATIONS = 100
_SETTLED = 1e-7  # Newton's last step; the error left is its square


class Saddle(NamedTuple):
    """The saddle point, by step."""

    x: np.ndarray
    force: np.ndarray
    stiffness: np.ndarray  # minus the force's derivative in x
    stretch: np.ndarray  # x's derivative in the bound
    tilt: np.ndarray  # added to the step's bound


@inlined
def truncated_moments(bound: float) -> tuple[float, float, float]:
    """Return the hazard, mean overshoot and variance of a standard normal below `bound`."""
    if bound < -25.0:  # the direct forms cancel, so use their asymptotic series
        q = 1.0 / (bound * bound)
        overshoot = -(1.0 - q * (2.0 - q * (10.0 - q * (74.0 - q * 706.0)))) / bound
        return overshoot - bound, overshoot, q * (1.0 - q * (6.0 - q * (50.0 - q * 518.0)))
    if bound > 9.0:
        return 0.0, bound, 1.0
    hazard = 2.0 * NORMAL_PEAK * math.exp(-0.5 * bound * bound) / math.erfc(-bound / math.sqrt(2))
    return hazard, bound + hazard, 1.0 - hazard * (bound + hazard)


@inlined
def _innovation(steps: np.ndarray, x: np.ndarray, k: int) -> float:
    return x[k] - steps[k].carry * x[k - 1] if k else x[0]


@inlined
def _imbalance(steps: np.ndarray, bound: np.ndarray, saddle: Saddle, out: np.ndarray) -> float:
    """Set the saddle from `bound`, write `force - Q x`, and return its squared norm."""
    for k in range(steps.size):
        step = steps[k]
        hazard, overshoot, variance = truncated_moments(bound[k])
        saddle.x[k] = step.side * step.sd * overshoot - step.margin
        saddle.force[k] = step.side * hazard / step.sd
        saddle.stiffness[k] = (1.0 - variance) / (variance * step.sd**2)
        saddle.stretch[k] = step.side * step.sd * variance
    ahead = norm = 0.0
    for k in range(steps.size - 1, -1, -1):
        pull = _innovation(steps, saddle.x, k) / steps[k].sd ** 2
        out[k] = saddle.force[k] - pull + ahead
        saddle.tilt[k] = steps[k].side * steps[k].sd * ahead
        ahead = steps[k].carry * pull
        norm += out[k] ** 2
    return norm


@inlined
def _solve(
    steps: np.ndarray, stiffness: np.ndarray, values: np.ndarray, scratch: np.ndarray
) -> None:
    """Overwrite `values` with `(Q + diag(stiffness))^-1 values`."""
    curvature = pushed = 0.0
    for k in range(steps.size - 1, -1, -1):
        precision, held = 1.0 / steps[k].sd ** 2, curvature + stiffness[k]
        values[k] = (values[k] + pushed) / (precision + held)
        scratch[k] = steps[k].carry * precision / (precision + held)
        curvature = steps[k].carry * scratch[k] * held
        pushed = steps[k].carry * precision * values[k]
    for k in range(1, steps.size):
        values[k] += scratch[k] * values[k - 1]


@helper
def find_saddle(steps: np.ndarray, path: Path) -> Saddle:
    """Solve for the tilt by damped Newton steps, from the most likely path.

    Any tilt leaves the estimate unbiased, so stopping short costs only variance.
    """
    room = np.empty((9, steps.size))
    saddle = Saddle(room[0], room[1], room[2], room[3], room[4])
    bound, move, residual, scratch = room[5], room[6], room[7], room[8]
    for k in range(steps.size):
        step = steps[k]
        bound[k] = step.side * (path.height[step.bin] / step.sd - path.force[step.bin] * step.sd)
    norm = _imbalance(steps, bound, saddle, residual)
    for _ in range(_MOST_ITERATIONS):
        _solve(steps, saddle.stiffness, residual, scratch)
        largest = 0.0
        for k in range(steps.size):
            move[k] = residual[k] / saddle.stretch[k]
            largest = max(largest, abs(move[k]) / (1.0 + abs(bound[k])))
            bound[k] += move[k]
        before, norm = norm, _imbalance(steps, bound, saddle, residual)
        while not norm < before and largest > _SETTLED:
            largest *= 0.5
            for k in range(steps.size):
                move[k] *= 0.5
                bound[k] -= move[k]
            norm = _imbalance(steps, bound, saddle, residual)
            if not math.isfinite(largest):
                return saddle
        if not largest > _SETTLED:
            break
    return saddle


@helper
def pull_back_tilt(
    steps: np.ndarray, saddle: Saddle, d_tilt: np.ndarray, slope: np.ndarray
) -> float:
    """Add the tilt's share of the gradient in the margin to `slope`; return that in the decay."""
    x, adjoint, d_decay = saddle.x, np.zeros(steps.size), 0.0
    for k in range(1, steps.size):
        before, step = steps[k - 1], steps[k]
        d_ahead = d_tilt[k - 1] * before.side * before.sd / step.sd**2
        adjoint[k] += d_ahead * step.carry
        adjoint[k - 1] -= d_ahead * step.carry**2
        d_log_scale = before.d_sd / before.sd - 2.0 * step.d_sd / step.sd
        d_decay += d_tilt[k - 1] * saddle.tilt[k - 1] * d_log_scale
        d_decay += d_ahead * (x[k] - 2.0 * step.carry * x[k - 1]) * step.d_carry

    _solve(steps, saddle.stiffness, adjoint, np.empty(steps.size))
    for k in range(steps.size):
        step, d_log_sd = steps[k], steps[k].d_sd / steps[k].sd
        slope[step.bin] -= saddle.stiffness[k] * adjoint[k]
        d_force = (saddle.stiffness[k] * (step.margin + x[k]) - saddle.force[k]) * d_log_sd
        own, other = _innovation(steps, x, k), _innovation(steps, adjoint, k)
        d_precision = -2.0 * own * other * d_log_sd
        if k:
            d_precision -= (x[k - 1] * other + adjoint[k - 1] * own) * step.d_carry
        d_decay += adjoint[k] * d_force - d_precision / step.sd**2
    return d_decay
