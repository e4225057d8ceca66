"""An interval's constraints as a Markov chain, last bin first."""

import numpy as np

from pmnlif.kernels.chain import Jumps
from pmnlif.kernels.jit import helper

STEP = np.dtype(
    [
        ("bin", np.int64),
        ("margin", np.float64),
        ("side", np.float64),  # +1: below threshold; -1: above
        ("carry", np.float64),  # given the previous step's x, this x is N(carry x, sd**2)
        ("sd", np.float64),
        ("d_carry", np.float64),  # derivatives in the decay
        ("d_sd", np.float64),
    ]
)


@helper
def reverse_chain(
    margin: np.ndarray, watched: np.ndarray, spiked: bool, jumps: Jumps
) -> np.ndarray:
    """Return one step for the last bin, and one for each watched bin before it."""
    steps, count = np.empty(margin.size, STEP), 0
    for t in range(margin.size - 1, -1, -1):
        if count and not watched[t]:
            continue
        step = steps[count]
        step.bin, step.margin, step.side = t, margin[t], -1.0 if spiked and count == 0 else 1.0
        variance = jumps.variance[t + 1]
        d_log_variance = jumps.d_variance[t + 1] / variance
        step.carry = step.d_carry = 0.0
        if count:
            later = steps[count - 1].bin
            gap, share = later - t, variance / jumps.variance[later + 1]
            d_log_share = d_log_variance - jumps.d_variance[later + 1] / jumps.variance[later + 1]
            step.carry = jumps.carry[gap] * share
            step.d_carry = jumps.d_carry[gap] * share + step.carry * d_log_share
            variance = jumps.variance[gap] * share
            d_log_variance = jumps.d_variance[gap] / jumps.variance[gap] + d_log_share
        step.sd = np.sqrt(variance)
        step.d_sd = 0.5 * step.sd * d_log_variance
        count += 1
    return steps[:count]
