"""Bayesian integrate-and-fire models of spike trains, on PyMC."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from pmnlif.data import datasets
    from pmnlif.data.recording import Recording
    from pmnlif.design import basis
    from pmnlif.design.inputs import design_matrix
    from pmnlif.distributions.intervals import interval_logp
    from pmnlif.distributions.noisy_lif import NoisyLIF
    from pmnlif.kernels.methods import closest_constraints
    from pmnlif.messages import DataWarning, FitWarning
    from pmnlif.models.fit import Fit
    from pmnlif.models.lnlif.model import LNLIF

__version__ = "0.1.0"

__all__ = [
    "LNLIF",
    "DataWarning",
    "Fit",
    "FitWarning",
    "NoisyLIF",
    "Recording",
    "basis",
    "closest_constraints",
    "datasets",
    "design_matrix",
    "interval_logp",
]

# Names load on first use, since PyMC and numba take seconds to import.
_MODULES = {"basis": "design.basis", "datasets": "data.datasets"}
_HOMES = {
    "LNLIF": "models.lnlif.model",
    "DataWarning": "messages",
    "Fit": "models.fit",
    "FitWarning": "messages",
    "NoisyLIF": "distributions.noisy_lif",
    "Recording": "data.recording",
    "closest_constraints": "kernels.methods",
    "design_matrix": "design.inputs",
    "interval_logp": "distributions.intervals",
}


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _import_module(f"pmnlif.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(_import_module(f"pmnlif.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'pmnlif' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
