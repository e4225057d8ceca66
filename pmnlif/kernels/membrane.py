"""From a membrane's natural parameters to the kernels' constants."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np


def step_constants(g: Any, sigma: Any, dt: Any, xp: ModuleType = np) -> tuple[Any, Any, Any]:
    """Return `decay`, `gain` and `noise` of one bin, with the array functions of `xp`.

    The step is `V[t] = decay V[t-1] + gain (g v_leak + I[t]) + noise N(0, 1)`. It holds down to
    `g = 0`, for tensors, and for the complex numbers of a complex-step derivative.
    """

    def mean_decay(x: Any) -> Any:
        small = xp.abs(x) < 1e-4
        if xp is np and not small.any():
            return -np.expm1(-x) / x
        safe = xp.where(small, 1.0, x)
        return xp.where(small, 1 - x / 2 + x * x / 6, -xp.expm1(-safe) / safe)

    return xp.exp(-g * dt), dt * mean_decay(g * dt), sigma * xp.sqrt(dt * mean_decay(2 * g * dt))


def restart_share(decay: Any, refractory: Any, xp: ModuleType = np) -> Any:
    """Return how much of a bin's net current to add to the first free bin after a spike.

    A continuous threshold is crossed in the middle of a bin, on average. The voltage then gains
    half of that bin's current, or after `refractory` bins, loses half of the first free one's.
    """
    half = xp.sqrt(decay)
    return xp.where(refractory > 0, -half, decay) / (1 + half)


def net_at_restart(
    current: Any, cell: Mapping[str, Any], refractory: Any, xp: ModuleType = np
) -> Any:
    """Return the net current that `restart_share` multiplies, were each bin the first free one."""
    return xp.where(refractory > 0, current, xp.roll(current, 1)) - cell["g"] * cell["v_reset"]


def second_order_units(cell: Mapping[str, Any], dt: Any, xp: ModuleType = np) -> dict[str, Any]:
    """Put a cell that has a `frequency` or a `tau_noise` in the units of `second_order.step`.

    The drive is `gain (constant + I)`.
    """
    unit = cell["sigma"] * xp.sqrt(dt)
    return {
        "leak": cell["g"] * dt,
        "second": 2 * np.pi * cell["frequency"] * dt
        if "frequency" in cell
        else cell["tau_noise"] / dt,
        "threshold": (1 - cell["v_reset"]) / unit,
        "gain": dt / unit,
        "constant": cell["g"] * (cell["v_leak"] - cell["v_reset"]),
    }
