"""What every Op over a kernel shares: typing, execution, and numba dispatch."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from pmnlif.kernels.jit import SOURCE_HASH, hash_sources

type Tensor = Any  # PyTensor's own annotations are too loose to check against
type Signature = tuple[tuple[str, int], ...]

REAL, REALS, REAL_MATRIX = ("float64", 0), ("float64", 1), ("float64", 2)
COUNT, COUNTS = ("int64", 0), ("int64", 1)
FLAG, FLAGS = ("bool", 0), ("bool", 1)

# PyTensor's cache never looks at the code behind an Op, so the key must.
_CODE_VERSION = f"{SOURCE_HASH}-{hash_sources(Path(__file__).parent)}"


class KernelOp(Op):
    """An Op that runs one function, as Python or compiled into the graph."""

    __props__: tuple[str, ...] = ()
    takes: ClassVar[Signature]
    gives: ClassVar[Signature]

    def function(self) -> Callable[..., Any]:
        """Return the computation, in the part of Python that numba compiles."""
        raise NotImplementedError

    def make_node(self, *inputs: Any) -> Apply:
        """Cast the inputs to the kernel's types."""
        tensors = [
            pt.as_tensor(value).astype(dtype)
            for value, (dtype, _) in zip(inputs, self.takes, strict=True)
        ]
        found, expected = [x.ndim for x in tensors], [ndim for _, ndim in self.takes]
        if found != expected:
            raise TypeError(f"{self} takes inputs with {expected} dimensions, not {found}.")
        outputs = [pt.tensor(dtype=dtype, shape=(None,) * ndim) for dtype, ndim in self.gives]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        """Run outside a numba graph."""
        results = self.function()(*inputs)
        for cell, result in zip(
            output_storage, results if len(self.gives) > 1 else [results], strict=True
        ):
            cell[0] = result


def refuse_second_derivative(cotangents_of_gradients: Any) -> None:
    """Raise if a graph differentiates the gradient outputs of a likelihood."""
    if not all(isinstance(each.type, DisconnectedType) for each in cotangents_of_gradients):
        raise NotImplementedError(
            "This likelihood has no symbolic second derivative. A model's fit gives the Hessian; "
            "in a model of your own, take finite differences of the gradient."
        )


@register_funcify_and_cache_key(KernelOp)
def _dispatch(op: KernelOp, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    props = "-".join(str(getattr(op, name)) for name in op.__props__)
    # Constants have another numba type. Two processes that cache two types under one key at
    # the same moment can corrupt it.
    constants = "".join(str(int(isinstance(each, Constant))) for each in node.inputs)
    return numba_njit(op.function()), f"{type(op).__name__}-{props}-{constants}-{_CODE_VERSION}"
