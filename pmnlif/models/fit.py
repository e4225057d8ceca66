"""`Fit`: a model at its MAP estimate."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pmnlif.data.arrays import check_recording, with_trains
from pmnlif.data.recording import Recording
from pmnlif.data.spikes import UNNAMED
from pmnlif.design.term import Term
from pmnlif.inference.mode import Mode
from pmnlif.messages import FitWarning, warn
from pmnlif.models.likelihood import Likelihood
from pmnlif.validation import FrozenDict, read_only, whole_number

if TYPE_CHECKING:
    import pymc as pm

    from pmnlif.models.model import Model

type RandomSeed = int | Sequence[int] | np.random.Generator | None

_UNITS = {"g": "1/s", "sigma": "1/sqrt(s)", "recovery": ""}
_RUNAWAY_BINS = 100  # spikes in a row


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
    _terms: Mapping[str, Term]
    _mode: Mode
    _labels: tuple[str, ...]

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
        return f"{self.model._current_unit} {'per stimulus unit' if name[0] == 'k' else ''}".strip()

    def log_likelihood(self, recording: Recording) -> xr.DataArray:
        """Return the log-probability of each interval of a recording, in nats."""
        likelihood = self._likelihood(recording)
        values = likelihood.pointwise(self.estimates)
        return xr.DataArray(values, likelihood.intervals.coords(), "interval", "log_likelihood")

    def score(self, recording: Recording) -> float:
        """Return the bits per spike gained over the recording's own constant rate."""
        likelihood = self._likelihood(recording)
        likelihood.intervals.require_spikes("score")
        by_interval = likelihood.pointwise(self.estimates)
        if impossible := np.isneginf(by_interval).sum():
            warn(
                f"{impossible} spike(s) fall where the fitted rate is zero, so the score is -inf. "
                "A link such as 'softplus' never reaches zero.",
                FitWarning,
            )
        gain = by_interval.sum() - likelihood.at_constant_rate()
        return float(gain / (likelihood.intervals.n_spikes * np.log(2)))

    def simulate(
        self, recording: Recording, *, trials: int = 1, random_seed: RandomSeed = None
    ) -> Recording:
        """Simulate `trials` responses to each trial of a recording's stimulus.

        None of the unit's recorded spikes is used: a held-out part's past is simulated too. Coupled
        units keep theirs. Spikes are spread evenly within their bins, and the recording's trials
        repeat in their order.
        """
        self._check_bins(recording)
        rng = np.random.default_rng(random_seed)
        draws = self.model._simulate(self.estimates, self._terms, recording, rng)
        trains, runaways, span = [], 0, _RUNAWAY_BINS - 1
        for counts in islice(draws, whole_number("trials", trials)):
            bins = np.flatnonzero(counts)
            trains.append(np.repeat(bins, counts[bins]))
            runaways += bool(np.any(bins[span:] - bins[:-span] == span))
        if runaways:
            warn(
                f"{runaways} of {trials} simulations ran away, with a spike in each of "
                f"{_RUNAWAY_BINS} bins in a row. Either h excites the cell too much, or the "
                "stimulus is far stronger than the one it was fitted to.",
                FitWarning,
            )
        sources = [source for term in self._terms.values() for source in term.sources]
        return with_trains(recording, self.unit, trains, sources)

    def build(self, recording: Recording) -> "pm.Model":
        """Return the PyMC model on another recording, standardised as in this fit's training.

        Posterior draws from the training data keep their meaning in it. They do not in
        `model.build`, which standardises by the recording that it is given.
        """
        model = self.model
        return model._graph(model._with_priors(self._terms, self._likelihood(recording)))

    def _check_bins(self, recording: Recording) -> None:
        check_recording(recording)
        if not np.isclose(recording.dt, self.dt, rtol=1e-9, atol=0):
            raise ValueError(
                f"The model was fitted with dt={self.dt:g}, but the recording has "
                f"dt={recording.dt:g}. Bin both alike."
            )

    def _likelihood(self, recording: Recording) -> Likelihood:
        self._check_bins(recording)
        unnamed = recording.units == (UNNAMED,) or (
            self.unit == UNNAMED and len(recording.units) == 1
        )
        return self.model._likelihood(self._terms, recording, None if unnamed else self.unit)

    def __repr__(self) -> str:
        scalars = [f"{n}={v:.4g}" for n, v in self.estimates.items() if n not in self._terms]
        state = "" if self.converged else ", NOT CONVERGED"
        name = type(self.model).__name__
        return f"<Fit of {name} to unit {self.unit!r}: {', '.join(scalars)}{state}>"


def _label_axis(dim: str, labels: np.ndarray) -> list[str]:
    return [f"{label * 1e3:g} ms" if dim.endswith("_lag") else str(label) for label in labels]
