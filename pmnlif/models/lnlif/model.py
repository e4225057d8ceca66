"""`LNLIF`: the model that users hold."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from pmnlif.data.arrays import binary_train
from pmnlif.data.recording import Recording
from pmnlif.design.term import Term
from pmnlif.kernels.membrane import step_constants
from pmnlif.kernels.methods import kernel_points
from pmnlif.kernels.simulation import THRESHOLD
from pmnlif.models.likelihood import Estimates, mean_current
from pmnlif.models.lnlif.likelihood import LNLIFLikelihood
from pmnlif.models.lnlif.parameters import LNLIFParameters, default_blocks
from pmnlif.models.lnlif.posterior import LNLIFPosterior
from pmnlif.models.model import Model
from pmnlif.models.search import search
from pmnlif.models.simulator import Dynamics
from pmnlif.validation import one_of, whole_number


@dataclass(frozen=True, kw_only=True, eq=False)
class LNLIF(Model):
    """A linear filter that drives a noisy leaky integrate-and-fire cell.

    The voltage follows `dV = (-g (V - v_leak) + I) dt + sigma dW`, spikes at 1 and resets to
    `v_reset`. The current `I` is the stimulus filtered by `k`, plus `h` after each spike.

    Parameters
    ----------
    k, h, coupling, fixed, priors, start
        As in `Model`. The scalars are `g`, `sigma`, `v_leak` and `v_reset`.
    anchor : "v_reset" or "v_leak"
        The potential that is held at 0. Spikes fix the voltage only up to shift and scale.
    method : "density" or "genz"
        How an interval's probability is computed. Density evolution is exact and faster.
    points : int, optional
        The number of Genz's points: a power of two, 256 by default.
    constraints : int, optional
        With Genz's method, fit and sample with only this many bins of each interval: those
        closest to threshold at the exact MAP. That biases the likelihood upwards.
    """

    anchor: Literal["v_reset", "v_leak"] = "v_reset"
    method: Literal["density", "genz"] = "density"
    points: int | None = None
    constraints: int | None = None

    def __post_init__(self) -> None:
        one_of("anchor", self.anchor, ("v_reset", "v_leak"))
        kernel_points(self.method, self.points)
        if self.constraints is not None:
            whole_number("constraints", self.constraints)
            if self.method != "genz":
                raise ValueError("constraints applies to method='genz' only.")
        if isinstance(self.priors, Mapping) and self.anchor in self.priors:
            raise ValueError(
                f"{self.anchor} is held, since spikes fix the voltage only up to shift and scale. "
                "To fit it, hold the other potential with anchor=."
            )
        super().__post_init__()
        for name in ("v_reset", self.anchor):
            if self.fixed.get(name, 0.0) >= 1:
                raise ValueError(f"fixed[{name!r}] must lie below the threshold, which is 1.")

    def _stand_ins(self) -> dict[str, str]:
        return {name: block.name for name, block in default_blocks(self.anchor).items()}

    def _other_parameters(self) -> tuple[list[str], list[str]]:
        return [], [self.anchor]

    def _likelihood(
        self, terms: Mapping[str, Term], recording: Recording, unit: Hashable | None
    ) -> LNLIFLikelihood:
        points = kernel_points(self.method, self.points)
        return LNLIFLikelihood(terms, recording, binary_train(recording, unit), self.start, points)

    def _with_priors(
        self, terms: Mapping[str, Term], likelihood: LNLIFLikelihood
    ) -> LNLIFPosterior:
        parameters = LNLIFParameters(terms, likelihood.dt, self.fixed, self.priors, self.anchor)
        if self.constraints is None:
            return LNLIFPosterior(parameters, likelihood)
        # Far from the exact mode the voltage could cross threshold unseen, so stay near it.
        exact = search(LNLIFPosterior(parameters, likelihood.by_density()))
        subset = likelihood.watching_closest(exact.estimates, self.constraints)
        return LNLIFPosterior(parameters, subset, near=exact.mode)

    def _for_decoding(self, start: Any) -> Self:
        return replace(self, start=start, method="density", points=None, constraints=None)

    def _observe(
        self, cell: Estimates, likelihood: LNLIFLikelihood, arguments: dict[str, Any]
    ) -> None:
        import pymc as pm  # fitting needs no PyMC

        from pmnlif.distributions.noisy_lif import NoisyLIF

        watched, current = likelihood.watched, arguments.pop("current")
        NoisyLIF(
            "spikes",
            current=current + mean_current(cell, likelihood.terms),
            **arguments,
            **{name: cell[name] for name in LNLIFParameters.scalar_names},
            method=self.method,
            points=self.points,
            constraints=None if watched.all() else pm.Data("constraints", watched),
        )

    def _dynamics(self, estimates: Estimates, terms: Mapping[str, Term], dt: float) -> Dynamics:
        decay, gain, noise = step_constants(estimates["g"], estimates["sigma"], dt)
        constant = estimates["g"] * estimates["v_leak"] + mean_current(estimates, terms)
        return Dynamics(
            THRESHOLD, decay, gain, estimates["v_reset"], noise=noise, constant=constant
        )
