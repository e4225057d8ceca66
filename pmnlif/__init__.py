"""Bayesian integrate-and-fire models of spike trains, on PyMC."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from pmnlif import basis, datasets, io, links, plots, priors, stimulus_priors, terms
    from pmnlif.checks.comparison import compare, compare_loo
    from pmnlif.checks.predictive import predictive_check
    from pmnlif.checks.rescaling import TimeRescaling, time_rescaling
    from pmnlif.data.recording import Recording
    from pmnlif.decoding.decode import decode
    from pmnlif.decoding.decoded import Decoded
    from pmnlif.decoding.linear import decode_linear
    from pmnlif.decoding.reconstruction import Reconstruction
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
    from pmnlif.models.lnlif.voltage import hidden_voltage, voltage_density
    from pmnlif.models.model import Model
    from pmnlif.models.simulation import Simulation, simulate
    from pmnlif.population.fitting import fit_population
    from pmnlif.population.result import Population, load_population
    from pmnlif.selection import Selection, select_prior
    from pmnlif.storage.netcdf import load

__version__ = "0.1.0"

__all__ = [
    "GLM",
    "IFGLM",
    "LNLIF",
    "DataWarning",
    "Decoded",
    "Fit",
    "FitWarning",
    "Model",
    "NoisyLIF",
    "PointProcess",
    "Population",
    "Reconstruction",
    "Recording",
    "Selection",
    "Simulation",
    "TimeRescaling",
    "basis",
    "closest_constraints",
    "compare",
    "compare_loo",
    "datasets",
    "decode",
    "decode_linear",
    "design_matrix",
    "fit_population",
    "hidden_voltage",
    "interval_logp",
    "io",
    "links",
    "load",
    "load_population",
    "plots",
    "predictive_check",
    "priors",
    "select_prior",
    "simulate",
    "spike_triggered_average",
    "stimulus_priors",
    "terms",
    "time_rescaling",
    "voltage_density",
]

# Names load on first use, since PyMC and numba take seconds to import.
_HOMES = {
    "DataWarning": "messages",
    "Decoded": "decoding.decoded",
    "Fit": "models.fit",
    "FitWarning": "messages",
    "GLM": "models.glm.model",
    "IFGLM": "models.glm.model",
    "LNLIF": "models.lnlif.model",
    "Model": "models.model",
    "NoisyLIF": "distributions.noisy_lif",
    "PointProcess": "distributions.point_process",
    "Population": "population.result",
    "Reconstruction": "decoding.reconstruction",
    "Recording": "data.recording",
    "Selection": "selection",
    "Simulation": "models.simulation",
    "TimeRescaling": "checks.rescaling",
    "closest_constraints": "kernels.methods",
    "compare": "checks.comparison",
    "compare_loo": "checks.comparison",
    "decode": "decoding.decode",
    "decode_linear": "decoding.linear",
    "design_matrix": "design.matrices",
    "fit_population": "population.fitting",
    "hidden_voltage": "models.lnlif.voltage",
    "interval_logp": "distributions.intervals",
    "load": "storage.netcdf",
    "load_population": "population.result",
    "predictive_check": "checks.predictive",
    "select_prior": "selection",
    "simulate": "models.simulation",
    "spike_triggered_average": "design.sta",
    "time_rescaling": "checks.rescaling",
    "voltage_density": "models.lnlif.voltage",
}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(_import_module(f"pmnlif.{_HOMES[name]}"), name)
    if name in __all__:
        return _import_module(f"pmnlif.{name}")
    raise AttributeError(f"module 'pmnlif' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
