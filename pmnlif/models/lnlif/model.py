"""`LNLIF`: the model that users hold."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from pmnlif.data.arrays import binary_train
from pmnlif.data.recording import Recording
from pmnlif.design.term import Term
from pmnlif.kernels.membrane import second_order_units, step_constants
from pmnlif.kernels.methods import check_refractory, choose_method, kernel_points, refractory_bins
from pmnlif.kernels.second_order.step import real_step
from pmnlif.kernels.simulation import CONTINUOUS, CORRELATED, RESONANT, THRESHOLD
from pmnlif.models.likelihood import Estimates, mean_current
from pmnlif.models.lnlif.likelihood import LNLIFLikelihood
from pmnlif.models.lnlif.parameters import LNLIFParameters, default_blocks
from pmnlif.models.lnlif.posterior import LNLIFPosterior
from pmnlif.models.lnlif.second_order import SecondOrderLikelihood
from pmnlif.models.lnlif.threshold import ThresholdLikelihood
from pmnlif.models.model import Model
from pmnlif.models.simulator import Dynamics
from pmnlif.validation import one_of, whole_number

_NEEDS = {"tau_noise": "noise='correlated'", "frequency": "membrane='resonant'"}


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
    threshold : "binned" or "continuous"
        Whether threshold is watched at the end of each bin, or all the time.
    refractory : float
        The shortest interval between spikes, in seconds, rounded down to whole bins. The voltage
        stays at `v_reset` until the bin in which the cell may spike again.
    noise : "white" or "correlated"
        Correlated noise is an Ornstein-Uhlenbeck current that spikes do not reset. It adds the
        scalar `tau_noise`, in seconds.
    membrane : "leaky" or "resonant"
        A resonant one answers a pulse with `exp(-g t) cos(2 pi frequency t)`. It adds the scalar
        `frequency`, in Hz.
    strategy : "direct" or "coarse-to-fine"
        Whether the search starts on the full likelihood, or first ascends Genz's with ever more
        constraints.
    method : "density" or "genz", optional
        How an interval's probability is computed. The default is density evolution, which is
        exact and faster. Correlated noise and resonance need Genz's method, and default to it.
    points : int, optional
        The number of Genz's points: a power of two, 256 by default.
    constraints : int, optional
        With Genz's method, fit and sample with only this many bins of each interval: those
        closest to threshold at the exact MAP. That biases the likelihood upwards.
    """

    anchor: Literal["v_reset", "v_leak"] = "v_reset"
    threshold: Literal["binned", "continuous"] = "binned"
    refractory: float = 0.0
    noise: Literal["white", "correlated"] = "white"
    membrane: Literal["leaky", "resonant"] = "leaky"
    strategy: Literal["direct", "coarse-to-fine"] = "direct"
    method: Literal["density", "genz"] | None = None
    points: int | None = None
    constraints: int | None = None

    def __post_init__(self) -> None:
        one_of("anchor", self.anchor, ("v_reset", "v_leak"))
        one_of("noise", self.noise, ("white", "correlated"))
        one_of("membrane", self.membrane, ("leaky", "resonant"))
        one_of("strategy", self.strategy, ("direct", "coarse-to-fine"))
        subset = None if self.strategy == "direct" else "strategy='coarse-to-fine'"
        method = choose_method(
            self.method,
            self.threshold,
            correlated=self.noise == "correlated",
            resonant=self.membrane == "resonant",
            subset=subset if self.constraints is None else "constraints=",
        )
        kernel_points(method, self.points)
        vars(self).update(method=method, refractory=check_refractory(self.refractory))
        if self.constraints is not None:
            whole_number("constraints", self.constraints)
            if self.method != "genz":
                raise ValueError("constraints applies to method='genz' only.")
        if isinstance(self.priors, Mapping) and self.anchor in self.priors:
            raise ValueError(
                f"{self.anchor} is held, since spikes fix the voltage only up to shift and scale. "
                "To fit it, hold the other potential with anchor=."
            )
        for name, option in _NEEDS.items():
            given = (each for each in (self.fixed, self.priors) if isinstance(each, Mapping))
            if name != self._second and any(name in each for each in given):
                raise ValueError(f"{name} is a parameter only with {option}.")
        super().__post_init__()
        for name in ("v_reset", self.anchor):
            if self.fixed.get(name, 0.0) >= 1:
                raise ValueError(f"fixed[{name!r}] must lie below the threshold, which is 1.")

    @property
    def _second(self) -> str | None:
        """The name of the second state variable's parameter, if there is one."""
        if self.noise == "correlated":
            return "tau_noise"
        return "frequency" if self.membrane == "resonant" else None

    def _stand_ins(self) -> dict[str, str]:
        blocks = default_blocks(self.anchor, self._second)
        return {name: block.name for name, block in blocks.items()}

    def _other_parameters(self) -> tuple[list[str], list[str]]:
        return [], [self.anchor]

    def _likelihood(
        self, terms: Mapping[str, Term], recording: Recording, unit: Hashable | None
    ) -> ThresholdLikelihood:
        points, train = kernel_points(str(self.method), self.points), binary_train(recording, unit)
        shared = (
            terms,
            recording,
            train,
            self.start,
            points,
            refractory_bins(self.refractory, train.dt),
        )
        if self._second:
            return SecondOrderLikelihood(*shared, second=self._second)
        return LNLIFLikelihood(*shared, continuous=self.threshold == "continuous")

    def _unsettled(
        self, terms: Mapping[str, Term], likelihood: ThresholdLikelihood
    ) -> LNLIFPosterior:
        return LNLIFPosterior(
            LNLIFParameters(
                terms, likelihood.dt, self.fixed, self.priors, self.anchor, self._second
            ),
            likelihood,
            coarse_to_fine=self.strategy == "coarse-to-fine",
            constraints=self.constraints,
        )

    def _for_decoding(self, start: Any) -> Self:
        points = self.points if self._second else None
        return replace(self, start=start, method=None, points=points, constraints=None)

    def _observe(
        self, cell: Estimates, likelihood: ThresholdLikelihood, arguments: dict[str, Any]
    ) -> None:
        import pymc as pm  # fitting needs no PyMC

        from pmnlif.distributions.noisy_lif import NoisyLIF

        watched, current = likelihood.watched, arguments.pop("current")
        NoisyLIF(
            "spikes",
            current=current + mean_current(cell, likelihood.terms),
            **arguments,
            **{name: cell[name] for name in (*self._stand_ins(), self.anchor)},
            refractory=self.refractory,
            threshold=self.threshold,
            method=self.method,
            points=self.points,
            watched=None if watched.all() else pm.Data("watched", watched),
        )

    def _dynamics(self, estimates: Estimates, terms: Mapping[str, Term], dt: float) -> Dynamics:
        mean, v_reset = mean_current(estimates, terms), estimates["v_reset"]
        bins = refractory_bins(self.refractory, dt)
        if self._second:
            cell, resonant = second_order_units(estimates, dt), self._second == "frequency"
            return Dynamics(
                RESONANT if resonant else CORRELATED,
                0.0,
                cell["gain"],
                v_reset,
                noise=dt / cell["gain"],
                constant=cell["constant"] + mean,
                refractory=bins,
                step=tuple(real_step(resonant, float(cell["leak"]), float(cell["second"]))),
            )
        decay, gain, noise = step_constants(estimates["g"], estimates["sigma"], dt)
        rule = CONTINUOUS if self.threshold == "continuous" else THRESHOLD
        constant = estimates["g"] * estimates["v_leak"] + mean
        return Dynamics(rule, decay, gain, v_reset, noise=noise, constant=constant, refractory=bins)
