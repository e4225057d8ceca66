"""The Op for the interval likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.rewriting.basic import register_specialize

from pmnlif.kernels.intervals import empty_results, fill_logp
from pmnlif.ops.base import (
    COUNT,
    COUNTS,
    FLAG,
    FLAGS,
    REAL,
    REALS,
    KernelOp,
    Tensor,
    refuse_second_derivative,
)


class IntervalLogp(KernelOp):
    """`kernels.intervals.interval_logp`: the log-probabilities and their whole Jacobian.

    Intervals share no bin, so the Jacobian is as small as the drive. One pass of the kernel
    thus serves the value and the gradient of any function of it.
    """

    __props__ = ("gradient",)
    takes = (REALS, COUNTS, FLAGS, FLAGS, REAL, REAL, REAL, COUNT, FLAG)
    gives = (REALS,) * 5
    gufunc_signature = "(t),(n),(n),(t),(),(),(),(),()->(n),(t),(n),(n),(n)"

    def __init__(self, *, gradient: bool = True) -> None:
        self.gradient = gradient

    def function(self) -> Callable[..., Any]:
        """Return the computation."""
        gradient = self.gradient

        def intervals(
            drive: Any,
            lengths: Any,
            spiked: Any,
            watched: Any,
            decay: Any,
            noise: Any,
            v_reset: Any,
            points: Any,
            continuous: Any,
        ) -> Any:
            results = empty_results(drive.size, lengths.size)
            # Copies have one memory layout, so the kernel is never compiled for a second.
            fill_logp(
                results,
                np.zeros(1, np.int64),
                drive.copy(),
                lengths.copy(),
                spiked.copy(),
                watched.copy(),
                decay.item(),
                noise.item(),
                v_reset.item(),
                points.item(),
                continuous.item(),
                gradient,
            )
            return results

        return intervals

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        """Give the outputs' shapes."""
        by_bin, by_interval = shapes[:2]
        return [by_interval, by_bin, by_interval, by_interval, by_interval]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that only the real inputs have gradients."""
        return [[kind in (REAL, REALS)] * len(self.gives) for kind in self.takes]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        """Weigh each interval's gradient by its cotangent."""
        weights, *of_gradients = cotangents
        refuse_second_derivative(of_gradients)
        _, d_drive, *d_scalars = outputs if self.gradient else IntervalLogp()(*inputs)
        return [
            pt.repeat(weights, inputs[1]) * d_drive,
            *(disconnected_type() for _ in range(3)),
            *(pt.sum(weights * d_scalar) for d_scalar in d_scalars),
            *(disconnected_type() for _ in range(2)),
        ]


@register_specialize
@node_rewriter([IntervalLogp])
def skip_unused_gradient(fgraph: Any, node: Any) -> list[Tensor] | None:
    """Leave out the backward pass where a graph needs only the value."""
    if node.op.gradient and not any(fgraph.clients[output] for output in node.outputs[1:]):
        return list(IntervalLogp(gradient=False).make_node(*node.inputs).outputs)
    return None
