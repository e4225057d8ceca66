"""The leaky membrane's exact step over one bin."""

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
        safe = xp.where(small, 1.0, x)
        return xp.where(small, 1 - x / 2 + x * x / 6, -xp.expm1(-safe) / safe)

    return xp.exp(-g * dt), dt * mean_decay(g * dt), sigma * xp.sqrt(dt * mean_decay(2 * g * dt))
