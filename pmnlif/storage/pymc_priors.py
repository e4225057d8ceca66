"""The PyMC priors that a file can keep: common distributions with fixed parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RNGConsumerOp

# The arguments of `.dist`, in the order of the Op's parameters. Those with "1/" are reciprocals.
_ARGUMENTS = {
    "Beta": ("alpha", "beta"),
    "Cauchy": ("alpha", "beta"),
    "Exponential": ("scale",),
    "Gamma": ("alpha", "1/beta"),
    "HalfCauchy": ("beta",),
    "HalfNormal": (None, "sigma"),
    "InverseGamma": ("alpha", "beta"),
    "Laplace": ("mu", "b"),
    "LogNormal": ("mu", "sigma"),
    "Normal": ("mu", "sigma"),
    "StudentT": ("nu", "mu", "sigma"),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
    "Uniform": ("lower", "upper"),
}


def describe(prior: Any, where: str) -> dict[str, Any]:
    """Return the arguments of `rebuild`."""
    op = prior.owner.op
    name = next((name for name in _ARGUMENTS if isinstance(op, getattr(pm, name))), None)
    inputs = op.dist_params(prior.owner) if name else []
    if not name or any(
        x.owner and isinstance(x.owner.op, RNGConsumerOp) for x in ancestors(inputs)
    ):
        raise ValueError(
            f"{where} cannot be saved. A file keeps pn.priors, and these PyMC distributions with "
            f"fixed parameters: {', '.join(_ARGUMENTS)}. Draws alone keep with idata.to_netcdf."
        )
    arguments = {}
    for key, parameter in zip(_ARGUMENTS[name], inputs, strict=True):
        if key:
            value = np.array(parameter.eval(mode="FAST_COMPILE"), float)
            arguments[key.removeprefix("1/")] = 1 / value if key.startswith("1/") else value
    shape = tuple(prior.shape.eval(mode="FAST_COMPILE"))
    return {"name": name, "arguments": arguments, "shape": shape}


def rebuild(name: str, arguments: Mapping[str, Any], shape: tuple[int, ...]) -> Any:
    """Return the distribution."""
    if name not in _ARGUMENTS:
        raise ValueError(f"it holds an unknown distribution, {name!r}")
    return getattr(pm, name).dist(**arguments, shape=shape or None)
