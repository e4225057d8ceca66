"""The L-NLIF's free variables, their priors, and the natural parameters that they give.

At a fixed `g` the log-likelihood is concave in noise units, so the variables live there. The
unit of voltage is what the noise spreads it by in one `TICK`. The unit of current moves it, in
one `TICK`, as far as the noise does.
"""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from pmnlif.design.terms import Term
from pmnlif.kernels.membrane import step_constants
from pmnlif.models.complex_step import pull_back
from pmnlif.priors.blocks import Block, GammaBlock, NormalBlock
from pmnlif.priors.joint import JointPrior

TICK = 0.001  # seconds
MEMBRANE = ("g", "sigma", "v_leak", "v_reset")

_WEIGHT_SD = {"k": 3.0, "h": 10.0}
_DEFAULT_PRIORS: dict[str, Block] = {
    "log_g": NormalBlock("log_g", -math.log(0.010), 1.0),
    "gap": GammaBlock("gap", 3.0, 10.0),
    "leak_gap": GammaBlock("leak_gap", 3.0, 10.0),
    "offset": NormalBlock("offset", 0.0, 10.0),
}


def current_unit(g: Any, dt: float, xp: ModuleType = np) -> Any:
    """Return the unit of current, over `sigma`.

    It is `1 / sqrt(TICK)` until `1/g` nears `dt`. Were it that throughout, a fast leak would
    narrow the weights' prior in effect, and the posterior would favour one for that alone.
    """
    _, gain, noise = step_constants(g, 1.0, dt, xp)
    return noise / gain * math.sqrt(dt / TICK)


def stand_ins(anchor: str) -> dict[str, str]:
    """Name the variable in noise units that stands for each free parameter of the membrane."""
    if anchor == "v_reset":
        return {"g": "log_g", "sigma": "gap", "v_leak": "offset"}
    return {"g": "log_g", "sigma": "leak_gap", "v_reset": "gap"}


class Parameters:
    """The map from free variables to natural parameters, for arrays and tensors alike."""

    def __init__(
        self,
        terms: Mapping[str, Term],
        dt: float,
        anchor: str,
        fixed: Mapping[str, Any],
        priors: Mapping[str, Any],
    ) -> None:
        self.terms, self.dt, self.anchor = terms, dt, anchor
        self.fixed = {anchor: 0.0, **fixed}
        self.free = [name for name in (*terms, *MEMBRANE) if name not in self.fixed]
        blocks: list[Block] = []
        for name, term in terms.items():
            if name in fixed:
                if fixed[name].shape != term.shape:
                    raise ValueError(
                        f"fixed[{name!r}] has shape {fixed[name].shape}, but the basis and the "
                        f"recording call for {term.shape}: a value for each lag."
                    )
            elif name in priors:
                blocks.append(_user_block(f"{name}_weights", priors[name], term.weight_shape))
            else:
                blocks.append(
                    NormalBlock(f"{name}_weights", 0.0, _WEIGHT_SD[name], term.weight_shape)
                )
        for name, stand_in in stand_ins(anchor).items():
            if name not in fixed:
                own = next((key for key in (name, stand_in) if key in priors), None)
                blocks.append(
                    _user_block(own, priors[own], ()) if own else _DEFAULT_PRIORS[stand_in]
                )
        self.prior = JointPrior(blocks)

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The axes of every variable that has any."""
        return {name: axes for term in self.terms.values() for name, axes in term.dims.items()}

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The labels along those axes."""
        return {name: at for term in self.terms.values() for name, at in term.coords.items()}

    def _membrane(self, scalars: Mapping[str, Any], xp: ModuleType = np) -> dict[str, Any]:
        """Return the membrane's parameters, and the `unit` of current."""
        given = {**self.fixed, **scalars}
        g = given["g"] if "g" in given else xp.exp(given["log_g"])
        sigma = given.get("sigma")
        if sigma is None:
            distance = given[stand_ins(self.anchor)["sigma"]]
            sigma = (1 - given[self.anchor]) / (distance * math.sqrt(TICK))
        unit = sigma * current_unit(g, self.dt, xp)
        v_leak, v_reset = given.get("v_leak"), given.get("v_reset")
        if v_reset is None:
            v_reset = 1 - given["gap"] * sigma * math.sqrt(TICK)
        if v_leak is None:
            # The offset is the net current at threshold, under the mean stimulus.
            mean_current = given["mean_input"] * (1 if "k" in self.fixed else unit)
            v_leak = 1 + (unit * given["offset"] - mean_current) / g
        return {"g": g, "sigma": sigma, "v_leak": v_leak, "v_reset": v_reset, "unit": unit}

    def _split(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the free filters in noise units, and the scalars that the membrane takes."""
        filters = {
            name: term.expand(values[f"{name}_weights"])
            for name, term in self.terms.items()
            if name not in self.fixed
        }
        scalars = {name: value for name, value in values.items() if not name.endswith("_weights")}
        k = filters.get("k", self.fixed.get("k"))
        scalars["mean_input"] = 0.0 if k is None else (k * self.terms["k"].mean).sum()
        return filters, scalars

    def natural(self, values: Mapping[str, Any], xp: ModuleType = np) -> dict[str, Any]:
        """Return every natural parameter, fixed ones included."""
        filters, scalars = self._split(values)
        membrane = self._membrane(scalars, xp)
        known = self.fixed | membrane | {name: membrane["unit"] * f for name, f in filters.items()}
        return {name: known[name] for name in (*self.terms, *MEMBRANE)}

    def pull_back(self, values: Mapping[str, Any], d_natural: Mapping[str, Any]) -> dict[str, Any]:
        """Turn a gradient in the natural parameters into one in the free variables."""
        filters, scalars = self._split(values)
        d_membrane = {name: d_natural[name] for name in MEMBRANE}
        d_membrane["unit"] = sum(np.sum(d_natural[name] * f) for name, f in filters.items())
        gradient, unit = (
            pull_back(self._membrane, scalars, d_membrane),
            self._membrane(scalars)["unit"],
        )
        for name in filters:
            term = self.terms[name]
            d_filter = unit * d_natural[name] + gradient["mean_input"] * term.mean
            gradient[f"{name}_weights"] = term.project(d_filter)
        return gradient

    @property
    def leak_block(self) -> Block | None:
        """The variable that sets `g`, unless `g` is fixed."""
        return self.prior.blocks.get("g") or self.prior.blocks.get("log_g")


def _user_block(name: str, distribution: Any, shape: tuple[int, ...]) -> Block:
    from pmnlif.priors.pymc_block import PyMCBlock  # a fit with default priors needs no PyMC

    return PyMCBlock(name, distribution, shape)
