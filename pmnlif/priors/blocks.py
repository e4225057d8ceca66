"""A block is one named variable with its prior. These are the log-concave ones."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special


class Block(Protocol):
    """A variable as a function of unconstrained coordinates `x`, and the prior over them."""

    @property
    def name(self) -> str:
        """The variable's name in the PyMC model."""

    @property
    def label(self) -> str:
        """The name of `x`: the variable's, with its transform."""

    @property
    def centre(self) -> np.ndarray:
        """An `x` in the bulk of the prior."""

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the variable, and the log prior density of `x`."""

    def backward(self, x: np.ndarray, d_value: np.ndarray) -> np.ndarray:
        """Return the gradient of the log prior, plus that of a function of the variable."""

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        """Invert `forward`. Entries outside the prior's support come back as NaN."""

    def register(self, dims: tuple[str, ...] | None) -> Any:
        """Add the variable to the PyMC model in context, and return it."""


@dataclass(frozen=True)
class NormalBlock:
    """Independent normal variables."""

    name: str
    mean: float
    sd: float
    shape: tuple[int, ...] = ()

    @property
    def label(self) -> str:
        return self.name

    @property
    def centre(self) -> np.ndarray:
        return np.full(self.shape, self.mean)

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        z = (x - self.mean) / self.sd
        return x, -0.5 * np.vdot(z, z) - x.size * math.log(self.sd * math.sqrt(2 * math.pi))

    def backward(self, x: np.ndarray, d_value: np.ndarray) -> np.ndarray:
        return d_value - (x - self.mean) / self.sd**2

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return value

    def register(self, dims: tuple[str, ...] | None) -> Any:
        import pymc as pm

        return pm.Normal(self.name, self.mean, self.sd, shape=self.shape, dims=dims)


@dataclass(frozen=True)
class GammaBlock:
    """A gamma variable, as the softplus of `x`.

    Unlike the logarithm, the softplus leaves a straight ridge of the posterior straight.
    """

    name: str
    alpha: float
    scale: float

    @property
    def label(self) -> str:
        return f"{self.name}_softplus__"

    @property
    def centre(self) -> np.ndarray:
        return self.unconstrain(np.array(self.alpha * self.scale))

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        value = np.logaddexp(0, x)
        logp = (self.alpha - 1) * np.log(value / self.scale) - value / self.scale
        return value, logp - math.lgamma(self.alpha) - math.log(self.scale) + special.log_expit(x)

    def backward(self, x: np.ndarray, d_value: np.ndarray) -> np.ndarray:
        d_logp = (self.alpha - 1) / np.logaddexp(0, x) - 1 / self.scale
        return (d_value + d_logp) * special.expit(x) + special.expit(-x)

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return value + np.log(-np.expm1(-value)) if value > 0 else np.array(np.nan)

    def register(self, dims: tuple[str, ...] | None) -> Any:
        import pymc as pm

        from pmnlif.priors.softplus import Softplus

        return pm.Gamma(self.name, self.alpha, 1 / self.scale, default_transform=Softplus())
