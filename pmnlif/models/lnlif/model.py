"""`LNLIF`: the model that users hold."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pmnlif.data.arrays import check_recording, stimulus_frames
from pmnlif.data.recording import Recording
from pmnlif.design.basis import Basis
from pmnlif.design.terms import Term, history_term, stimulus_term
from pmnlif.kernels.methods import kernel_points
from pmnlif.messages import FitWarning, progress, warn
from pmnlif.models.fit import Fit, RandomSeed
from pmnlif.models.lnlif import report
from pmnlif.models.lnlif.likelihood import Estimates, Likelihood, simulate
from pmnlif.models.lnlif.options import read_fixed, read_priors
from pmnlif.models.lnlif.parameters import Parameters
from pmnlif.models.lnlif.posterior import Posterior, Search
from pmnlif.validation import FrozenDict, one_of, whole_number

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True, eq=False)
class LNLIF:
    """A linear filter that drives a noisy leaky integrate-and-fire cell.

    The voltage follows `dV = (-g (V - v_leak) + I) dt + sigma dW`, spikes at 1 and resets to
    `v_reset`. The current `I` is the stimulus filtered by `k`, plus `h` after each spike.

    Parameters
    ----------
    k, h : Basis, optional
        The bases of the stimulus filter and of the after-spike current. None leaves one out.
    anchor : "v_reset" or "v_leak"
        The potential that is held at 0. Spikes fix the voltage only up to shift and scale.
    fixed : dict, optional
        Values to hold, by name: `k` and `h` as filters over lag, `g`, `sigma`, `v_leak`, `v_reset`.
    priors : dict, optional
        PyMC distributions, made with `.dist()`, in place of the default priors. Those on `g`,
        `sigma`, `v_leak` and `v_reset` are in natural units. Those on `k` and `h` are on the basis
        weights in noise units, as are `log_g`, `gap`, `leak_gap` and `offset`.
    start : "first_spike" or "reset"
        Whether the likelihood is conditional on each epoch's first spike, or the epoch begins
        at `v_reset`.
    method : "density" or "genz"
        How an interval's probability is computed. Density evolution is exact and faster.
    points : int, optional
        The number of Genz's points: a power of two, 256 by default.
    constraints : int, optional
        With Genz's method, fit and sample with only this many bins of each interval: those
        closest to threshold at the exact MAP. That biases the likelihood upwards.
    """

    k: Basis | None = None
    h: Basis | None = None
    anchor: Literal["v_reset", "v_leak"] = "v_reset"
    fixed: Mapping[str, Any] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)
    start: Literal["first_spike", "reset"] = "first_spike"
    method: Literal["density", "genz"] = "density"
    points: int | None = None
    constraints: int | None = None

    def __post_init__(self) -> None:
        filters = [name for name in ("k", "h") if getattr(self, name) is not None]
        for name in filters:
            if not isinstance(getattr(self, name), Basis):
                raise TypeError(
                    f"{name} must be a basis, such as pn.basis.Lags(20) or pn.basis.Matrix(array). "
                    f"To hold the filter at known values, add fixed={{{name!r}: values}}."
                )
        one_of("anchor", self.anchor, ("v_reset", "v_leak"))
        one_of("start", self.start, ("first_spike", "reset"))
        kernel_points(self.method, self.points)
        if self.constraints is not None:
            whole_number("constraints", self.constraints)
            if self.method != "genz":
                raise ValueError("constraints applies to method='genz' only.")
        fixed = read_fixed(self.fixed or {}, filters, self.anchor)
        priors = read_priors(self.priors or {}, filters, self.anchor, fixed)
        object.__setattr__(self, "fixed", FrozenDict(fixed))
        object.__setattr__(self, "priors", FrozenDict(priors))

    def build(self, recording: Recording, *, unit: Hashable | None = None) -> "pm.Model":
        """Return the model of one unit as a plain PyMC model, with the observed train `spikes`."""
        from pmnlif.models.lnlif.graph import build_graph  # fitting needs no PyMC

        return build_graph(self._posterior(recording, unit), self.start)

    def fit(
        self, recording: Recording, *, unit: Hashable | None = None, progressbar: bool = True
    ) -> Fit:
        """Return the MAP estimate for one unit, with its Laplace approximation.

        A `FitWarning` tells of a fit that did not converge, or that the data leave open.
        """
        posterior = self._posterior(recording, unit)
        search, notes = _search(posterior, progressbar)
        best, labels = search.best, posterior.parameters.prior.labels
        return Fit(
            model=self,
            unit=posterior.likelihood.intervals.train.unit,
            dt=recording.dt,
            estimates=posterior.estimates(best.x),
            sd=report.standard_deviations(posterior, best),
            mode=pd.Series(best.x, index=labels),
            covariance=pd.DataFrame(best.covariance, index=labels, columns=labels),
            log_posterior=best.value,
            converged=best.converged,
            profile=report.leak_table(posterior, search.profile),
            rivals=report.leak_table(posterior, search.rivals),
            notes=notes,
            _terms=posterior.parameters.terms,
        )

    def sample(
        self,
        recording: Recording,
        *,
        unit: Hashable | None = None,
        draws: int = 1000,
        tune: int = 400,
        chains: int = 2,
        cores: int | None = None,
        target_accept: float = 0.9,
        random_seed: RandomSeed = None,
        progressbar: bool = True,
    ) -> xr.DataTree:
        """Draw from one unit's posterior with NUTS, preconditioned by the Laplace approximation.

        The options are those of `pm.sample`. The result's groups are `posterior` (the free natural
        parameters, and the variables of `build`), `sample_stats`, `log_likelihood` (by interval)
        and `observed_data`. A `FitWarning` tells of chains that cannot be trusted.
        """
        from pmnlif.inference.nuts import NutsOptions  # nutpie and ArviZ are slow to import
        from pmnlif.models.sampling import sample_posterior

        options = NutsOptions(draws, tune, chains, cores, target_accept, progressbar)
        rng, posterior = np.random.default_rng(random_seed), self._posterior(recording, unit)
        search, _ = _search(posterior, progressbar)
        return sample_posterior(posterior, search.best, options, rng)

    def _posterior(self, recording: Recording, unit: Hashable | None) -> Posterior:
        check_recording(recording)
        terms = {}
        if self.k is not None:
            terms["k"] = stimulus_term("k", self.k, stimulus_frames(recording))
        if self.h is not None:
            terms["h"] = history_term("h", self.h, recording.dt)
        likelihood = self._likelihood(terms, recording, unit)
        likelihood.intervals.require_spikes("fit")
        parameters = Parameters(terms, recording.dt, self.anchor, self.fixed, self.priors)
        if self.constraints is None:
            return Posterior(parameters, likelihood)
        exact = Posterior(parameters, likelihood.by_density())
        mode = exact.search().best
        likelihood.watch_closest(exact.estimates(mode.x), self.constraints)
        return Posterior(parameters, likelihood, mode)

    def _likelihood(
        self, terms: Mapping[str, Term], recording: Recording, unit: Hashable | None
    ) -> Likelihood:
        points = kernel_points(self.method, self.points)
        return Likelihood(terms, recording, unit, start=self.start, points=points)

    def _simulate(
        self,
        estimates: Estimates,
        terms: Mapping[str, Term],
        recording: Recording,
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        return simulate(estimates, terms, recording, rng)


def _search(posterior: Posterior, progressbar: bool) -> tuple[Search, tuple[str, ...]]:
    with progress("Fitting", show=progressbar, unit="gradients") as bar:
        search = posterior.search(bar.update)
    notes = tuple(report.caveats(posterior, search))
    for note in notes:
        warn(note, FitWarning)
    return search, notes
