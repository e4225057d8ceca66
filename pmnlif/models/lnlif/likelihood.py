"""The L-NLIF's likelihood on one recording, as a function of its natural parameters."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import numpy as np

from pmnlif.data.arrays import Frames, Train
from pmnlif.data.recording import Recording
from pmnlif.design.term import Term
from pmnlif.inference.banded import Expand
from pmnlif.kernels.intervals import LogpAndGradients, interval_logp
from pmnlif.kernels.membrane import step_constants
from pmnlif.kernels.methods import closest_constraints
from pmnlif.models.complex_step import pull_back
from pmnlif.models.likelihood import Estimates, Likelihood, mean_current
from pmnlif.models.lnlif.driven import DrivenIntervals


class LNLIFLikelihood(Likelihood):
    """Computed by density evolution if `points` is zero, and otherwise by Genz's method."""

    def __init__(
        self, terms: Mapping[str, Term], recording: Recording, train: Train, start: str, points: int
    ) -> None:
        super().__init__(terms, recording, train, start)
        self.points, self.watched = points, np.ones(train.spikes.size, bool)

    def _whole_input(self, estimates: Estimates) -> np.ndarray:
        """Return `g v_leak + I` in the bins of the intervals' pieces."""
        constant = estimates["g"] * estimates["v_leak"] + mean_current(estimates, self.terms)
        return self.current(estimates)[self.intervals.bins] + constant

    def _step(self, membrane: Estimates) -> dict[str, Any]:
        decay, gain, noise = step_constants(membrane["g"], membrane["sigma"], self.dt)
        return {"decay": decay, "gain": gain, "noise": noise}

    def _kernel(
        self, current: np.ndarray, step: Estimates, v_reset: float, *, gradient: bool
    ) -> LogpAndGradients:
        pieces = self.intervals
        scalars = float(step["decay"]), float(step["noise"]), float(v_reset)
        drive, watched = step["gain"] * current, self.watched[pieces.bins]
        return interval_logp(
            drive, pieces.lengths, pieces.spiked, watched, *scalars, self.points, gradient
        )

    def pointwise(self, estimates: Estimates) -> np.ndarray:
        """Return each interval's log-probability."""
        current, step = self._whole_input(estimates), self._step(estimates)
        by_piece, *_ = self._kernel(current, step, estimates["v_reset"], gradient=False)
        return self.intervals.combine(by_piece)

    def drive(self, estimates: Estimates) -> tuple[np.ndarray, float, float, float]:
        """Return the drive in the pieces' bins, and the decay, the noise and the reset."""
        step = self._step(estimates)
        scalars = float(step["decay"]), float(step["noise"]), float(estimates["v_reset"])
        return step["gain"] * self._whole_input(estimates), *scalars

    def ending(self, estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
        """Return each interval's probability of lasting to its end, and of ending just there."""
        pieces, (drive, decay, noise, v_reset) = self.intervals, self.drive(estimates)
        silence = np.delete(drive, np.cumsum(pieces.lengths)[pieces.spiked] - 1)
        lengths, lasting = pieces.lengths - pieces.spiked, np.zeros(pieces.lengths.size)
        some, watched = lengths > 0, np.ones(silence.size, bool)
        lasting[some] = interval_logp(
            silence,
            lengths[some],
            np.zeros(some.sum(), bool),
            watched,
            decay,
            noise,
            v_reset,
            self.points,
            False,
        )[0]
        return np.exp(pieces.combine(lasting)), np.exp(self.pointwise(estimates))

    def _differentiate(self, estimates: Estimates) -> tuple[float, np.ndarray, dict[str, Any]]:
        pieces, current, step = self.intervals, self._whole_input(estimates), self._step(estimates)
        logp, d_drive, *by_piece = self._kernel(current, step, estimates["v_reset"], gradient=True)
        d_decay, d_noise, d_reset = (np.sum(pieces.sign * each) for each in by_piece)
        d_drive *= np.repeat(pieces.sign, pieces.lengths)
        d_step = {"decay": d_decay, "gain": np.sum(d_drive * current), "noise": d_noise}
        gradient = pull_back(self._step, {name: estimates[name] for name in ("g", "sigma")}, d_step)

        d_current = np.bincount(pieces.bins, step["gain"] * d_drive, pieces.train.spikes.size)
        d_constant = d_current.sum()
        gradient["g"] += d_constant * estimates["v_leak"]
        gradient |= {"mean": d_constant, "v_leak": d_constant * estimates["g"], "v_reset": d_reset}
        return float(np.sum(pieces.sign * logp)), d_current, gradient

    def in_current(self, estimates: Estimates, frames: Frames) -> Expand:
        """Return the log-likelihood as a function of a further current in each of `frames`."""
        drive, *scalars = self.drive(estimates)
        gain, pieces = float(self._step(estimates)["gain"]), self.intervals
        return DrivenIntervals(pieces, drive, gain, scalars, frames, estimates["g"])

    def by_density(self) -> Self:
        """Return the same likelihood, computed by density evolution."""
        exact = copy(self)
        exact.points = 0
        return exact

    def watching_closest(self, estimates: Estimates, count: int) -> Self:
        """Keep only the `count` constraints of each interval that matter most at `estimates`."""
        pieces, (drive, decay, _, v_reset), subset = (
            self.intervals,
            self.drive(estimates),
            copy(self),
        )
        closest = closest_constraints(drive, pieces.lengths, count, decay=decay, v_reset=v_reset)
        subset.watched = self.watched.copy()
        subset.watched[pieces.bins] = np.isin(pieces.bins, pieces.bins[closest])
        return subset
