"""The L-NLIF's likelihood on one recording, as a function of its natural parameters."""

from typing import Any, Self

import numpy as np

from pmnlif.data.arrays import Frames
from pmnlif.inference.banded import Expand
from pmnlif.kernels.intervals import LogpAndGradients, interval_logp
from pmnlif.kernels.membrane import step_constants
from pmnlif.kernels.methods import closest_constraints
from pmnlif.models.complex_step import pull_back
from pmnlif.models.likelihood import Estimates, mean_current
from pmnlif.models.lnlif.driven import DrivenIntervals
from pmnlif.models.lnlif.threshold import ThresholdLikelihood


class LNLIFLikelihood(ThresholdLikelihood):
    """That of a leaky membrane in white noise, whose intervals are independent."""

    def __init__(self, *shared: Any, continuous: bool) -> None:
        super().__init__(*shared)
        self.continuous = continuous

    def _whole_input(self, estimates: Estimates) -> np.ndarray:
        """Return `g v_leak + I` in the bins of the intervals' pieces."""
        constant = estimates["g"] * estimates["v_leak"] + mean_current(estimates, self.terms)
        return self.current(estimates)[self.free.bins] + constant

    def _step(self, membrane: Estimates) -> dict[str, Any]:
        decay, gain, noise = step_constants(membrane["g"], membrane["sigma"], self.dt)
        return {"decay": decay, "gain": gain, "noise": noise}

    def _kernel(
        self, current: np.ndarray, step: Estimates, v_reset: float, *, gradient: bool
    ) -> LogpAndGradients:
        pieces = self.free
        scalars = float(step["decay"]), float(step["noise"]), float(v_reset)
        drive, watched = step["gain"] * current, self.watched[pieces.bins]
        return interval_logp(
            drive,
            pieces.lengths,
            pieces.spiked,
            watched,
            *scalars,
            self.points,
            self.continuous,
            gradient,
        )

    def pointwise(self, estimates: Estimates) -> np.ndarray:
        """Return each interval's log-probability."""
        current, step = self._whole_input(estimates), self._step(estimates)
        by_piece, *_ = self._kernel(current, step, estimates["v_reset"], gradient=False)
        return self.free.combine(by_piece)

    def drive(self, estimates: Estimates) -> tuple[np.ndarray, float, float, float]:
        """Return the drive in the pieces' bins, and the decay, the noise and the reset."""
        step = self._step(estimates)
        scalars = float(step["decay"]), float(step["noise"]), float(estimates["v_reset"])
        return step["gain"] * self._whole_input(estimates), *scalars

    def ending(self, estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
        """Return each interval's probability of lasting to its end, and of ending just there."""
        pieces, (drive, decay, noise, v_reset) = self.free, self.drive(estimates)
        silence = np.delete(drive, np.cumsum(pieces.lengths)[pieces.spiked] - 1)
        lengths, watched = pieces.lengths - pieces.spiked, np.ones(silence.size, bool)
        flags, options = np.zeros(lengths.size, bool), (self.points, self.continuous, False)
        lasting = interval_logp(silence, lengths, flags, watched, decay, noise, v_reset, *options)[
            0
        ]
        return np.exp(pieces.combine(lasting)), np.exp(self.pointwise(estimates))

    def _differentiate(self, estimates: Estimates) -> tuple[float, np.ndarray, dict[str, Any]]:
        pieces, current, step = self.free, self._whole_input(estimates), self._step(estimates)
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
        gain, pieces = float(self._step(estimates)["gain"]), self.free
        return DrivenIntervals(
            pieces, drive, gain, scalars, self.continuous, frames, estimates["g"]
        )

    def watching_closest(self, estimates: Estimates, count: int, points: int) -> Self:
        """Keep the `count` constraints of each interval that matter most, for Genz's method."""
        pieces, (drive, decay, _, v_reset) = self.free, self.drive(estimates)
        lengths, subset = pieces.lengths[pieces.lengths > 0], self.with_points(points)
        closest = closest_constraints(drive, lengths, count, decay=decay, v_reset=v_reset)
        subset.watched, subset.continuous = self.watched.copy(), False
        subset.watched[pieces.bins] = np.isin(pieces.bins, pieces.bins[closest])
        return subset
