"""`Fit`: a model at its MAP estimate."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pmnlif.data.arrays import check_recording
from pmnlif.data.recording import Recording
from pmnlif.data.spikes import UNNAMED
from pmnlif.design.term import Term
from pmnlif.design.volterra_term import VolterraTerm
from pmnlif.inference.mode import Mode
from pmnlif.messages import FitWarning, html_table, warn
from pmnlif.models.draws import RandomSeed, averaging_draws, posterior_draws
from pmnlif.models.likelihood import Likelihood
from pmnlif.models.simulation import simulate
from pmnlif.validation import FrozenDict, read_only

if TYPE_CHECKING:
    import pymc as pm

    from pmnlif.models.model import Model


_UNITS = {"g": "1/s", "sigma": "1/sqrt(s)", "tau_noise": "s", "frequency": "Hz", "recovery": ""}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """A MAP estimate with its Laplace approximation, as a model's `fit` returns it.

    Each parameter is an attribute: filters such as `fit.k` and `fit.h` are arrays over lag, and
    `fit.g`, `fit.b` and the like are numbers. If the model's `k` is a dict, so is `fit.k`.

    Attributes
    ----------
    model, unit, dt
        What was fitted, to which unit, in bins of how many seconds.
    estimates, sd : mapping
        Every parameter by name, and its standard deviation under the Laplace approximation.
    log_posterior : float
        The log of prior times likelihood at the MAP.
    converged : bool
        Whether the optimiser reached a mode.
    profile, rivals : pandas.DataFrame
        The highest log posterior at each `g` of a grid, and the other modes that were found.
    notes : tuple of str
        The warnings that fitting gave.
    posterior : xarray.DataTree or None
        The draws that were saved with the fit, or that `fit_population` made.
    """

    model: "Model"
    unit: Hashable
    dt: float
    estimates: Mapping[str, Any]
    sd: Mapping[str, Any]
    log_posterior: float
    converged: bool
    profile: pd.DataFrame
    rivals: pd.DataFrame
    notes: tuple[str, ...]
    posterior: xr.DataTree | None = None
    _terms: Mapping[str, Term]
    _mode: Mode
    _labels: tuple[str, ...]
    _free: tuple[str, ...]

    def __post_init__(self) -> None:
        for field in ("estimates", "sd"):
            frozen = {
                name: read_only(np.array(value)) if np.ndim(value) else float(value)
                for name, value in getattr(self, field).items()
            }
            object.__setattr__(self, field, FrozenDict(frozen))

    def __getattr__(self, name: str) -> Any:
        estimates = vars(self).get("estimates", {})  # absent while unpickling
        if name == "k" and estimates and isinstance(self.model.k, Mapping):
            return {key: estimates[f"k_{key}"] for key in self.model.k}
        if name not in estimates:
            raise AttributeError(f"Fit has no {name!r}. Its parameters are {list(estimates)}.")
        return estimates[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.estimates]

    @property
    def mode(self) -> pd.Series:
        """The Laplace approximation's centre, in the unconstrained variables of `model.build`."""
        return pd.Series(self._mode.x, index=self._labels, copy=True)

    @property
    def covariance(self) -> pd.DataFrame:
        """The Laplace approximation's covariance, over the same variables."""
        return pd.DataFrame(self._mode.covariance, self._labels, self._labels, copy=False)

    @property
    def lags(self) -> Mapping[str, np.ndarray]:
        """Each filter's lags in seconds, by name."""
        return {name: term.lags for name, term in self._terms.items()}

    def summary(self) -> pd.DataFrame:
        """Tabulate every parameter's estimate, standard deviation (0 if fixed) and unit."""
        rows = {}
        for name in sorted(self.estimates, key=lambda name: name in self._terms):
            term, unit = self._terms.get(name), self._unit_of(name)
            axes = [_label_axis(dim, term.coords[dim]) for dim in term.dims[name]] if term else []
            columns = np.ravel(self.estimates[name]), np.ravel(self.sd[name]), product(*axes)
            for value, sd, place in zip(*columns, strict=True):
                rows[f"{name}[{', '.join(place)}]" if place else name] = (value, sd, unit)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "sd", "unit"])

    def _unit_of(self, name: str) -> str:
        if name in _UNITS or name not in self._terms:
            return _UNITS.get(name, "")
        per = "per stimulus unit" if name[0] == "k" else ""
        squared = " squared" * isinstance(self._terms[name], VolterraTerm)
        return f"{self.model._current_unit} {per}{squared}".strip()

    def log_likelihood(
        self, recording: Recording, *, posterior: xr.DataTree | None = None
    ) -> xr.DataArray:
        """Return the log-probability of each interval of a recording, in nats.

        Given the `posterior` from `model.sample`, the probability is averaged over its draws.
        """
        likelihood = self._likelihood(recording)
        values, coords = self._pointwise(likelihood, posterior), likelihood.intervals.coords()
        return xr.DataArray(values, coords, "interval", "log_likelihood", likelihood.labels)

    def score(self, recording: Recording, *, posterior: xr.DataTree | None = None) -> float:
        """Return the bits per spike gained over the recording's own constant rate."""
        likelihood = self._likelihood(recording)
        likelihood.intervals.require_spikes("score")
        gain = self._pointwise(likelihood, posterior).sum() - likelihood.at_constant_rate()
        return float(gain / (likelihood.intervals.n_spikes * np.log(2)))

    def _pointwise(self, likelihood: Likelihood, posterior: xr.DataTree | None) -> np.ndarray:
        draws = averaging_draws(self, posterior)
        values = reduce(np.logaddexp, map(likelihood.pointwise, draws)) - np.log(len(draws))
        if impossible := np.isneginf(values).sum():
            warn(
                f"{impossible} spike(s) fall where the fitted rate is zero, so the score is -inf. "
                "A link such as 'softplus' never reaches zero.",
                FitWarning,
            )
        return values

    def simulate(
        self,
        recording: Recording,
        *,
        trials: int = 1,
        posterior: xr.DataTree | None = None,
        random_seed: RandomSeed = None,
        progressbar: bool = True,
    ) -> Recording:
        """Simulate `trials` responses to each trial of a recording's stimulus.

        This is `pn.simulate(fit, ...).recording`.
        """
        return simulate(
            self,
            recording,
            trials=trials,
            posterior=posterior,
            random_seed=random_seed,
            progressbar=progressbar,
        ).recording

    def build(self, recording: Recording) -> "pm.Model":
        """Return the PyMC model on another recording, standardised as in this fit's training.

        Posterior draws from the training data keep their meaning in it. They do not in
        `model.build`, which standardises by the recording that it is given.
        """
        model = self.model
        return model._graph(model._with_priors(self._terms, self._likelihood(recording)))

    def save(self, path: str | PathLike[str], *, posterior: xr.DataTree | None = None) -> None:
        """Write one netCDF file for `pn.load`, replacing any that is there, atomically.

        It holds the draws `posterior`, or else the fit's own if it has any. ArviZ opens those.
        What a file cannot keep is refused by name, before anything is written.
        """
        from pmnlif.storage.netcdf import write_fit  # which knows every family

        if posterior is not None:
            posterior_draws(self, posterior, 1)  # they must be of this fit
        fit = self if posterior is None else replace(self, posterior=posterior)
        write_fit(fit, Path(path).expanduser())

    def _check_bins(self, recording: Recording) -> None:
        check_recording(recording)
        if not np.isclose(recording.dt, self.dt, rtol=1e-9, atol=0):
            raise ValueError(
                f"The model was fitted with dt={self.dt:g}, but the recording has "
                f"dt={recording.dt:g}. Bin both alike."
            )

    def _unit_in(self, recording: Recording) -> Hashable:
        """Return what a recording calls this unit. A lone unit with no name matches any."""
        self._check_bins(recording)
        unnamed = recording.units == (UNNAMED,) or (
            self.unit == UNNAMED and len(recording.units) == 1
        )
        return recording._unit(None if unnamed else self.unit)

    def _likelihood(self, recording: Recording) -> Likelihood:
        return self.model._likelihood(self._terms, recording, self._unit_in(recording))

    def _repr_html_(self) -> str:
        rows = [("converged", "yes" if self.converged else "NO")]
        for name, value in self.estimates.items():
            if term := self._terms.get(name):
                lags = 1e3 * term.lags
                text = f"shape {value.shape}, at lags of {lags[0]:g} to {lags[-1]:g} ms"
            else:
                sd = self.sd[name]
                spread = f"± {sd:.2g}" if sd > 0 else "(held)" if sd == 0 else ""
                text = f"{value:.4g} {spread} {self._unit_of(name)}"
            rows.append((name, text))
        rows += [("note", note) for note in self.notes]
        return html_table(f"{type(self.model).__name__} fit to unit {self.unit}", rows)

    def __repr__(self) -> str:
        scalars = [f"{n}={v:.4g}" for n, v in self.estimates.items() if n not in self._terms]
        state = "" if self.converged else ", NOT CONVERGED"
        name = type(self.model).__name__
        return f"<Fit of {name} to unit {self.unit!r}: {', '.join(scalars)}{state}>"


def _label_axis(dim: str, labels: np.ndarray) -> list[str]:
    return [f"{label * 1e3:g} ms" if dim.endswith("_lag") else str(label) for label in labels]
