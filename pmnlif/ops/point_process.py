"""The Ops for the point-process likelihood and for the IF-GLM's integrator."""

from collections.abc import Callable
from typing import Any

from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply

from pmnlif.kernels.integrator import integrate, integrate_adjoint
from pmnlif.kernels.point_process import point_process_logp
from pmnlif.ops.base import (
    COUNTS,
    FLAG,
    REAL,
    REAL_MATRIX,
    REALS,
    KernelOp,
    Tensor,
    refuse_second_derivative,
)


class PointProcessLogp(KernelOp):
    """`kernels.point_process.point_process_logp`: each bin's value and derivatives in one pass."""

    takes, gives = (REALS, REALS, COUNTS, REALS, REAL_MATRIX, FLAG), (REALS,) * 4

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def bins(u: Any, exposure: Any, counts: Any, shape: Any, spline: Any, binary: Any) -> Any:
            return point_process_logp(
                u.copy(), exposure.copy(), counts.copy(), shape.copy(), spline.copy(), binary.item()
            )

        return bins

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        """Give the outputs' shapes."""
        return [shapes[0]] * len(self.gives)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that only the link's input and the exposure have gradients."""
        return [[position < 2] * len(self.gives) for position in range(len(self.takes))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        """Weigh each bin's derivatives by its cotangent."""
        refuse_second_derivative(cotangents[1:])
        gradients = [cotangents[0] * derivative for derivative in outputs[1:3]]
        return [*gradients, *(disconnected_type() for _ in inputs[2:])]


class Integrate(KernelOp):
    """`kernels.integrator.integrate`."""

    takes, gives = (REALS, COUNTS, COUNTS, REAL, REAL, REAL), (REALS,)

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def voltage(drive: Any, spikes: Any, lengths: Any, decay: Any, keep: Any, jump: Any) -> Any:
            return integrate(
                drive.copy(), spikes.copy(), lengths.copy(), decay.item(), keep.item(), jump.item()
            )

        return voltage

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        """Give the output's shape."""
        return [shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that the drive, the decay and the jump have gradients."""
        return [[True], [False], [False], [True], [False], [True]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        """Run the integrator backwards."""
        d_drive, d_scalars = IntegrateAdjoint()(cotangents[0], outputs[0], *inputs[1:])
        none = disconnected_type
        return [d_drive, none(), none(), d_scalars[0], none(), d_scalars[1]]


class IntegrateAdjoint(KernelOp):
    """`kernels.integrator.integrate_adjoint`."""

    takes, gives = (REALS, *Integrate.takes), (REALS, REALS)

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def adjoint(d_v: Any, v: Any, spikes: Any, lengths: Any, *scalars: Any) -> Any:
            decay, keep, jump = scalars
            return integrate_adjoint(
                d_v.copy(),
                v.copy(),
                spikes.copy(),
                lengths.copy(),
                decay.item(),
                keep.item(),
                jump.item(),
            )

        return adjoint

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        """Give the outputs' shapes."""
        return [shapes[0], (2,)]
