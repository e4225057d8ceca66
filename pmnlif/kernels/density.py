"""An interval's probability by density evolution, with its gradient from a backward pass.

The integral is taken over the deviation `z` from the most likely path. That path's cost comes
out as a constant, and what remains is a zero-mean chain, weighted by `exp(-force z)` where the
path touches threshold. It is of order one however improbable the interval.
"""

import numpy as np

from pmnlif.kernels.chain import Jumps
from pmnlif.kernels.closing import close_binned, close_continuous, last_retreat
from pmnlif.kernels.jit import helper, inlined
from pmnlif.kernels.lanes import full, load, store, total
from pmnlif.kernels.likeliest_path import find_path
from pmnlif.kernels.quadrature import BLOCK, aligned_empty
from pmnlif.kernels.special import exp
from pmnlif.kernels.stages import plan_stages
from pmnlif.kernels.transitions import arriving, departing, deviations
from pmnlif.kernels.workspace import Workspace, keep_moments


@inlined
def _evolve(
    mass: np.ndarray, factor: np.ndarray, last: int, jumps: Jumps, work: Workspace
) -> float:
    """Carry the mass through every stage, and return the logarithm of what survives."""
    store(mass, 0, full(0.0, BLOCK))
    mass[0], log_mass, grid = 1.0, 0.0, work.grid
    for index in range(1, last + 1):
        source, stage = work.stages[index - 1], work.stages[index]
        # The table's factors for the steps in and out join the path's force in one exponential.
        outgoing = jumps.carry[1] * work.stages[index + 1].shift
        tilt = stage.shift - outgoing - work.path.force[stage.bin]
        width = stage.scale / jumps.sd[stage.bin - source.bin]
        sums = full(0.0, BLOCK)
        for first in range(0, stage.count, BLOCK):
            exponent = tilt * deviations(grid, stage, first) + 0.5 * stage.shift * stage.shift
            own = exp(exponent) * load(grid.weight, first, BLOCK) * width
            arrived = own * arriving(mass, source, stage, first, jumps, grid)
            store(factor, stage.start + first, own)
            store(mass, stage.start + first, arrived)
            sums += arrived
        work.norm[index] = 1.0 / total(sums)
        log_mass -= np.log(work.norm[index])
        for at in range(stage.start, stage.start + stage.count, BLOCK):
            store(mass, at, load(mass, at, BLOCK) * work.norm[index])
    return log_mass


@inlined
def _step_back(
    mass: np.ndarray,
    factor: np.ndarray,
    index: int,
    margin: np.ndarray,
    slope: np.ndarray,
    jumps: Jumps,
    work: Workspace,
) -> tuple[float, float]:
    """Undo the step into one stage; return its share of the derivatives in decay and origin."""
    source, stage, grid = work.stages[index - 1], work.stages[index], work.grid
    for first in range(0, stage.count, BLOCK):
        own = load(factor, stage.start + first, BLOCK) * work.norm[index]
        message = own * load(work.future, first, BLOCK)
        store(work.message, first, message)
        store(work.moment, first, message * deviations(grid, stage, first))

    # Posterior expectations of the source's deviation and of the step's residual.
    of_z = of_residual = of_both = of_square = z_square = full(0.0, BLOCK)
    for first in range(0, source.count, BLOCK):
        plain, linear, square = departing(
            work.message, work.moment, source, stage, first, jumps, grid
        )
        store(work.future, first, plain)
        z, here = deviations(grid, source, first), load(mass, source.start + first, BLOCK)
        of_z += here * plain * z
        of_residual += here * linear
        of_both += here * linear * z
        of_square += here * square
        z_square += here * square * z

    if work.moments.size:
        keep_moments(mass, index - 1, work, total(of_residual), total(of_both), total(of_square))
    gap = stage.bin - source.bin
    kick, precision = work.path.kick[stage.bin], 1.0 / jumps.variance[gap]
    extra_kick = total(of_residual) * precision
    slope[stage.bin] += kick + extra_kick
    d_decay = d_origin = 0.0
    if stage.bridged:
        d_decay = total(z_square + (source.height + source.floor) * of_square)
        d_origin = jumps.carry[1] * total(of_square) if source.bin < 0 else 0.0
    elif gap > 1:
        spread = (total(of_square) * precision - 1.0) * precision
        d_decay += 0.5 * (kick * (kick + 2.0 * extra_kick) + spread) * jumps.d_variance[gap]
    if source.bin >= 0:
        slope[source.bin] = -jumps.carry[gap] * (kick + extra_kick)
        d_carry = (kick + extra_kick) * (source.height + source.floor - margin[source.bin])
        d_decay += (d_carry + total(kick * of_z + precision * of_both)) * jumps.d_carry[gap]
    return d_decay, d_origin


@helper
def density_interval(
    margin: np.ndarray,
    origin: float,
    watched: np.ndarray,
    spiked: bool,
    gradient: bool,
    slope: np.ndarray,
    jumps: Jumps,
    work: Workspace,
) -> tuple[float, float, float]:
    """Return the log-probability of an interval that starts at `y = origin`.

    Also returns its derivatives in the decay and the origin, at a fixed margin. Its gradient in
    the margin goes into `slope`, which must hold zeros.
    """
    continuous, free_kick = work.grid.continuous, 0.0
    if continuous and spiked:
        free_kick = -2.0 * max(last_retreat(margin, origin, jumps.carry[1]), 0.0)
    cost = find_path(work.path, margin, watched, spiked, free_kick, jumps)
    last = plan_stages(work.stages, work.path, watched, origin, jumps, work.grid)
    size = work.stages[last].start + work.stages[last].count
    mass, factor = aligned_empty(size), aligned_empty(size)
    log_mass, d_origin = _evolve(mass, factor, last, jumps, work), 0.0
    if continuous:
        chance, d_decay, d_origin = close_continuous(mass, last, margin, spiked, slope, jumps, work)
    else:
        chance, d_decay = close_binned(mass, last, margin, spiked, slope, jumps, work)
    if gradient:
        for index in range(last, 0, -1):
            in_decay, in_origin = _step_back(mass, factor, index, margin, slope, jumps, work)
            d_decay, d_origin = d_decay + in_decay, d_origin + in_origin
    return log_mass + np.log(chance) - cost, d_decay, d_origin
