"""The L-NLIF's posterior on one recording."""

from collections.abc import Iterator

import numpy as np

from pmnlif.inference.mode import Mode
from pmnlif.models.lnlif.likelihood import LNLIFLikelihood
from pmnlif.models.lnlif.parameters import LNLIFParameters
from pmnlif.models.lnlif.start import regression_start
from pmnlif.models.parameters import TICK
from pmnlif.models.posterior import Posterior

_LOOSE_SCALE = 0.25  # sigma's standard deviation, over sigma
_PRESSED = 0.5  # noise units from rest to threshold


class LNLIFPosterior(Posterior[LNLIFParameters, LNLIFLikelihood]):
    """Where the L-NLIF's fit starts, and what can go wrong with it."""

    def start(self, g: float | None) -> np.ndarray:
        """Return the regression solution."""
        assert g is not None
        return regression_start(self.parameters, self.likelihood, g)

    def caveats(self, mode: Mode, sd: dict[str, np.ndarray]) -> Iterator[str]:
        """Yield what a user must know about dropped constraints, and about the voltage's scale."""
        estimates, exact = self.estimates(mode.x), self.near
        if exact is not None and not self.likelihood.watched.all():
            shift = np.max(np.abs(mode.x - exact.x) / np.linalg.norm(exact.root, axis=1), initial=0)
            if shift > 1:
                yield (
                    f"Dropping constraints moved the fit by {shift:.1f} standard deviations from "
                    f"the exact one, and 1/g from {1e3 / self.estimates(exact.x)['g']:.3g} to "
                    f"{1e3 / estimates['g']:.3g} ms. Raise constraints=, or leave it out."
                )
        if sd["sigma"] <= _LOOSE_SCALE * estimates["sigma"]:
            return
        anchor = self.parameters.anchor
        if (
            anchor == "v_leak"
            and 1 - estimates["v_leak"] < _PRESSED * estimates["sigma"] * TICK**0.5
        ):
            yield (
                "The resting voltage is pressed against threshold: at a stimulus of zero this cell "
                "may well lie above it, which anchor='v_leak' cannot describe, and then every "
                "estimate is distorted. Use the default anchor."
            )
        else:
            yield (
                f"The data say little about the distance from {anchor} to threshold "
                f"({self.parameters.anchor_gap}), as when h can imitate the reset. The common "
                "scale of k, h and sigma then rests on the prior; their ratios, g and the "
                "predictions need not. To settle the scale, hold sigma near its estimate."
            )
