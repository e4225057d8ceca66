"""The Ops for a membrane with a second state variable."""

from collections.abc import Callable
from typing import Any

from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply

from pmnlif.kernels.second_order.step import real_step
from pmnlif.kernels.second_order.train import train_logp
from pmnlif.ops.base import (
    COUNT,
    COUNTS,
    FLAG,
    REALS,
    KernelOp,
    Tensor,
    refuse_second_derivative,
)


class TrainLogp(KernelOp):
    """`kernels.second_order.train.train_logp`, less its `lasting`.

    An interval can depend on all before it, so the gradient takes a second pass, with the
    cotangents as `weights`.
    """

    takes = (REALS, COUNTS, COUNTS, COUNTS, FLAG, COUNT, FLAG, REALS, COUNT, REALS)
    gives = (REALS,) * 3

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def train(*inputs: Any) -> Any:
            (
                drive,
                spikes,
                lengths,
                context,
                from_reset,
                dead,
                resonant,
                scalars,
                points,
                weights,
            ) = inputs
            return train_logp(
                drive.copy(),
                spikes.copy(),
                lengths.copy(),
                context.copy(),
                from_reset.item(),
                dead.item(),
                resonant.item(),
                scalars.copy(),
                points.item(),
                False,
                weights.copy(),
            )

        return train

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that the log-probabilities have gradients in the drive and the scalars only."""
        return [[kind == REALS] * 3 for kind in self.takes[:-1]] + [[False, True, True]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        """Run the kernel again."""
        refuse_second_derivative(cotangents[1:])
        gradients = [disconnected_type() for _ in inputs]
        _, gradients[0], gradients[7] = self(*inputs[:-1], cotangents[0])
        return gradients


class SecondOrderStep(KernelOp):
    """`kernels.second_order.step.real_step`, for the simulator. It has no gradient."""

    takes, gives = (FLAG, REALS), (REALS,)
    gufunc_signature = "(),(s)->(m)"

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def step(resonant: Any, scalars: Any) -> Any:
            return real_step(resonant.item(), scalars[0], scalars[1])

        return step

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        """Give the output's shape."""
        return [(10,)]
