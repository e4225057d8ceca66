"""`Fit`: a model at its MAP estimate."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import xlogy

from pmnlif.data.arrays import check_recording, with_trains
from pmnlif.data.recording import Recording
from pmnlif.data.spikes import UNNAMED
from pmnlif.design.terms import Term
from pmnlif.messages import FitWarning, warn
from pmnlif.validation import FrozenDict, read_only, whole_number

if TYPE_CHECKING:
    from pmnlif.models.lnlif.likelihood import Likelihood
    from pmnlif.models.lnlif.model import LNLIF

type RandomSeed = int | Sequence[int] | np.random.Generator | None

_UNITS = {"g": "1/s", "sigma": "1/sqrt(s)", "k": "1/s per stimulus unit", "h": "1/s"}
_RUNAWAY_BINS = 100  # spikes in a row


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """A MAP estimate with its Laplace approximation, as a model's `fit` returns it.

    Each parameter is an attribute: `fit.k` and `fit.h` are arrays over lag, and `fit.g`,
    `fit.sigma`, `fit.v_leak` and `fit.v_reset` are numbers. Voltage is in thresholds.

    Attributes
    ----------
    model, unit, dt
        What was fitted, to which unit, in bins of how many seconds.
    estimates, sd : mapping
        Every parameter by name, and its standard deviation under the Laplace approximation.
    mode : pandas.Series
    covariance : pandas.DataFrame
        The Laplace approximation itself, over the unconstrained variables of `model.build`.
    log_posterior : float
        The log density of those variables at the mode, up to the evidence.
    converged : bool
        Whether the optimiser reached a mode.
    profile, rivals : pandas.DataFrame
        The highest log posterior at each `g` of a grid, and the other modes that were found.
    notes : tuple of str
        The warnings that fitting gave.
    """

    model: "LNLIF"
    unit: Hashable
    dt: float
    estimates: Mapping[str, Any]
    sd: Mapping[str, Any]
    mode: pd.Series
    covariance: pd.DataFrame
    log_posterior: float
    converged: bool
    profile: pd.DataFrame
    rivals: pd.DataFrame
    notes: tuple[str, ...]
    _terms: Mapping[str, Term]

    def __post_init__(self) -> None:
        for field in ("estimates", "sd"):
            frozen = {
                name: read_only(np.array(value)) if np.ndim(value) else float(value)
                for name, value in getattr(self, field).items()
            }
            object.__setattr__(self, field, FrozenDict(frozen))

    def __getattr__(self, name: str) -> Any:
        estimates = vars(self).get("estimates", {})  # absent while unpickling
        if name not in estimates:
            raise AttributeError(f"Fit has no {name!r}. Its parameters are {list(estimates)}.")
        return estimates[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.estimates]

    @property
    def lags(self) -> Mapping[str, np.ndarray]:
        """Each filter's lags in seconds, by name."""
        return {name: term.lags for name, term in self._terms.items()}

    def summary(self) -> pd.DataFrame:
        """Tabulate every parameter's estimate, standard deviation (0 if fixed) and unit."""
        rows = {}
        for name in sorted(self.estimates, key=lambda name: name in self._terms):
            values, sd = np.asarray(self.estimates[name]), np.asarray(self.sd[name])
            for index in np.ndindex(values.shape):
                label = name
                if index:
                    lag = f"{self._terms[name].lags[index[0]] * 1e3:g} ms"
                    label = f"{name}[{', '.join([lag, *map(str, index[1:])])}]"
                rows[label] = (values[index], sd[index], _UNITS.get(name, ""))
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "sd", "unit"])

    def log_likelihood(self, recording: Recording) -> xr.DataArray:
        """Return the log-probability of each interval of a recording, in nats."""
        likelihood = self._likelihood(recording)
        values = likelihood.pointwise(self.estimates)
        return xr.DataArray(values, likelihood.intervals.coords(), "interval", "log_likelihood")

    def score(self, recording: Recording) -> float:
        """Return the bits per spike gained over the recording's own constant rate."""
        likelihood = self._likelihood(recording)
        likelihood.intervals.require_spikes("score")
        spikes, bins = likelihood.intervals.n_spikes, likelihood.intervals.n_bins
        constant = xlogy(spikes, spikes / bins) + xlogy(bins - spikes, 1 - spikes / bins)
        return float((likelihood.pointwise(self.estimates).sum() - constant) / (spikes * np.log(2)))

    def simulate(
        self, recording: Recording, *, trials: int = 1, random_seed: RandomSeed = None
    ) -> Recording:
        """Simulate `trials` responses to each trial of a recording's stimulus.

        No recorded spike is used: a held-out part's past is simulated too. Spikes lie at the
        middle of their bins, and the recording's trials repeat in their order.
        """
        self._check_bins(recording)
        rng = np.random.default_rng(random_seed)
        draws = self.model._simulate(self.estimates, self._terms, recording, rng)
        trains = [np.flatnonzero(train) for train in islice(draws, whole_number("trials", trials))]
        span = _RUNAWAY_BINS - 1
        if runaways := sum(np.any(bins[span:] - bins[:-span] == span) for bins in trains):
            warn(
                f"{runaways} of {trials} simulations ran away, with a spike in each of "
                f"{_RUNAWAY_BINS} bins in a row. Either h excites the cell too much, or the "
                "stimulus is far stronger than the one it was fitted to.",
                FitWarning,
            )
        return with_trains(recording, self.unit, trains)

    def _check_bins(self, recording: Recording) -> None:
        check_recording(recording)
        if not np.isclose(recording.dt, self.dt, rtol=1e-9, atol=0):
            raise ValueError(
                f"The model was fitted with dt={self.dt:g}, but the recording has "
                f"dt={recording.dt:g}. Bin both alike."
            )

    def _likelihood(self, recording: Recording) -> "Likelihood":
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
