"""The leaky membrane: its exact step over one bin, and its simulator."""

from types import ModuleType
from typing import Any

import numpy as np

from pmnlif.kernels.filters import check_epochs, feed_back
from pmnlif.kernels.jit import kernel


def step_constants(g: Any, sigma: Any, dt: Any, xp: ModuleType = np) -> tuple[Any, Any, Any]:
    """Return `decay`, `gain` and `noise` of one bin, with the array functions of `xp`.

    The step is `V[t] = decay V[t-1] + gain (g v_leak + I[t]) + noise N(0, 1)`. It holds down to
    `g = 0`, for tensors, and for the complex numbers of a complex-step derivative.
    """

    def mean_decay(x: Any) -> Any:
        small = xp.abs(x) < 1e-4
        safe = xp.where(small, 1.0, x)
        return xp.where(small, 1 - x / 2 + x * x / 6, -xp.expm1(-safe) / safe)

    return xp.exp(-g * dt), dt * mean_decay(g * dt), sigma * xp.sqrt(dt * mean_decay(2 * g * dt))


@kernel
def simulate_lif(
    noisy_drive: np.ndarray,
    after_spike: np.ndarray,
    lengths: np.ndarray,
    decay: float,
    v_reset: float,
    last_only: bool,
) -> np.ndarray:
    """Return a spike train in which each spike adds `after_spike` to the next bins' drive.

    Each epoch starts from `v_reset`, with no history.
    """
    check_epochs(lengths, noisy_drive.size)
    history, spikes, stop = np.zeros(noisy_drive.size), np.zeros(noisy_drive.size, np.int64), 0
    for length in lengths:
        start, stop, voltage = stop, stop + length, v_reset
        for t in range(start, stop):
            voltage = decay * voltage + noisy_drive[t] + history[t]
            if voltage >= 1.0:
                spikes[t], voltage = 1, v_reset
                feed_back(history[t + 1 : stop], after_spike, 1, last_only)
            elif np.isnan(voltage):
                raise ValueError("cannot simulate: the current or a parameter is NaN")
    return spikes
