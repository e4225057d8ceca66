"""How far a density's mean lies from its mode, which the Laplace approximation takes for zero."""

from collections.abc import Callable

import numpy as np

from pmnlif.inference.mode import LogDensity, Mode, gradients

_PROBE = 0.2  # standard deviations


def mean_less_mode(
    density: LogDensity, mode: Mode, function: Callable[[np.ndarray], np.ndarray], probes: int
) -> np.ndarray:
    """Return the mean of `function` less its value at the mode, to the order after Laplace's.

    That takes two gradients for each probe. With fewer probes than variables, each goes along
    several axes at once, with random signs, and the result is an unbiased estimate.
    """
    x, count = mode.x, min(probes, mode.x.size)
    signs = np.random.default_rng(0).choice([-_PROBE, _PROBE], x.size)
    steps = np.array([mode.root[:, first::count] @ signs[first::count] for first in range(count)])
    points, at_mode = np.vstack([x + steps, x - steps]), function(x)
    # The gradient is zero at the mode, so its sum over both sides is a second difference.
    shift = mode.root @ (gradients(density, points).sum(axis=0) @ mode.root) / (2 * _PROBE**2)
    bend = sum(function(point) - at_mode for point in points) / (2 * _PROBE**2)
    return (function(x + 1e-4 * shift) - at_mode) / 1e-4 + bend
