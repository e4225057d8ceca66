"""A model's log posterior density on one recording."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from pmnlif.inference.mode import Mode, climb, laplace, measure_root
from pmnlif.inference.preconditioner import Preconditioner
from pmnlif.models.likelihood import Likelihood
from pmnlif.models.parameters import Parameters
from pmnlif.priors.blocks import GammaBlock


def ignore(*_: object) -> None:
    """Do nothing with what is reported."""


@dataclass(frozen=True, eq=False)
class Posterior[P: Parameters, L: Likelihood](ABC):
    """The density of the unconstrained vector `x`, and what a search needs to know of it."""

    parameters: P
    likelihood: L
    near: Mode | None = None  # if given, the search climbs from here and looks nowhere else
    on_evaluation: Callable[[], object] = ignore
    on_point: Callable[[Likelihood, np.ndarray, float], object] = ignore  # each finite density

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the density and its gradient. Safe to call from several threads."""
        self.on_evaluation()
        prior = self.parameters.prior
        with np.errstate(all="ignore"):  # optimisers and NUTS try points that overflow
            values, log_prior = prior.forward(x)
            logp, d_natural = self.likelihood.with_gradient(self.parameters.natural(values))
            gradient = prior.backward(x, self.parameters.pull_back(values, d_natural))
        if np.isfinite(logp + log_prior) and np.isfinite(gradient).all():
            self.on_point(self.likelihood, x, logp + log_prior)
            return logp + log_prior, gradient
        return -np.inf, np.zeros(x.size)

    def estimates(self, x: np.ndarray) -> dict[str, Any]:
        """Return the natural parameters."""
        return self.parameters.natural(self.parameters.prior.forward(x)[0])

    def smoothed(self) -> Self:
        """Return a density over the same `x` that is like this one, but has no kink."""
        blocks = [block.smoothed() for block in self.parameters.prior.blocks.values()]
        likelihood = next(self.likelihood.sharpenings(), self.likelihood)
        return replace(self, parameters=self.parameters.with_blocks(blocks), likelihood=likelihood)

    def settled(self) -> Self:
        """Return the density to fit and sample: this one, unless that depends on a first fit."""
        return self

    @abstractmethod
    def start(self, g: float | None) -> np.ndarray:
        """Return a first guess at the mode, given the leak if the model has one."""

    @property
    def has_exact_hessian(self) -> bool:
        """Whether `curvature` is cheap for many variables."""
        return False

    def find_mode(self, x: np.ndarray, root: np.ndarray | None = None) -> Mode:
        """Climb from `x`, and return the Laplace approximation at the top."""
        return laplace(self, climb(self, x, root))

    def curvature(self, x: np.ndarray) -> np.ndarray | LinearOperator:
        """Return minus the Hessian, made positive definite."""
        whitener = np.linalg.inv(measure_root(self, x))
        return whitener.T @ whitener

    def caveats(self, mode: Mode, sd: dict[str, np.ndarray]) -> Iterator[str]:
        """Yield what a user must know about a fit of this family."""
        yield from ()

    def preconditioned(self, mode: Mode) -> Preconditioner:
        """Return the density for NUTS.

        Its ridge is the `h` that imitates a reset: straight in the gap, but shaped by `g`.
        Without a `g`, a hierarchical scale leads, which straightens its funnel.
        """
        prior, leak = self.parameters.prior, self.parameters.block_of("g")
        has_softplus_gap = isinstance(prior.blocks.get("gap"), GammaBlock)
        leaders = [self.parameters.position_of(leak)] if leak else []
        leaders += [prior.slices[name].start for name, b in prior.blocks.items() if b.n_hyper == 1]
        return Preconditioner(
            self,
            mode,
            guide=self.smoothed(),
            leader=leaders[0] if leaders else None,
            positive=prior.slices["gap"].start if has_softplus_gap else None,
        )
