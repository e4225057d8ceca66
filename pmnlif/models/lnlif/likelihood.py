"""The L-NLIF on one recording, as a function of its natural parameters."""

from collections.abc import Hashable, Iterator, Mapping
from copy import copy
from typing import Any, Self

import numpy as np

from pmnlif.data.arrays import binary_train, bins_by_epoch, stimulus_frames
from pmnlif.data.recording import Recording
from pmnlif.design.inputs import Input, SpikeInput, StimulusInput
from pmnlif.design.terms import Term
from pmnlif.kernels.intervals import LogpAndGradients, interval_logp
from pmnlif.kernels.membrane import simulate_lif, step_constants
from pmnlif.kernels.methods import closest_constraints
from pmnlif.models.complex_step import pull_back
from pmnlif.models.intervals import Intervals

type Estimates = Mapping[str, Any]


def _input_without_history(
    estimates: Estimates, terms: Mapping[str, Term], inputs: Mapping[str, Input], n_bins: int
) -> np.ndarray:
    """Return `g v_leak + I` in each bin, leaving out `h`."""
    current = np.full(n_bins, estimates["g"] * estimates["v_leak"])
    if "k" in terms:
        current += inputs["k"].current(estimates["k"]) + np.sum(estimates["k"] * terms["k"].mean)
    return current


def _stimulus_inputs(terms: Mapping[str, Term], recording: Recording) -> dict[str, Input]:
    return {"k": StimulusInput.of(terms["k"], stimulus_frames(recording))} if "k" in terms else {}


class Likelihood:
    """Calls the kernels directly. A test holds it equal to the graph that `build` makes."""

    def __init__(
        self,
        terms: Mapping[str, Term],
        recording: Recording,
        unit: Hashable | None,
        *,
        start: str,
        points: int,
    ) -> None:
        train = binary_train(recording, unit)
        self.terms, self.points, self.dt = terms, points, train.dt
        self.intervals = Intervals.of(train, start)
        self.watched = np.ones(self.intervals.bins.size, bool)
        self.inputs = _stimulus_inputs(terms, recording)
        if "h" in terms:
            self.inputs["h"] = SpikeInput(train.spikes, train.lengths, len(terms["h"].lags))

    def current(self, estimates: Estimates) -> np.ndarray:
        """Return `g v_leak + I` in the bins of the intervals' pieces."""
        n_bins = self.intervals.train.spikes.size
        current = _input_without_history(estimates, self.terms, self.inputs, n_bins)
        if "h" in self.terms:
            current += self.inputs["h"].current(estimates["h"])
        return current[self.intervals.bins]

    def _step(self, membrane: Estimates) -> dict[str, Any]:
        decay, gain, noise = step_constants(membrane["g"], membrane["sigma"], self.dt)
        return {"decay": decay, "gain": gain, "noise": noise}

    def _kernel(
        self, current: np.ndarray, step: Estimates, v_reset: float, *, gradient: bool
    ) -> LogpAndGradients:
        pieces = self.intervals
        scalars = float(step["decay"]), float(step["noise"]), float(v_reset)
        drive = step["gain"] * current
        return interval_logp(
            drive, pieces.lengths, pieces.spiked, self.watched, *scalars, self.points, gradient
        )

    def pointwise(self, estimates: Estimates) -> np.ndarray:
        """Return each interval's log-probability."""
        current, step = self.current(estimates), self._step(estimates)
        by_piece, *_ = self._kernel(current, step, estimates["v_reset"], gradient=False)
        return self.intervals.combine(by_piece)

    def with_gradient(self, estimates: Estimates) -> tuple[float, dict[str, Any]]:
        """Return the log-likelihood, and its gradient in every parameter."""
        pieces, current, step = self.intervals, self.current(estimates), self._step(estimates)
        logp, d_drive, *by_piece = self._kernel(current, step, estimates["v_reset"], gradient=True)
        d_decay, d_noise, d_reset = (np.sum(pieces.sign * each) for each in by_piece)
        d_drive *= np.repeat(pieces.sign, pieces.lengths)
        d_step = {"decay": d_decay, "gain": np.sum(d_drive * current), "noise": d_noise}
        gradient = pull_back(self._step, {name: estimates[name] for name in ("g", "sigma")}, d_step)

        d_current = np.bincount(pieces.bins, step["gain"] * d_drive, pieces.train.spikes.size)
        d_constant = d_current.sum()
        gradient["g"] += d_constant * estimates["v_leak"]
        gradient |= {"v_leak": d_constant * estimates["g"], "v_reset": d_reset}
        for name, source in self.inputs.items():
            gradient[name] = source.pullback(d_current) + d_constant * self.terms[name].mean
        return float(np.sum(pieces.sign * logp)), gradient

    def by_density(self) -> Self:
        """Return the same likelihood, computed by density evolution."""
        exact = copy(self)
        exact.points = 0
        return exact

    def watch_closest(self, estimates: Estimates, count: int) -> None:
        """Keep only the `count` constraints of each interval that matter most at `estimates`."""
        pieces, step = self.intervals, self._step(estimates)
        closest = closest_constraints(
            step["gain"] * self.current(estimates),
            pieces.lengths,
            count,
            decay=step["decay"],
            v_reset=estimates["v_reset"],
        )
        # Two pieces of one interval must agree about the bins that they share.
        self.watched = np.isin(pieces.bins, pieces.bins[closest])


def simulate(
    estimates: Estimates,
    terms: Mapping[str, Term],
    recording: Recording,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Yield spike trains over the recording's bins, context included. No recorded spike is used."""
    lengths = bins_by_epoch(recording)
    decay, gain, noise = step_constants(estimates["g"], estimates["sigma"], recording.dt)
    inputs = _stimulus_inputs(terms, recording)
    drive = gain * _input_without_history(estimates, terms, inputs, lengths.sum())
    after_spike = gain * estimates.get("h", np.zeros(1))
    while True:
        noisy_drive = drive + noise * rng.standard_normal(drive.size)
        yield simulate_lif(noisy_drive, after_spike, lengths, decay, estimates["v_reset"])
