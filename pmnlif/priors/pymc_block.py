"""Any continuous PyMC distribution as a block."""

import threading
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RNGConsumerOp


def check_distribution(name: str, distribution: object) -> None:
    """Raise unless `distribution` is a continuous, free-standing `.dist()`."""
    example = f"The prior on {name} must be a PyMC distribution such as pm.Normal.dist(0, 1)"
    if not _is_random(distribution):
        raise TypeError(f"{example}, not {distribution!r}. To hold {name} at a value, use fixed=.")
    assert isinstance(distribution, pt.TensorVariable)
    check_dist_not_registered(distribution)
    if not distribution.dtype.startswith("float"):
        raise TypeError(f"{example}, and this one is discrete.")
    if any(_is_random(parent) for parent in ancestors(distribution.owner.inputs)) and isinstance(
        distribution.owner.op, pt.random.op.RandomVariable
    ):
        raise TypeError(
            f"{example}, with fixed parameters. For a hierarchy, write a model with pn.NoisyLIF."
        )


def _is_random(value: object) -> bool:
    return (
        isinstance(value, Variable)
        and value.owner is not None
        and isinstance(value.owner.op, RNGConsumerOp)
    )


class PyMCBlock:
    """A variable under a user's distribution, in the coordinates that PyMC would give it."""

    def __init__(self, name: str, distribution: Any, shape: tuple[int, ...] = ()) -> None:
        self.name, self._distribution, self._shape = name, distribution, shape
        own_shape = tuple(int(size) for size in distribution.shape.eval(mode="FAST_COMPILE"))
        if own_shape != shape[len(shape) - len(own_shape) :]:
            raise ValueError(f"The prior on {name} must have shape () or {shape}, not {own_shape}.")
        self._repeats = shape[: len(shape) - len(own_shape)]

        with pm.Model(model=None) as model:
            variable = self.register(None)
        (x,), (value,) = model.value_vars, model.replace_rvs_by_values([variable])
        self.label: str = x.name
        self.centre: np.ndarray = model.initial_point(random_seed=0)[x.name]
        logp, d_value = model.logp(), value.type()
        gradient = pt.grad(logp + pt.sum(value * d_value), x)
        self._evaluate = model.compile_fn(
            [value, logp, gradient], inputs=[x, d_value], point_fn=False
        )
        self._lock = threading.Lock()  # a compiled function has one set of storage cells
        self._transform, self._variable = model.rvs_to_transforms[variable], variable

    def _run(self, x: np.ndarray, d_value: np.ndarray) -> list[np.ndarray]:
        with self._lock:
            return [np.array(result) for result in self._evaluate(x, d_value)]

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        value, logp, _ = self._run(x, np.zeros(self._shape))
        return value, float(logp)

    def backward(self, x: np.ndarray, d_value: np.ndarray) -> np.ndarray:
        return self._run(x, d_value)[2]

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        if self._transform is None:
            return value
        x = self._transform.forward(pt.as_tensor(value), *self._variable.owner.inputs)
        with np.errstate(all="ignore"):
            return np.asarray(x.eval(mode="FAST_COMPILE"))

    def register(self, dims: tuple[str, ...] | None) -> Any:
        # Resizing also copies, so the user's object never joins a model.
        variable = change_dist_size(self._distribution, self._repeats, expand=True)
        return pm.modelcontext(None).register_rv(variable, self.name, dims=dims)
