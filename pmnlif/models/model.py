"""`Model`: what every family offers its user, and what it must supply in turn."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr

from pmnlif.data.arrays import check_recording
from pmnlif.data.recording import Recording
from pmnlif.design.basis import Basis
from pmnlif.design.laying import lay_term
from pmnlif.design.term import Term
from pmnlif.design.terms import Coupling, LastSpike, OnStimulus, name_terms
from pmnlif.messages import FitWarning, progress, warn
from pmnlif.models import interruption, report
from pmnlif.models.draws import RandomSeed
from pmnlif.models.fit import Fit
from pmnlif.models.likelihood import Estimates
from pmnlif.models.options import read_fixed, read_priors
from pmnlif.models.posterior import Posterior
from pmnlif.models.search import Search, search
from pmnlif.models.simulator import Dynamics
from pmnlif.signals import is_interruption
from pmnlif.threads import using
from pmnlif.validation import FrozenDict, one_of

if TYPE_CHECKING:
    import pymc as pm

    from pmnlif.inference.nuts import NutsOptions


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(ABC):
    """An encoding model, with the options that every family takes.

    Parameters
    ----------
    k : Basis, Filter or Volterra, or a dict of them, optional
        The stimulus filter. In a dict, the entry `name` gives the filter `k_name`, and reads the
        recording's stimulus of that name or else its only one.
    h : Basis or LastSpike, optional
        The filter on the unit's own spikes.
    coupling : Basis or Coupling, optional
        The filters on other units' spikes.
    fixed : dict, optional
        Values to hold, by name, in the units of a fit's estimates.
    priors : dict, optional
        By name, priors in place of the defaults: from `pn.priors`, or PyMC distributions made
        with `.dist()`. A filter's prior is on its standardised weights.
    start : "first_spike" or "reset"
        Whether the likelihood is conditional on each epoch's first spike, or begins with the
        epoch, as if just after a reset.
    """

    k: OnStimulus | Mapping[str, OnStimulus] | None = None
    h: Basis | LastSpike | None = None
    coupling: Basis | Coupling | None = None
    fixed: Mapping[str, Any] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)
    start: Literal["first_spike", "reset"] = "first_spike"

    _current_unit: ClassVar[str] = "1/s"

    def __post_init__(self) -> None:
        one_of("start", self.start, ("first_spike", "reset"))
        filters, stand_ins = list(name_terms(self.k, self.h, self.coupling)), self._stand_ins()
        arrays, scalars = self._other_parameters()
        fixed = read_fixed(self.fixed or {}, [*filters, *arrays], [*stand_ins, *scalars])
        priors = read_priors(self.priors or {}, filters, stand_ins, fixed)
        k = FrozenDict(self.k) if isinstance(self.k, Mapping) else self.k
        vars(self).update(k=k, fixed=FrozenDict(fixed), priors=FrozenDict(priors))

    def build(self, recording: Recording, *, unit: Hashable | None = None) -> "pm.Model":
        """Return the model of one unit as a plain PyMC model, with the observed train `spikes`."""
        return self._graph(self._posterior(recording, unit))

    def fit(
        self,
        recording: Recording,
        *,
        unit: Hashable | None = None,
        cores: int | None = None,
        progressbar: bool = True,
    ) -> Fit:
        """Return the MAP estimate for one unit, with its Laplace approximation.

        A `FitWarning` tells of a fit that did not converge, that the data leave open, or whose
        error bars are poor. If it is interrupted, as by Ctrl-C, it returns its best point so far,
        as not converged. `cores` is all of them by default, and does not change the result.
        """
        with using(cores):
            return self._fit_until_interrupted(
                self._unsettled(*self._prepare(recording, unit)), progressbar
            )

    def sample(
        self,
        recording: Recording,
        *,
        unit: Hashable | None = None,
        draws: int = 1000,
        tune: int = 200,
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

        options = NutsOptions(draws, tune, chains, cores, target_accept, progressbar)
        with using(cores):
            rng, posterior = np.random.default_rng(random_seed), self._posterior(recording, unit)
            fit = self._fit(posterior, progressbar, judge_laplace=False)
            return self._sample(posterior, fit, options, rng)

    def _sample(
        self, posterior: Posterior, fit: Fit, options: "NutsOptions", rng: np.random.Generator
    ) -> xr.DataTree:
        from pmnlif.models.sampling import sample_posterior

        tree = sample_posterior(posterior, fit._mode, options, rng)
        tree["posterior"].attrs["map_log_posterior"] = fit.log_posterior
        return tree

    def _fit_until_interrupted(self, posterior: Posterior, progressbar: bool) -> Fit:
        points = interruption.BestPoints()
        try:
            return self._fit(replace(posterior, on_point=points).settled(), progressbar)
        except (KeyboardInterrupt, SystemError) as error:
            if not (is_interruption(error) and points.by_likelihood):
                raise
        found, free = points.best(posterior), posterior.parameters.free
        sd = {
            name: np.full(np.shape(value), np.nan if name in free else 0.0)
            for name, value in found.estimates.items()
        }
        return self._result(posterior, found, sd, (interruption.NOTE,))

    def _fit(self, posterior: Posterior, progressbar: bool, *, judge_laplace: bool = True) -> Fit:
        with progress("Fitting", show=progressbar, unit="gradients") as bar:
            posterior = replace(posterior, on_evaluation=bar.update)
            found = search(posterior)
            sd = report.standard_deviations(posterior, found.mode)
            notes = tuple(report.caveats(posterior, found, sd))
            if judge_laplace:
                notes += tuple(report.laplace_caveats(posterior, found, sd))
        return self._result(posterior, found, sd, notes)

    def _result(
        self, posterior: Posterior, found: Search, sd: Estimates, notes: tuple[str, ...]
    ) -> Fit:
        for note in notes:
            warn(note, FitWarning)
        return Fit(
            model=self,
            unit=posterior.likelihood.intervals.train.unit,
            dt=posterior.likelihood.dt,
            estimates=found.estimates,
            sd=sd,
            log_posterior=found.value,
            converged=found.converged,
            profile=report.leak_table(posterior, found.profile),
            rivals=report.leak_table(posterior, found.rivals),
            notes=notes,
            _terms=posterior.parameters.terms,
            _mode=found.mode,
            _labels=tuple(posterior.parameters.prior.labels),
            _free=tuple(posterior.parameters.free),
        )

    def _prepare(self, recording: Recording, unit: Hashable | None) -> tuple[dict[str, Term], Any]:
        """Return the terms and the likelihood for a fit."""
        check_recording(recording)
        unit = recording._unit(unit)
        terms = self._terms(recording, unit)
        likelihood = self._likelihood(terms, recording, unit)
        if {*terms, *self._stand_ins()} - self.fixed.keys():
            likelihood.intervals.require_spikes("fit")
        return terms, likelihood

    def _posterior(self, recording: Recording, unit: Hashable | None) -> Posterior:
        return self._with_priors(*self._prepare(recording, unit))

    def _with_priors(self, terms: Mapping[str, Term], likelihood: Any) -> Posterior:
        return self._unsettled(terms, likelihood).settled()

    def _graph(self, posterior: Posterior) -> "pm.Model":
        from pmnlif.models.graph import model_graph  # fitting needs no PyMC

        return model_graph(self, posterior)

    def _for_decoding(self, start: Any) -> Self:
        """Return the same cell with another `start`, under its most exact likelihood."""
        return replace(self, start=start)

    def _terms(self, recording: Recording, unit: Hashable) -> dict[str, Term]:
        named = name_terms(self.k, self.h, self.coupling)
        return {name: lay_term(name, given, recording, unit) for name, given in named.items()}

    @abstractmethod
    def _stand_ins(self) -> dict[str, str]:
        """Name the standardised variable that stands for each scalar that can be fitted."""

    @abstractmethod
    def _other_parameters(self) -> tuple[list[str], list[str]]:
        """Name any further arrays and scalars that can be fixed, but take no prior."""

    @abstractmethod
    def _likelihood(
        self, terms: Mapping[str, Term], recording: Recording, unit: Hashable | None
    ) -> Any:
        """Return the family's `Likelihood` of a unit in a recording."""

    @abstractmethod
    def _unsettled(self, terms: Mapping[str, Term], likelihood: Any) -> Posterior:
        """Return the family's posterior, before any search has run."""

    @abstractmethod
    def _observe(self, cell: Estimates, likelihood: Any, arguments: dict[str, Any]) -> None:
        """Add the family's distribution, named `spikes`, to the PyMC model in context.

        `arguments` are those that every train takes. Their `current` leaves out the mean current.
        """

    @abstractmethod
    def _dynamics(self, estimates: Estimates, terms: Mapping[str, Term], dt: float) -> Dynamics:
        """Return how the cell steps through one bin, for the simulator."""
