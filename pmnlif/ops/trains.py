"""Ops that cut and simulate spike trains. Neither has a gradient."""

from collections.abc import Callable
from typing import Any

from pytensor.graph.basic import Apply

from pmnlif.kernels.membrane import simulate_lif
from pmnlif.kernels.pieces import cut_pieces
from pmnlif.kernels.point_process import simulate_point_process
from pmnlif.ops.base import COUNTS, FLAG, FLAGS, REAL, REAL_MATRIX, REALS, KernelOp


class CutPieces(KernelOp):
    """`kernels.pieces.cut_pieces`."""

    takes, gives = (COUNTS, COUNTS, COUNTS, FLAG), (COUNTS, COUNTS, FLAGS, COUNTS, REALS)

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def pieces(spikes: Any, lengths: Any, context: Any, from_reset: Any) -> Any:
            return cut_pieces(spikes.copy(), lengths.copy(), context.copy(), from_reset.item())

        return pieces


class SimulateLIF(KernelOp):
    """`kernels.membrane.simulate_lif`."""

    takes, gives = (REALS, REALS, COUNTS, REAL, REAL, FLAG), (COUNTS,)
    gufunc_signature = "(t),(l),(e),(),(),()->(t)"

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def simulate(
            drive: Any, after_spike: Any, lengths: Any, decay: Any, v_reset: Any, last: Any
        ) -> Any:
            return simulate_lif(
                drive.copy(),
                after_spike.copy(),
                lengths.copy(),
                decay.item(),
                v_reset.item(),
                last.item(),
            )

        return simulate

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        """Give the output's shape."""
        return [shapes[0]]


class SimulatePointProcess(KernelOp):
    """`kernels.point_process.simulate_point_process`."""

    takes, gives = (*(REALS,) * 4, COUNTS, REALS, REAL_MATRIX, REALS, FLAGS), (COUNTS,)
    gufunc_signature = "(t),(t),(l),(r),(e),(s),(k,c),(p),(f)->(t)"

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def simulate_counts(*arrays: Any) -> Any:
            return simulate_point_process(*arrays)

        return simulate_counts

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        """Give the output's shape."""
        return [shapes[0]]
