"""The L-NLIF's posterior on one recording, and the search for its modes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmnlif.inference.mode import LogDensity, Mode, climb, laplace
from pmnlif.inference.preconditioner import Preconditioner
from pmnlif.inference.profile import ProfilePoint, peaks, profile
from pmnlif.models.lnlif.likelihood import Likelihood
from pmnlif.models.lnlif.parameters import Parameters
from pmnlif.models.lnlif.start import regression_start
from pmnlif.priors.blocks import GammaBlock

_GRID_RATIO = 2.5
_SLOWEST = 2.0  # seconds: the longest time constant on the grid
_FASTEST = 0.05  # bins: the shortest
_PRIOR_RANGE = 6.0  # nats below the prior's peak that the grid covers: 3.5 standard deviations


@dataclass(frozen=True, eq=False)
class Search:
    """What the search for the highest mode found."""

    best: Mode
    rivals: list[Mode]
    profile: list[ProfilePoint]


@dataclass(frozen=True, eq=False)
class Posterior:
    """The log posterior density of the unconstrained vector `x`."""

    parameters: Parameters
    likelihood: Likelihood
    # The exact mode, if the likelihood keeps only the constraints that matter there. Far from
    # it the voltage could cross threshold unseen, so the search must stay near.
    exact_mode: Mode | None = None

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the density and its gradient. Safe to call from several threads."""
        prior = self.parameters.prior
        with np.errstate(all="ignore"):  # optimisers and NUTS try points that overflow
            values, log_prior = prior.forward(x)
            logp, d_natural = self.likelihood.with_gradient(self.parameters.natural(values))
            gradient = prior.backward(x, self.parameters.pull_back(values, d_natural))
        if np.isfinite(logp + log_prior) and np.isfinite(gradient).all():
            return logp + log_prior, gradient
        return -np.inf, np.zeros(x.size)

    def estimates(self, x: np.ndarray) -> dict[str, Any]:
        """Return the natural parameters."""
        return self.parameters.natural(self.parameters.prior.forward(x)[0])

    def preconditioned(self, mode: Mode) -> Preconditioner:
        """Return the density for NUTS.

        Its ridge is the `h` that imitates a reset: straight in the gap, but shaped by `g`.
        """
        prior, leak = self.parameters.prior, self.parameters.leak_block
        has_softplus_gap = isinstance(prior.blocks.get("gap"), GammaBlock)
        return Preconditioner(
            self,
            mode,
            leader=prior.slices[leak.name].start if leak else None,
            positive=prior.slices["gap"].start if has_softplus_gap else None,
        )

    def search(self, on_evaluation: Callable[[], object] = lambda: None) -> Search:
        """Find the modes. There is one for each `g`, so `g` is profiled over a grid."""

        def density(x: np.ndarray) -> tuple[float, np.ndarray]:
            on_evaluation()
            return self(x)

        modes, points = self._explore(density)
        return Search(laplace(density, modes[0]), modes[1:], points)

    def _explore(self, density: LogDensity) -> tuple[list[Mode], list[ProfilePoint]]:
        parameters, block = self.parameters, self.parameters.leak_block
        if self.exact_mode is not None:
            return [climb(density, self.exact_mode.x, self.exact_mode.root)], []
        if block is None:
            return [climb(density, self._start(parameters.fixed["g"]))], []

        to_g, from_g = (np.exp, np.log) if block.name == "log_g" else (np.asarray, np.asarray)
        central_g = float(to_g(block.forward(block.centre)[0]))
        if not central_g > 0:
            raise ValueError(f"The prior on g is centred on {central_g:g}, but g must be positive.")
        lowest, highest = 1 / _SLOWEST, 1 / (_FASTEST * self.likelihood.dt)
        ladder = central_g * _GRID_RATIO ** np.arange(-20, 21)
        candidates = ladder[((ladder >= lowest) & (ladder <= highest)) | (ladder == central_g)]
        grid = np.array([block.unconstrain(from_g(g)) for g in candidates])
        grid = np.sort(grid[np.isfinite(grid)])
        log_prior = np.array([block.forward(np.array(x))[1] for x in grid])
        grid = grid[log_prior >= log_prior.max() - _PRIOR_RANGE]

        index = parameters.prior.slices[block.name].start
        points = profile(density, self._start(central_g), index, grid)
        return peaks(density, points, index), points

    def _start(self, g: float) -> np.ndarray:
        x = regression_start(self.parameters, self.likelihood, g)
        if not np.isfinite(self(x)[0]):
            raise ValueError(
                "The posterior density is zero where the fit starts. Check that the priors keep "
                "g and sigma positive, and that the fixed values are in seconds and thresholds."
            )
        return x
