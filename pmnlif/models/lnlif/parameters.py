"""The L-NLIF's variables.

At a fixed `g` the log-likelihood is concave in noise units, so the variables live there. The
unit of voltage is what the noise spreads it by in one `TICK`. The unit of current moves it, in
one `TICK`, as far as the noise does. Correlated noise counts as the white noise that spreads
the voltage as widely in the long run.
"""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from pmnlif.design.term import Term
from pmnlif.kernels.membrane import step_constants
from pmnlif.kernels.methods import check_second
from pmnlif.models.grids import central_value
from pmnlif.models.parameters import LEAK_PRIOR, TICK, Parameters
from pmnlif.priors.blocks import Block, GammaBlock, NormalBlock

_GAP_PRIOR = (3.0, 10.0)
_SECOND_PRIORS = {
    "tau_noise": NormalBlock("log_tau_noise", math.log(0.005), 1.0),
    "frequency": NormalBlock("log_frequency", math.log(20.0), 1.0),
}


def current_unit(g: Any, dt: float, xp: ModuleType = np) -> Any:
    """Return the unit of current, over `sigma`.

    It is `1 / sqrt(TICK)` until `1/g` nears `dt`. Were it that throughout, a fast leak would
    narrow the weights' prior in effect, and the posterior would favour one for that alone.
    """
    _, gain, noise = step_constants(g, 1.0, dt, xp)
    return noise / gain * math.sqrt(dt / TICK)


def whiteness(g: Any, tau_noise: Any, xp: ModuleType = np) -> Any:
    """Return the equivalent white noise, over `sigma`."""
    return 1 / xp.sqrt(1 + g * tau_noise)


def default_blocks(anchor: str, second: str | None) -> dict[str, Block]:
    """Return the variable in noise units that stands for each free parameter of the membrane."""
    gap = GammaBlock("gap", *_GAP_PRIOR)
    blocks: dict[str, Block] = {"g": LEAK_PRIOR}
    if anchor == "v_reset":
        blocks |= {"sigma": gap, "v_leak": NormalBlock("offset", 0.0, 10.0)}
    else:
        blocks |= {"sigma": GammaBlock("leak_gap", *_GAP_PRIOR), "v_reset": gap}
    return blocks | ({second: _SECOND_PRIORS[second]} if second else {})


class LNLIFParameters(Parameters):
    """From noise units to the membrane's natural parameters."""

    def __init__(
        self,
        terms: Mapping[str, Term],
        dt: float,
        fixed: Mapping[str, Any],
        priors: Mapping[str, Any],
        anchor: str,
        second: str | None,
    ) -> None:
        """`second` names the parameter of a second state variable, if there is one."""
        defaults = default_blocks(anchor, second)
        self.anchor, self.anchor_gap = anchor, defaults["sigma"].name
        self.scalar_names = ("g", "sigma", "v_leak", "v_reset", *filter(None, [second]))
        super().__init__(terms, dt, {anchor: 0.0, **fixed}, priors, defaults)
        self.central_second: dict[str, float] = {}
        if second:
            block = self.block_of(second)
            self.central_second[second] = central_value(block) if block else fixed[second]
            check_second(second, self.central_second[second], dt)

    def _scalars(self, given: Mapping[str, Any], xp: ModuleType) -> dict[str, Any]:
        g, sigma, v_leak, v_reset = given["g"], *map(given.get, self.scalar_names[1:4])
        share = whiteness(g, given["tau_noise"], xp) if "tau_noise" in given else 1.0
        if sigma is None:
            sigma = (1 - given[self.anchor]) / (given[self.anchor_gap] * math.sqrt(TICK) * share)
        unit = share * sigma * current_unit(g, self.dt, xp)
        if v_reset is None:
            v_reset = 1 - given["gap"] * share * sigma * math.sqrt(TICK)
        if v_leak is None:
            # The offset is the net current at threshold, under the mean stimulus.
            v_leak = 1 + (unit * given["offset"] - self._mean_current(given, unit)) / g
        return {**given, "sigma": sigma, "v_leak": v_leak, "v_reset": v_reset, "unit": unit}
