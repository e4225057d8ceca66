"""An interval's probability by density evolution, with its gradient from a backward pass.

The integral is taken over the deviation `z` from the most likely path. That path's cost comes
out as a constant, and what remains is a zero-mean chain, weighted by `exp(-force z)` where the
path touches threshold. It is of order one however improbable the interval.
"""

from typing import NamedTuple

import numpy as np

from pmnlif.kernels.chain import Jumps
from pmnlif.kernels.jit import helper, inlined
from pmnlif.kernels.lanes import Vector, full, load, store, total, where_less
from pmnlif.kernels.likeliest_path import Path
from pmnlif.kernels.quadrature import BLOCK, Grid, aligned_empty, make_grid
from pmnlif.kernels.special import NORMAL_PEAK, exp, scaled_normal_tail
from pmnlif.kernels.stages import REACH, STAGE, plan_stages
from pmnlif.kernels.transitions import arriving, departing, deviations


class Workspace(NamedTuple):
    """What all intervals of one call share."""

    grid: Grid
    path: Path
    stages: np.ndarray
    norm: np.ndarray  # by stage: one over the mass that arrived
    message: np.ndarray  # by node: the probability of the interval's rest, rescaled
    moment: np.ndarray
    future: np.ndarray
    # By stage, if asked for: the posterior means of z, z z, r, z r and r r, where r is the next
    # step's residual plus any constant.
    moments: np.ndarray


@helper
def make_workspace(jumps: Jumps, path: Path, longest: int, keep_moments: bool) -> Workspace:
    """Allocate for intervals of up to `longest` bins."""
    grid = make_grid(jumps.carry[1], 2 * REACH * jumps.sd[longest])
    nodes = grid.node.size
    return Workspace(
        grid,
        path,
        np.empty(longest + 1, STAGE),
        np.empty(longest + 1),
        aligned_empty(nodes),
        aligned_empty(nodes),
        aligned_empty(nodes),
        np.empty(((longest + 1) * keep_moments, 5)),
    )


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
def _keep_moments(
    mass: np.ndarray, index: int, work: Workspace, step: float, z_step: float, step_step: float
) -> None:
    """Record a stage's moments, while `work.future` is its own."""
    stage = work.stages[index]
    of_z = of_square = full(0.0, BLOCK)
    for first in range(0, stage.count, BLOCK):
        z = deviations(work.grid, stage, first)
        weighted = z * load(mass, stage.start + first, BLOCK) * load(work.future, first, BLOCK)
        of_z += weighted
        of_square += weighted * z
    row = work.moments[index]
    row[0], row[1], row[2], row[3], row[4] = total(of_z), total(of_square), step, z_step, step_step


@inlined
def _closing(mean: Vector, force: float) -> tuple[Vector, Vector]:
    """Return `E[exp(-force w); w > 0]` for `w ~ N(mean, 1)`, and the density of `w` at zero."""
    bound = mean - force
    bell = exp(-0.5 * mean * mean)
    tail = bell * scaled_normal_tail(bound)
    whole = exp(where_less(bound, 0.0, 0.0, force * (0.5 * force - mean)))
    return where_less(bound, 0.0, tail, whole - tail), NORMAL_PEAK * bell


@inlined
def _close(
    mass: np.ndarray,
    last: int,
    margin: np.ndarray,
    spiked: bool,
    slope: np.ndarray,
    jumps: Jumps,
    work: Workspace,
) -> tuple[float, float]:
    """Integrate the last bin in closed form, and start the backward pass.

    Returns the probability, and this step's share of the derivative in the decay.
    """
    end, source, path, grid = margin.size - 1, work.stages[last], work.path, work.grid
    gap = end - source.bin
    carry, sd = jumps.carry[gap], jumps.sd[gap]
    side, force = (-1.0 if spiked else 1.0) / sd, abs(path.force[end]) * sd
    chance = edge = edge_z = edge_bound = full(0.0, BLOCK)
    for first in range(0, source.count, BLOCK):
        z, here = deviations(grid, source, first), load(mass, source.start + first, BLOCK)
        mean = side * (path.height[end] + carry * z)
        inside, density = _closing(mean, force)
        store(work.future, first, inside)
        chance += here * inside
        edge += here * density
        edge_z += here * density * z
        edge_bound += here * density * (mean - force)
    probability = total(chance)
    for first in range(0, source.count, BLOCK):
        store(work.future, first, load(work.future, first, BLOCK) * (1.0 / probability))

    slope[end] = side * total(edge) / probability
    if work.moments.size:
        z_step, step_step = (
            side * total(edge_z) / probability,
            1.0 - total(edge_bound) / probability,
        )
        _keep_moments(mass, last, work, sd * sd * slope[end], sd * sd * z_step, sd * sd * step_step)
    d_decay = -0.5 * total(edge_bound) / (probability * sd * sd) * jumps.d_variance[gap]
    if source.bin >= 0:
        slope[source.bin] = -carry * slope[end]
        d_carry = slope[end] * (source.height - margin[source.bin])
        d_decay += (d_carry + side * total(edge_z) / probability) * jumps.d_carry[gap]
    return probability, d_decay


@inlined
def _step_back(
    mass: np.ndarray,
    factor: np.ndarray,
    index: int,
    margin: np.ndarray,
    slope: np.ndarray,
    jumps: Jumps,
    work: Workspace,
) -> float:
    """Undo the step into one stage, and return its share of the derivative in the decay."""
    source, stage, grid = work.stages[index - 1], work.stages[index], work.grid
    for first in range(0, stage.count, BLOCK):
        own = load(factor, stage.start + first, BLOCK) * work.norm[index]
        message = own * load(work.future, first, BLOCK)
        store(work.message, first, message)
        store(work.moment, first, message * deviations(grid, stage, first))

    # Posterior expectations of the source's deviation and of the step's residual.
    of_z = of_residual = of_both = of_square = full(0.0, BLOCK)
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

    if work.moments.size:
        _keep_moments(mass, index - 1, work, total(of_residual), total(of_both), total(of_square))
    gap = stage.bin - source.bin
    kick, precision = work.path.kick[stage.bin], 1.0 / jumps.variance[gap]
    extra_kick = total(of_residual) * precision
    slope[stage.bin] += kick + extra_kick
    d_decay = 0.0
    if gap > 1:
        spread = (total(of_square) * precision - 1.0) * precision
        d_decay += 0.5 * (kick * (kick + 2.0 * extra_kick) + spread) * jumps.d_variance[gap]
    if source.bin >= 0:
        slope[source.bin] = -jumps.carry[gap] * (kick + extra_kick)
        d_carry = (kick + extra_kick) * (source.height - margin[source.bin])
        d_decay += (d_carry + total(kick * of_z + precision * of_both)) * jumps.d_carry[gap]
    return d_decay


@helper
def density_interval(
    margin: np.ndarray,
    watched: np.ndarray,
    spiked: bool,
    gradient: bool,
    slope: np.ndarray,
    jumps: Jumps,
    work: Workspace,
) -> tuple[float, float]:
    """Return the log-probability plus the cost of `work.path`, which must be this interval's.

    Also returns the log-probability's derivative in the decay at a fixed margin. Its gradient
    in the margin goes into `slope`, which must hold zeros.
    """
    last = plan_stages(work.stages, work.path, watched, jumps, work.grid)
    final = work.stages[last]
    mass, factor = (
        aligned_empty(final.start + final.count),
        aligned_empty(final.start + final.count),
    )
    log_mass = _evolve(mass, factor, last, jumps, work)
    probability, d_decay = _close(mass, last, margin, spiked, slope, jumps, work)
    if gradient:
        for index in range(last, 0, -1):
            d_decay += _step_back(mass, factor, index, margin, slope, jumps, work)
    return log_mass + np.log(probability), d_decay
