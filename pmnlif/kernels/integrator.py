"""The noiseless leaky integrator of the IF-GLM, and its adjoint.

A spike turns `V` into `keep V + jump`. With `keep` 0 that is a reset to a value, from which
each epoch starts too. With `keep` 1 every spike adds `jump`, and each epoch starts from zero.
"""

import numpy as np

from pmnlif.kernels.filters import check_epochs
from pmnlif.kernels.jit import kernel


@kernel
def integrate(
    drive: np.ndarray,
    spikes: np.ndarray,
    lengths: np.ndarray,
    decay: float,
    keep: float,
    jump: float,
) -> np.ndarray:
    """Return `V[t] = decay V[t-1] + drive[t]`, before any reset in bin `t`."""
    check_epochs(lengths, drive.size)
    check_epochs(lengths, spikes.size)
    voltage, stop = np.empty(drive.size), 0
    for length in lengths:
        start, stop, before = stop, stop + length, (1.0 - keep) * jump
        for t in range(start, stop):
            before = voltage[t] = decay * before + drive[t]
            if spikes[t]:
                before = keep * before + jump * (spikes[t] if keep else 1)
    return voltage


@kernel
def integrate_adjoint(
    d_voltage: np.ndarray,
    voltage: np.ndarray,
    spikes: np.ndarray,
    lengths: np.ndarray,
    decay: float,
    keep: float,
    jump: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient in the drive, and that in the decay and the jump."""
    for size in (d_voltage.size, voltage.size, spikes.size):
        check_epochs(lengths, size)
    d_drive, d_decay, d_jump, stop = np.empty(voltage.size), 0.0, 0.0, 0
    for length in lengths:
        start, stop, later = stop, stop + length, 0.0
        for t in range(stop - 1, start - 1, -1):
            kept, jumps = (keep, spikes[t] if keep else 1) if spikes[t] else (1.0, 0)
            d_decay += later * (kept * voltage[t] + jump * jumps)
            d_jump += later * decay * jumps
            later = d_drive[t] = d_voltage[t] + later * decay * kept
        d_decay += later * (1.0 - keep) * jump
        d_jump += later * decay * (1.0 - keep)
    return d_drive, np.array([d_decay, d_jump])
