"""`GLM` and `IFGLM`: the point-process models that users hold."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pmnlif.data.arrays import binary_train, counted_train
from pmnlif.data.recording import Recording
from pmnlif.design.basis import Lags
from pmnlif.design.links import LinkLike, as_link
from pmnlif.design.spike_terms import HistoryTerm
from pmnlif.design.term import Term
from pmnlif.kernels.simulation import BERNOULLI, POISSON
from pmnlif.models.glm.likelihood import GLMLikelihood, about_rest, per_bin, scalars_of
from pmnlif.models.glm.parameters import GLMParameters, default_blocks
from pmnlif.models.glm.posterior import GLMPosterior
from pmnlif.models.likelihood import Estimates
from pmnlif.models.model import Model
from pmnlif.models.simulator import Dynamics
from pmnlif.validation import one_of, positive_number

_MOST_AGES = 1000


@dataclass(frozen=True, kw_only=True, eq=False)
class _PointProcessModel(Model):
    link: LinkLike = "exp"
    likelihood: Literal["poisson", "bernoulli"] = "poisson"

    def __post_init__(self) -> None:
        one_of("likelihood", self.likelihood, ("poisson", "bernoulli"))
        vars(self).update(link=as_link(self.link))
        super().__post_init__()

    @property
    def _reset_name(self) -> str | None:
        """The name of the integrator's parameter for a spike, if there is an integrator."""
        return None

    def _stand_ins(self) -> dict[str, str]:
        return {name: block.name for name, block in default_blocks(self._reset_name).items()}

    def _other_parameters(self) -> tuple[list[str], list[str]]:
        return [], []

    def _likelihood(
        self, terms: Mapping[str, Term], recording: Recording, unit: Hashable | None
    ) -> GLMLikelihood:
        bernoulli = self.likelihood == "bernoulli"
        train = binary_train(recording, unit) if bernoulli else counted_train(recording, unit)
        return GLMLikelihood(terms, recording, train, self.start, as_link(self.link), bernoulli)

    def _unsettled(self, terms: Mapping[str, Term], likelihood: GLMLikelihood) -> GLMPosterior:
        parameters = GLMParameters(
            terms, likelihood.dt, self.fixed, self.priors, likelihood.link, self._reset_name
        )
        return GLMPosterior(parameters, likelihood)

    def _observe(
        self, cell: Estimates, likelihood: GLMLikelihood, arguments: dict[str, Any]
    ) -> None:
        from pmnlif.distributions.point_process import PointProcess  # fitting needs no PyMC

        PointProcess(
            "spikes",
            **arguments,
            **about_rest(scalars_of(cell, likelihood.terms)),
            link=self.link,
            likelihood=self.likelihood,
            recovery=cell.get("recovery"),
        )

    def _dynamics(self, estimates: Estimates, terms: Mapping[str, Term], dt: float) -> Dynamics:
        step = per_bin(scalars_of(estimates, terms), dt)
        # The IF-GLM's voltage is V, and a GLM's is all that its link is given.
        shift = step["b"] - (estimates["b"] if self._reset_name else 0.0)
        rule = BERNOULLI if self.likelihood == "bernoulli" else POISSON
        return Dynamics(rule, **step, link=as_link(self.link), voltage_shift=shift)


@dataclass(frozen=True, kw_only=True, eq=False)
class GLM(_PointProcessModel):
    """The point-process GLM, with the rate `link(b + I)` in spikes per second.

    `I` is the stimulus filtered by `k`, plus `h` after each spike, plus any coupling. Without
    `h` this is the linear-nonlinear-Poisson (LNP) model.

    Parameters
    ----------
    k, h, coupling, fixed, priors, start
        As in `Model`. The one scalar is `b`.
    link : "exp", "softplus", "exp-linear" or "rectifier", a `Link`, or a function
        A function of your own is checked to be convex and log-concave.
    likelihood : "poisson" or "bernoulli"
        Counts, or at most one spike a bin with probability `1 - exp(-rate dt)`. Compare with an
        `LNLIF` under "bernoulli".
    recovery : float, optional
        A window in seconds. For that long after the last spike, the rate is multiplied by a
        fitted `recovery` function, with a value for each bin.
    """

    recovery: float | None = None

    _current_unit = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.recovery is not None:
            positive_number("recovery", self.recovery)
        if np.any(self.fixed.get("recovery", 1.0) < 0):
            raise ValueError("fixed['recovery'] multiplies a rate, so it cannot be negative.")

    def _other_parameters(self) -> tuple[list[str], list[str]]:
        return [] if self.recovery is None else ["recovery"], []

    def _terms(self, recording: Recording, unit: Hashable) -> dict[str, Term]:
        terms, dt = super()._terms(recording, unit), recording.dt
        if self.recovery is not None:
            if not 1 <= (ages := round(self.recovery / dt)) <= _MOST_AGES:
                raise ValueError(
                    f"recovery={self.recovery:g} s is {ages:,} bins, and must be 1 to "
                    f"{_MOST_AGES:,}. Give it in seconds. For a longer history, use "
                    "h=pn.terms.LastSpike(basis)."
                )
            terms["recovery"] = HistoryTerm(
                name="recovery",
                waveforms=Lags(ages).matrix(dt),
                step=dt,
                first_lag=1,
                last_only=True,
            )
        return terms


@dataclass(frozen=True, kw_only=True, eq=False)
class IFGLM(_PointProcessModel):
    """A GLM with a noiseless leaky integrator before its link.

    The rate is `link(b + V)`, where `dV/dt = -g V + I` and `I` is as in `GLM`.

    Parameters
    ----------
    k, h, coupling, fixed, priors, start
        As in `Model`. The scalars are `b`, `g`, and `v_reset` or `v_drop`.
    link, likelihood
        As in `GLM`.
    reset : "value" or "subtract"
        A spike sets `V` to `v_reset`, or lowers it by `v_drop`. An epoch starts from `v_reset`,
        or from rest under the mean stimulus.
    """

    reset: Literal["value", "subtract"] = "value"

    def __post_init__(self) -> None:
        one_of("reset", self.reset, ("value", "subtract"))
        super().__post_init__()

    @property
    def _reset_name(self) -> str:
        return "v_reset" if self.reset == "value" else "v_drop"
