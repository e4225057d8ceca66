"""A one-bin step of density evolution that reads its Gaussian from the grid's table.

The table lacks factors that depend on one end only, which `_evolve` puts in `factor`. These
products are most of the cost, so each direction takes just one.
"""

import numpy as np

from pmnlif.kernels.jit import inlined
from pmnlif.kernels.lanes import Vector, full, load, load_four, store, turn_fours
from pmnlif.kernels.quadrature import BLOCK, SPACING, Grid, nodes_between
from pmnlif.kernels.transitions import BAND, Stage


@inlined
def _product(table: np.ndarray, row: int, values: np.ndarray, low: int, high: int) -> Vector:
    """Multiply `values[low:high]` by one block of the table, from `row` on.

    Four values at a time meet the block in each of its four turns, which is five loads for four
    products. One value at a time would take eight.
    """
    a = b = c = d = full(0.0, BLOCK)
    for j in range(low, high, 4):
        four = load_four(values, j, BLOCK)
        a += load(table, row, BLOCK) * four
        b += load(table, row + BLOCK, BLOCK) * four
        c += load(table, row + 2 * BLOCK, BLOCK) * four
        d += load(table, row + 3 * BLOCK, BLOCK) * four
        row += 4 * BLOCK
    return (a + turn_fours(b, 3)) + (turn_fours(c, 2) + turn_fours(d, 1))


@inlined
def _band(
    grid: Grid, first: int, slope: float, offset: float, reach: float, count: int
) -> tuple[int, int]:
    """Return the nodes within `reach` of `slope node + offset` for a block, all in spacings."""
    low, high = grid.node[np.uint64(first)], grid.node[np.uint64(first + BLOCK - 1)]
    return nodes_between(slope * low + (offset - reach), slope * high + (offset + reach), count)


@inlined
def step_forward(
    mass: np.ndarray, factor: np.ndarray, source: Stage, target: Stage, decay: float, grid: Grid
) -> Vector:
    """Write the target's mass, and return its sum by lane."""
    slope, sums = 1.0 / (decay * SPACING), full(0.0, BLOCK)
    origin, count, start, offset = source.start, source.count, target.start, -slope * target.shift
    for first in range(0, target.count, BLOCK):
        low, high = _band(grid, first, slope, offset, slope * BAND, count)
        row = first * grid.tabulated + low * BLOCK
        arrived = _product(grid.to_targets, row, mass, origin + low, origin + high)
        arrived *= load(factor, start + first, BLOCK)
        store(mass, start + first, arrived)
        sums += arrived
    return sums


@inlined
def step_backward(
    table: np.ndarray,
    message: np.ndarray,
    source: Stage,
    target: Stage,
    decay: float,
    grid: Grid,
    out: np.ndarray,
) -> None:
    """Sum the target's message into each of the source's nodes."""
    count, offset = target.count, target.shift * (1 / SPACING)
    for first in range(0, source.count, BLOCK):
        low, high = _band(grid, first, decay * (1 / SPACING), offset, BAND / SPACING, count)
        store(out, first, _product(table, first * grid.tabulated + low * BLOCK, message, low, high))
