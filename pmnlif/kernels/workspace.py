"""The memory that density evolution works in."""

from typing import NamedTuple

import numpy as np

from pmnlif.kernels.chain import Jumps
from pmnlif.kernels.jit import helper, inlined
from pmnlif.kernels.lanes import full, load, total
from pmnlif.kernels.likeliest_path import Path
from pmnlif.kernels.quadrature import BLOCK, Grid, aligned_empty, make_grid
from pmnlif.kernels.stages import REACH, STAGE
from pmnlif.kernels.transitions import deviations

_HEADROOM = 8.0  # lets most steps that enter a continuous threshold's reach use the table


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
def make_workspace(
    jumps: Jumps, path: Path, longest: int, continuous: bool, with_moments: bool
) -> Workspace:
    """Allocate for intervals of up to `longest` bins."""
    grid = make_grid(
        jumps.carry[1], 2 * REACH * jumps.sd[longest] + _HEADROOM * continuous, continuous
    )
    nodes = grid.node.size
    return Workspace(
        grid,
        path,
        np.empty(longest + 1, STAGE),
        np.empty(longest + 1),
        aligned_empty(nodes),
        aligned_empty(nodes),
        aligned_empty(nodes),
        np.empty(((longest + 1) * with_moments, 5)),
    )


@inlined
def keep_moments(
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
