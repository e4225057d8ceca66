"""The variables of the GLM and the IF-GLM.

The link's input is measured in the change that multiplies a typical rate by e. That is 1 for
the exponential link, and lets one default prior serve every link.
"""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
from scipy import optimize

from pmnlif.design.links import Link, kernel_arguments
from pmnlif.design.term import Term
from pmnlif.kernels.membrane import step_constants
from pmnlif.kernels.point_process import log_rates
from pmnlif.models.parameters import LEAK_PRIOR, TICK, Parameters
from pmnlif.priors.blocks import Block, NormalBlock
from pmnlif.priors.penalty import Penalty
from pmnlif.priors.sparse_blocks import PositiveBlock

_TYPICAL_RATE = 20.0  # spikes per second
_SCALAR_SD = 20.0


def invert_link(link: Link, rate: float) -> tuple[float, float]:
    """Return the input that gives `rate`, and the change of input that multiplies it by e."""

    def log_rate(u: float) -> tuple[float, float]:
        value, slope = log_rates(np.array([u]), *kernel_arguments(link))
        return value[0], slope[0]

    u = optimize.brentq(
        lambda u: np.arctan(log_rate(u)[0] - math.log(rate)), -1e7, 1e7, maxiter=500
    )
    return u, 1 / log_rate(u)[1]


def default_blocks(reset: str | None) -> dict[str, Block]:
    """Return the variable that stands for each scalar. `reset` names the IF-GLM's, if any."""
    offset = NormalBlock("offset", 0.0, _SCALAR_SD)
    if reset is None:
        return {"b": offset}
    return {
        "b": offset,
        "g": LEAK_PRIOR,
        reset: NormalBlock(reset.removeprefix("v_"), 0.0, _SCALAR_SD),
    }


class GLMParameters(Parameters):
    """From standardised variables to `b`, and to the integrator's parameters if there is one."""

    factors = ("recovery",)

    def __init__(
        self,
        terms: Mapping[str, Term],
        dt: float,
        fixed: Mapping[str, Any],
        priors: Mapping[str, Any],
        link: Link,
        reset: str | None,
    ) -> None:
        defaults = default_blocks(reset)
        self.scalar_names, self.reset = tuple(defaults), reset
        self.origin, self.link_unit = invert_link(link, _TYPICAL_RATE)
        if "recovery" in terms:
            shape = terms["recovery"].shape
            exponential = Penalty(1, np.ones(shape), shape, positive=True)
            defaults["recovery"] = PositiveBlock("recovery", exponential, may_vanish=False)
        super().__init__(terms, dt, fixed, priors, defaults)

    def _scalars(self, given: Mapping[str, Any], xp: ModuleType) -> dict[str, Any]:
        unit, leak, scalars = self.link_unit, 1.0, dict(given)
        if self.reset:
            # A unit of current moves the voltage by one unit in a tick, however fast the leak.
            leak = given["g"]
            unit = unit * self.dt / TICK / step_constants(leak, 1.0, self.dt, xp)[1]
        at_rest = self._mean_current(given, unit) / leak
        if "offset" in given:
            scalars["b"] = self.origin + self.link_unit * given["offset"] - at_rest
        if "reset" in given:
            scalars["v_reset"] = at_rest + self.link_unit * given["reset"]
        if "drop" in given:
            scalars["v_drop"] = self.link_unit * given["drop"]
        return {name: scalars[name] for name in self.scalar_names} | {"unit": unit}
