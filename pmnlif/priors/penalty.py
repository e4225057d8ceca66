"""The family `exp(-(|w| / scale)**alpha / alpha)`, which holds every prior that can set zeros."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Penalty:
    """Minus a log density. With `grouped`, `|w|` is the norm along the first axis."""

    alpha: float
    scale: np.ndarray  # for each magnitude
    shape: tuple[int, ...]
    grouped: bool = False
    positive: bool = False

    @property
    def group_size(self) -> int:
        """The number of weights in one magnitude."""
        return self.shape[0] if self.grouped else 1

    def squares(self, w: Any) -> Any:
        """Return the squared magnitudes of an array or a tensor."""
        return (w * w).sum(axis=0) if self.grouped else w * w

    def of_magnitudes(self, magnitudes: Any) -> Any:
        """Return each magnitude's penalty, normalising constant included."""
        d, alpha = self.group_size, self.alpha
        surface = (
            math.log(1 if self.positive else 2) + d / 2 * math.log(math.pi) - math.lgamma(d / 2)
        )
        radial = (d / alpha - 1) * math.log(alpha) + math.lgamma(d / alpha) + d * np.log(self.scale)
        return (magnitudes / self.scale) ** alpha / alpha + surface + radial

    def __call__(self, flat: np.ndarray) -> float:
        """Return the penalty of flattened weights."""
        if self.positive and (flat < 0).any():
            return math.inf
        return float(self.of_magnitudes(np.sqrt(self.squares(flat.reshape(self.shape)))).sum())

    def shrink(self, flat: np.ndarray, step: float) -> np.ndarray:
        """Return the `w` that minimises `step * penalty(w) + |w - flat|**2 / 2`."""
        w = (np.maximum(flat, 0) if self.positive else flat).reshape(self.shape)
        before, pull = np.maximum(np.sqrt(self.squares(w)), 1e-300), step / self.scale**self.alpha
        if self.alpha == 1:
            after = np.maximum(before - pull, 0)
        elif self.alpha == 2:
            after = before / (1 + pull)
        else:
            after = np.exp(self._log_root(before, pull))
        return (w * (after / before)).ravel() + 0.0  # adding zero turns -0.0 into 0.0

    def _log_root(self, before: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """Solve `r + pull r**(alpha - 1) = before` for `log r`, by Newton's method from above."""
        power, log_before = self.alpha - 1, np.log(before)
        root = np.minimum(log_before, (log_before - np.log(pull)) / power)
        for _ in range(50):
            own, pulled = np.exp(root - log_before), pull * np.exp(power * root - log_before)
            step = (own + pulled - 1) / (own + power * pulled)
            root = root - step
            if np.abs(step).max() < 1e-10:
                break
        return root
