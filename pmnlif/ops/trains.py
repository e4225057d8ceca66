"""Ops that cut and simulate spike trains. Neither has a gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply

from pmnlif.kernels.pieces import cut_pieces
from pmnlif.kernels.simulation import simulate_cells
from pmnlif.ops.base import COUNTS, FLAG, FLAGS, REAL_MATRIX, REALS, KernelOp


class CutPieces(KernelOp):
    """`kernels.pieces.cut_pieces`."""

    takes, gives = (COUNTS, COUNTS, COUNTS, FLAG), (COUNTS, COUNTS, FLAGS, COUNTS, REALS)

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def pieces(spikes: Any, lengths: Any, context: Any, from_reset: Any) -> Any:
            return cut_pieces(spikes.copy(), lengths.copy(), context.copy(), from_reset.item())

        return pieces


class SimulateCell(KernelOp):
    """`kernels.simulation.simulate_cells`, for the spikes of one cell."""

    takes, gives = (*(REALS,) * 6, REAL_MATRIX, COUNTS), (COUNTS,)
    gufunc_signature = "(t),(t),(p),(l),(r),(s),(k,c),(e)->(t)"

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def simulate(*inputs: Any) -> Any:
            chance, drive, scalars, after_spike, recovery, shape, spline, lengths = inputs
            counts, _, _ = simulate_cells(
                chance[None].copy(),
                drive[None].copy(),
                scalars[None].copy(),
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
