"""The L-NLIF's likelihood on one recording, as a function of its natural parameters."""

from typing import Any, Self

import numpy as np

from pmnlif.data.arrays import Frames, ages
from pmnlif.inference.banded import Expand
from pmnlif.kernels.intervals import LogpAndGradients, interval_logp
from pmnlif.kernels.membrane import net_at_restart, restart_share, step_constants
from pmnlif.kernels.methods import closest_constraints
from pmnlif.models.complex_step import pull_back
from pmnlif.models.likelihood import Estimates, mean_current
from pmnlif.models.lnlif.driven import DrivenIntervals, Restarts
from pmnlif.models.lnlif.threshold import ThresholdLikelihood


class LNLIFLikelihood(ThresholdLikelihood):
    """That of a leaky membrane in white noise, whose intervals are independent."""

    def __init__(self, *shared: Any, continuous: bool) -> None:
        super().__init__(*shared)
        self.continuous, train = continuous, self.free.train
        # The first free bin after each spike, if the voltage restarts within a bin.
        self.restarts = np.empty(0, int)
        if continuous:
            lag = self.dead + 1
            later = np.flatnonzero(train.spikes[:-lag]) + lag
            self.restarts = later[ages(train.lengths)[later] >= lag]

    def _step(self, membrane: Estimates) -> dict[str, Any]:
        decay, gain, noise = step_constants(membrane["g"], membrane["sigma"], self.dt)
        return {
            "decay": decay,
            "gain": gain,
            "noise": noise,
            "share": restart_share(decay, self.refractory) if self.continuous else 0.0,
        }

    def restarted(self, current: np.ndarray, estimates: Estimates, bins: np.ndarray) -> np.ndarray:
        """Add the leak's and the mean current to `current`, and restart at `bins`.

        Returns the net current there, from before.
        """
        current += estimates["g"] * estimates["v_leak"] + mean_current(estimates, self.terms)
        if not bins.size:
            return np.empty(0)
        net = net_at_restart(current, estimates, self.refractory)[bins]
        current[bins] += self._step(estimates)["share"] * net
        return net

    def _whole_input(self, estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
        """Return `g v_leak + I` in the pieces' bins, and the net current at the restarts."""
        current = self.current(estimates)
        net = self.restarted(current, estimates, self.restarts)
        return self.free.in_pieces.take(current), net

    def _kernel(
        self, current: np.ndarray, step: Estimates, v_reset: float, *, gradient: bool
    ) -> LogpAndGradients:
        pieces = self.free
        scalars = float(step["decay"]), float(step["noise"]), float(v_reset)
        drive, watched = step["gain"] * current, pieces.in_pieces.take(self.watched)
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
        current, step = self._whole_input(estimates)[0], self._step(estimates)
        by_piece, *_ = self._kernel(current, step, estimates["v_reset"], gradient=False)
        return self.free.combine(by_piece)

    def drive(self, estimates: Estimates) -> tuple[np.ndarray, float, float, float]:
        """Return the drive in the pieces' bins, and the decay, the noise and the reset."""
        step = self._step(estimates)
        scalars = float(step["decay"]), float(step["noise"]), float(estimates["v_reset"])
        return step["gain"] * self._whole_input(estimates)[0], *scalars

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
        pieces, (current, net), step = (
            self.free,
            self._whole_input(estimates),
            self._step(estimates),
        )
        logp, d_drive, *by_piece = self._kernel(current, step, estimates["v_reset"], gradient=True)
        d_decay, d_noise, d_reset = (pieces.sign @ each for each in by_piece)
        if pieces.sign.min(initial=1) < 0:
            d_drive *= np.repeat(pieces.sign, pieces.lengths)
        d_step = {"decay": d_decay, "gain": d_drive @ current, "noise": d_noise}
        d_drive *= step["gain"]
        d_current = pieces.in_pieces.spread(d_drive)
        d_step["share"] = d_current[self.restarts] @ net
        gradient = pull_back(self._step, {name: estimates[name] for name in ("g", "sigma")}, d_step)

        d_net = step["share"] * d_current[self.restarts]
        d_current[self.restarts - (self.refractory == 0)] += d_net
        d_constant, d_reset = d_current.sum(), d_reset - estimates["g"] * d_net.sum()
        gradient["g"] += d_constant * estimates["v_leak"] - d_net.sum() * estimates["v_reset"]
        gradient |= {"mean": d_constant, "v_leak": d_constant * estimates["g"], "v_reset": d_reset}
        return float(pieces.sign @ logp), d_current, gradient

    def in_current(self, estimates: Estimates, frames: Frames) -> Expand:
        """Return the log-likelihood as a function of a further current in each of `frames`."""
        (drive, *scalars), step = self.drive(estimates), self._step(estimates)
        restarts = Restarts(self.restarts, int(self.refractory == 0), float(step["share"]))
        options = (*scalars, 0, self.continuous)
        return DrivenIntervals(
            self.free, drive, float(step["gain"]), options, restarts, frames, estimates["g"]
        )

    def watching_closest(self, estimates: Estimates, count: int, points: int) -> Self:
        """Keep the `count` constraints of each interval that matter most, for Genz's method."""
        pieces, (drive, decay, _, v_reset) = self.free, self.drive(estimates)
        lengths, subset = pieces.lengths[pieces.lengths > 0], self.with_points(points)
        closest = closest_constraints(drive, lengths, count, decay=decay, v_reset=v_reset)
        subset.watched, subset.continuous = self.watched.copy(), False
        subset.watched[pieces.bins] = np.isin(pieces.bins, pieces.bins[closest])
        return subset
