"""The order in which Genz's method draws an interval's bins.

After the last two, it halves the gaps between the bins that are drawn. The first draws then settle
most of the path, which suits quasi-random points. The chain is Markov, so a draw depends only on
the nearest drawn bin to each side.
"""

import numpy as np

from pmnlif.kernels.chain import Jumps
from pmnlif.kernels.jit import helper, inlined

# Given the two neighbours, x is N(from_later x[later] + from_earlier x[earlier], sd**2).
DRAW = np.dtype(
    [
        ("step", np.int64),  # in `reversed_chain`, as the neighbours are
        ("later", np.int64),
        ("earlier", np.int64),  # the number of steps stands for the reset, where x is 0
        ("needed", np.int64),  # whether any other draw depends on this one
        ("from_later", np.float64),
        ("from_earlier", np.float64),
        ("sd", np.float64),
        ("d_from_later", np.float64),  # derivatives in the decay
        ("d_from_earlier", np.float64),
        ("d_log_sd", np.float64),
    ]
)


@inlined
def _bridge(draws: np.ndarray, index: int, before: int, after: int, jumps: Jumps) -> None:
    """Condition a draw on neighbours that are so many bins away."""
    draw, whole = draws[index], jumps.variance[before + after]
    d_log_whole = jumps.d_variance[before + after] / whole
    d_log_before = jumps.d_variance[before] / jumps.variance[before] - d_log_whole
    d_log_after = jumps.d_variance[after] / jumps.variance[after] - d_log_whole
    of_before, of_after = jumps.variance[before] / whole, jumps.variance[after] / whole
    draw.from_later, draw.from_earlier = (
        of_before * jumps.carry[after],
        of_after * jumps.carry[before],
    )
    draw.d_from_later = of_before * jumps.d_carry[after] + draw.from_later * d_log_before
    draw.d_from_earlier = of_after * jumps.d_carry[before] + draw.from_earlier * d_log_after
    draw.sd = np.sqrt(of_before * of_after * whole)
    draw.d_log_sd = 0.5 * (d_log_before + d_log_after + d_log_whole)


@helper
def plan_draws(steps: np.ndarray, jumps: Jumps) -> np.ndarray:
    """Return a draw for each step."""
    reset, draws = steps.size, np.zeros(steps.size, DRAW)
    last = draws[0]
    last.later, last.earlier, last.needed = reset, reset, reset > 1
    last.sd, last.d_log_sd = steps[0].sd, steps[0].d_sd / steps[0].sd
    count = min(reset, 2)
    if reset > 1:
        draws[1].step, draws[1].later, draws[1].earlier = 1, 0, reset
    for index in range(1, reset):
        draw = draws[index]
        own, earlier = steps[draw.step].bin, steps[draw.earlier].bin if draw.earlier < reset else -1
        _bridge(draws, index, own - earlier, steps[draw.later].bin - own, jumps)
        for low, high in ((draw.later, draw.step), (draw.step, draw.earlier)):
            if high - low > 1:
                half, count, draw.needed = draws[count], count + 1, True
                half.step, half.later, half.earlier = (low + high) // 2, low, high
    return draws
