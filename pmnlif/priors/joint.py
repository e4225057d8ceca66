"""Independent blocks side by side in one vector."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from pmnlif.priors.blocks import Block


class JointPrior:
    """The prior over all of a model's free variables, as one flat unconstrained vector."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.blocks = {block.name: block for block in blocks}
        self.slices: dict[str, slice] = {}
        self._shapes = {name: np.shape(block.centre) for name, block in self.blocks.items()}
        self.labels: list[str] = []
        for name, block in self.blocks.items():
            start = len(self.labels)
            self.labels += block.labels
            self.slices[name] = slice(start, len(self.labels))

    def part(self, x: np.ndarray, name: str) -> np.ndarray:
        """Return one block's coordinates."""
        return x[self.slices[name]].reshape(self._shapes[name])

    def forward(self, x: np.ndarray) -> tuple[dict[str, np.ndarray], float]:
        """Return the variables by name, and the log prior density of `x`."""
        results = {name: block.forward(self.part(x, name)) for name, block in self.blocks.items()}
        values = {name: value for name, (value, _) in results.items()}
        return values, sum(logp for _, logp in results.values())

    def backward(self, x: np.ndarray, d_values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the gradient of the log prior, plus that of a function of the variables."""
        gradient = np.empty(x.size)
        for name, block in self.blocks.items():
            gradient[self.slices[name]] = block.backward(self.part(x, name), d_values[name]).ravel()
        return gradient

    def inner_variables(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return the variables that the blocks are made from, such as hyperparameters."""
        return {
            inner: value
            for name, block in self.blocks.items()
            for inner, value in block.inner_variables(self.part(x, name)).items()
        }

    def unconstrain(self, values: Mapping[str, ArrayLike]) -> np.ndarray:
        """Return the `x` of given values, or of a prior's centre where it rules them out."""
        x = np.empty(len(self.labels))
        for name, block in self.blocks.items():
            part = block.unconstrain(np.asarray(values[name], float))
            allowed = np.isfinite(part).all() and np.isfinite(block.forward(part)[1])
            x[self.slices[name]] = np.ravel(part if allowed else block.centre)
        return x
