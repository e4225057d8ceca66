"""Any step of density evolution, forward and backward, for one block of nodes.

The step's residual is `z_target - carry z_source`, where `z` is the deviation from the most
likely path. Most steps take the quicker way of `tabulated.py`.
"""

from typing import Any

import numpy as np

from pmnlif.kernels.chain import Jumps
from pmnlif.kernels.jit import inlined
from pmnlif.kernels.lanes import Vector, full, load
from pmnlif.kernels.quadrature import BLOCK, SPACING, Grid, nodes_between
from pmnlif.kernels.special import exp, exp_and_rest

type Stage = Any  # a record of `stages.STAGE`

BAND = 6.5  # standard deviations of the residual that count


@inlined
def deviations(grid: Grid, stage: Stage, first: int) -> Vector:
    """Return `z` at the block of nodes that starts at `first`."""
    return load(grid.node, first, BLOCK) * stage.scale - stage.height


@inlined
def heights(grid: Grid, stage: Stage, first: int) -> Vector:
    """Return `y` at the block of nodes that starts at `first`."""
    return load(grid.node, first, BLOCK) * stage.scale + stage.floor


@inlined
def _height(grid: Grid, stage: Stage, index: int) -> float:
    return grid.node[index] * stage.scale + stage.floor


@inlined
def _deviation(grid: Grid, stage: Stage, index: int) -> float:
    return grid.node[index] * stage.scale - stage.height


@inlined
def arriving(
    mass: np.ndarray, source: Stage, target: Stage, first: int, jumps: Jumps, grid: Grid
) -> Vector:
    """Sum the source's mass into one block of target nodes."""
    gap = target.bin - source.bin
    carry, band = jumps.carry[gap], BAND * jumps.sd[gap]
    if source.bin < 0:
        low, high = 0, 1
    else:
        stretch = 1.0 / max(carry * source.scale * SPACING, 1e-200)
        centre = carry * source.height
        low, high = nodes_between(
            (_deviation(grid, target, first) - band + centre) * stretch,
            (_deviation(grid, target, first + BLOCK - 1) + band + centre) * stretch,
            source.count,
        )
    arrived = full(0.0, BLOCK)
    z, curvature = deviations(grid, target, first), -0.5 / jumps.variance[gap]
    for j in range(low, high):
        residual = z - carry * _deviation(grid, source, j)
        term = exp(curvature * residual * residual) * mass[source.start + j]
        if target.bridged:
            exponent = heights(grid, target, first) * (2.0 * carry * _height(grid, source, j))
            term *= exp_and_rest(exponent)[1]
        arrived += term
    return arrived


@inlined
def departing(
    message: np.ndarray,
    source: Stage,
    target: Stage,
    first: int,
    jumps: Jumps,
    grid: Grid,
) -> tuple[Vector, Vector, Vector]:
    """Sum the target's message into one block of source nodes.

    The three sums are weighted by the residual's powers 0, 1 and 2. One bin's variance has no
    derivative, so a bridged step's last sum is the first's derivative through the bridge, in
    `decay y`.
    """
    gap = target.bin - source.bin
    carry, band, stretch = jumps.carry[gap], BAND * jumps.sd[gap], 1 / (target.scale * SPACING)
    low, high = nodes_between(
        (carry * _deviation(grid, source, first) - band + target.height) * stretch,
        (carry * _deviation(grid, source, first + BLOCK - 1) + band + target.height) * stretch,
        target.count,
    )
    carried = carry * deviations(grid, source, first)
    plain = linear = square = full(0.0, BLOCK)
    curvature = -0.5 / jumps.variance[gap]
    for i in range(low, high):
        residual = _deviation(grid, target, i) - carried
        term = exp(curvature * residual * residual) * message[i]
        if target.bridged:
            twice = 2.0 * _height(grid, target, i)
            crossed, stayed = exp_and_rest(heights(grid, source, first) * (carry * twice))
            square += term * crossed * twice
            term *= stayed
        else:
            square += term * residual * residual
        plain += term
        linear += term * residual
    return plain, linear, square
