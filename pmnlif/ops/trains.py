"""Ops that cut and simulate spike trains. Neither has a gradient."""

from collections.abc import Callable
from typing import Any

from pytensor.graph.basic import Apply

from pmnlif.kernels.membrane import simulate_lif
from pmnlif.kernels.pieces import cut_pieces
from pmnlif.ops.base import COUNTS, FLAG, FLAGS, REAL, REALS, KernelOp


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

    takes, gives = (REALS, REALS, COUNTS, REAL, REAL), (COUNTS,)
    gufunc_signature = "(t),(l),(e),(),()->(t)"

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def simulate(drive: Any, after_spike: Any, lengths: Any, decay: Any, v_reset: Any) -> Any:
            return simulate_lif(
                drive.copy(), after_spike.copy(), lengths.copy(), decay.item(), v_reset.item()
            )

        return simulate

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        """Give the output's shape."""
        return [shapes[0]]
