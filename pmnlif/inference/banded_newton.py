"""Newton's method in time linear in the number of variables, for a banded Hessian."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from pmnlif.inference.banded import BandedFactor, Expand, Expansion

_MOST_STEPS = 200
_MOST_HALVINGS = 50
_MOST_PRODUCTS = 40  # in one step; if they do not suffice, the band is measured again
_CONVERGED = 1e-3  # standard deviations


@dataclass(eq=False)
class BandedNewton:
    """A climb that can go on under another likelihood or prior.

    A costly band is measured seldom. It preconditions conjugate gradients on exact
    Hessian-vector products, so neither its age nor its width moves the mode.
    """

    x: np.ndarray
    on_step: Callable[[], object] = tuple
    measured: np.ndarray | None = None  # the likelihood's latest band
    spent: BandedFactor | None = None  # the latest step's factor, whose memory the next takes

    def climb(self, likelihood: Expand, prior: Expand, tolerance: float = 1e-6) -> bool:
        """Go on until no variable's step is over `tolerance` standard deviations.

        The largest step is the measure, not the norm, so that it suits any number of variables.
        Returns whether the mode was reached.
        """
        parts, stale, length = (likelihood(self.x), prior(self.x)), False, np.inf
        for _ in range(_MOST_STEPS):
            if parts[0].cheap or stale:
                self.measured = None  # frees it first
                self.measured = parts[0].band()
            before = length
            direction, length, stale = self._direction(*parts)
            moved = self._search(likelihood, prior, parts, direction)
            self.on_step()
            # Near the mode, a step that is no shorter than the last has met the rounding error.
            if moved is None or length < tolerance or before <= length < 10 * tolerance:
                break
            parts = moved
        return bool(length < max(_CONVERGED, 10 * tolerance))

    def _direction(self, likelihood: Expansion, prior: Expansion) -> tuple[np.ndarray, float, bool]:
        """Return the step, its length, and whether the band should be measured."""
        bands = [band for band in (prior.band(), self.measured) if band is not None]
        factor = self.spent = BandedFactor.of(*bands, room=self.spent)
        target = factor.whiten(likelihood.gradient + prior.gradient)
        white, unfinished = target, 0
        if not likelihood.cheap or factor.damping:

            def times(z: np.ndarray) -> np.ndarray:
                vector = factor.colour(z)
                return factor.whiten(likelihood.times(vector) + prior.times(vector))

            operator = LinearOperator((target.size,) * 2, times, dtype=float)
            white, unfinished = cg(operator, target, rtol=0.03, maxiter=_MOST_PRODUCTS)
        length = max(np.abs(white).max(), np.abs(target).max())
        return factor.colour(white), length, bool(unfinished)

    def _search(
        self, likelihood: Expand, prior: Expand, parts: tuple[Expansion, ...], step: np.ndarray
    ) -> tuple[Expansion, Expansion] | None:
        """Move along a step, halving it until the density rises."""
        value = sum(part.value for part in parts)
        promised = sum(part.gradient @ step for part in parts)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = self.x + share * step
            if not np.isfinite((prior_there := prior(trial)).value):
                continue
            there = (likelihood(trial), prior_there)
            gain = sum(part.value for part in there) - value
            slope = sum(part.gradient @ step for part in there) if np.isfinite(gain) else np.nan
            # The last steps gain less than the value's own error, but their slope still tells.
            if gain >= 1e-4 * share * promised or (promised < 1e-2 and slope >= -0.5 * promised):
                self.x = trial
                return there
        return None
