"""Bayesian integrate-and-fire models of spike trains, on PyMC."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from pmnlif import priors
    from pmnlif.data import datasets
    from pmnlif.data.recording import Recording
    from pmnlif.design import basis, links, terms
    from pmnlif.design.matrices import design_matrix
    from pmnlif.design.sta import spike_triggered_average
    from pmnlif.distributions.intervals import interval_logp
    from pmnlif.distributions.noisy_lif import NoisyLIF
    from pmnlif.distributions.point_process import PointProcess
    from pmnlif.kernels.methods import closest_constraints
    from pmnlif.messages import DataWarning, FitWarning
    from pmnlif.models.fit import Fit
    from pmnlif.models.glm.model import GLM, IFGLM
    from pmnlif.models.lnlif.model import LNLIF
    from pmnlif.models.model import Model
    from pmnlif.selection import Selection, select_prior

__version__ = "0.1.0"

__all__ = [
    "GLM",
    "IFGLM",
    "LNLIF",
    "DataWarning",
    "Fit",
    "FitWarning",
    "Model",
    "NoisyLIF",
    "PointProcess",
    "Recording",
    "Selection",
    "basis",
    "closest_constraints",
    "datasets",
    "design_matrix",
    "interval_logp",
    "links",
    "priors",
    "select_prior",
    "spike_triggered_average",
    "terms",
]

# Names load on first use, since PyMC and numba take seconds to import.
_MODULES = {
    "basis": "design.basis",
    "datasets": "data.datasets",
    "links": "design.links",
    "priors": "priors",
    "terms": "design.terms",
}
_HOMES = {
    "GLM": "models.glm.model",
    "IFGLM": "models.glm.model",
    "LNLIF": "models.lnlif.model",
    "DataWarning": "messages",
    "Fit": "models.fit",
    "FitWarning": "messages",
    "Model": "models.model",
    "NoisyLIF": "distributions.noisy_lif",
    "PointProcess": "distributions.point_process",
    "Recording": "data.recording",
    "Selection": "selection",
    "closest_constraints": "kernels.methods",
    "design_matrix": "design.matrices",
    "interval_logp": "distributions.intervals",
    "select_prior": "selection",
    "spike_triggered_average": "design.sta",
}


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _import_module(f"pmnlif.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(_import_module(f"pmnlif.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'pmnlif' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
