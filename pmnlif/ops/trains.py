"""Ops that cut and simulate spike trains. Neither has a gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply

from pmnlif.kernels.pieces import cut_pieces
from pmnlif.kernels.simulation import N_SCALARS, simulate_cells
from pmnlif.ops.base import COUNT, COUNTS, FLAG, FLAGS, REAL_MATRIX, REALS, KernelOp


class CutPieces(KernelOp):
    """`kernels.pieces.cut_pieces`."""

    takes, gives = (COUNTS, COUNTS, COUNTS, FLAG, COUNT), (COUNTS, COUNTS, FLAGS, COUNTS, REALS)

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def pieces(spikes: Any, lengths: Any, context: Any, from_reset: Any, dead: Any) -> Any:
            return cut_pieces(
                spikes.copy(), lengths.copy(), context.copy(), from_reset.item(), dead.item()
            )

        return pieces


class SimulateCell(KernelOp):
    """`kernels.simulation.simulate_cells`, for one cell's spikes. Missing scalars are zero."""

    takes, gives = (*(REALS,) * 7, REAL_MATRIX, COUNTS), (COUNTS,)
    gufunc_signature = "(t),(t),(t),(p),(l),(r),(s),(k,c),(e)->(t)"

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def simulate(*inputs: Any) -> Any:
            chance, second, drive, scalars, after_spike, recovery, shape, spline, lengths = inputs
            row = np.zeros((1, N_SCALARS))
            row[0, : scalars.size] = scalars
            counts, _, _ = simulate_cells(
                chance[None].copy(),
                second[None].copy(),
                drive[None].copy(),
                row,
                after_spike[None].copy(),
                np.zeros((1, 1, 1)),
                recovery[None].copy(),
                shape[None].copy(),
                spline[None].copy(),
                np.array([len(spline)]),
                lengths.copy(),
            )
            return counts[0]

        return simulate

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        """Give the output's shape."""
        return [shapes[0]]
