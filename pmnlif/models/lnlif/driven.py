"""The L-NLIF's likelihood as a function of a current in each frame, for decoding."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmnlif.data.arrays import Frames
from pmnlif.inference.banded import Expansion, zero_band
from pmnlif.kernels.intervals import interval_logp
from pmnlif.models.intervals import Intervals
from pmnlif.models.memory import band_width, trimmed

_NEGLIGIBLE = 1e-5
# Steps of the finite differences, in standard deviations of a bin's noise. The gradient is good
# to about 1e-7, so central differences of this size err by about 1e-5.
_CENTRAL_STEP = 1e-2
_FORWARD_STEP = 1e-3


class DrivenIntervals:
    """Its Hessian has a block for each interval, so one product measures a column of them all."""

    def __init__(
        self,
        pieces: Intervals,
        drive: np.ndarray,
        gain: float,
        scalars: Sequence[float],
        continuous: bool,
        frames: Frames,
        g: float,
    ) -> None:
        """`drive` is in the pieces' bins, and `scalars` are the decay, the noise and the reset."""
        pieces = pieces.restricted(pieces.lengths > 0)
        frame, ends = frames.of_bin[pieces.bins], np.cumsum(pieces.lengths)
        firsts = frame[ends - pieces.lengths]
        spans = frame[ends - 1] - firsts + 1
        # Longest first, so that the intervals that have a given column are a leading slice.
        order = np.argsort(-spans, kind="stable")
        self._lengths, self._spiked = pieces.lengths[order], pieces.spiked[order]
        self._spans, self._ends = spans[order], np.cumsum(self._lengths)
        bins = np.arange(drive.size) + np.repeat(ends[order] - self._ends, self._lengths)
        self._drive, self._frame = drive[bins], frame[bins]
        self._place = self._frame - np.repeat(firsts[order], self._lengths)

        self._gain, self._n_frames = gain, len(frames.values)
        self._options: tuple[Any, ...] = (*scalars, 0, continuous, True)
        self._width = min(band_width(g, frames, _NEGLIGIBLE), spans.max(initial=1))
        self._unit = scalars[1] / np.sqrt(frames.period / pieces.train.dt)

    def _evaluate(self, drive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-probabilities and the gradient, for the intervals that `drive` covers."""
        count, watched = np.searchsorted(self._ends, drive.size, "right"), np.ones(drive.size, bool)
        lengths, spiked = self._lengths[:count], self._spiked[:count]
        return interval_logp(drive, lengths, spiked, watched, *self._options)[:2]

    def _by_frame(self, by_bin: np.ndarray) -> np.ndarray:
        return self._gain * np.bincount(self._frame, by_bin, self._n_frames)

    def __call__(self, current: np.ndarray) -> Expansion:
        """Expand the log-likelihood."""
        drive = self._drive + self._gain * current[self._frame]
        logp, slope = self._evaluate(drive)

        def times(vector: np.ndarray) -> np.ndarray:
            change = self._gain * vector[self._frame]
            if not change.any():
                return np.zeros(vector.size)
            step = _FORWARD_STEP * self._unit / np.abs(change).max()
            return self._by_frame(slope - self._evaluate(drive + step * change)[1]) / step

        gradient = self._by_frame(slope)
        return Expansion(float(logp.sum()), gradient, times, lambda: self._band(drive), False)

    def _band(self, drive: np.ndarray) -> np.ndarray:
        """Measure the curvature. In a long interval, frames that are far apart share a probe."""
        band, step = zero_band(self._n_frames, self._width), _CENTRAL_STEP * self._unit
        cycle = 2 * self._width
        for column in range(min(cycle, self._spans.max(initial=0))):
            size = self._ends[np.count_nonzero(self._spans > column) - 1]
            place, near = self._place[:size], drive[:size]
            offset = (place - column) % cycle  # frames since the last that is probed
            probe = step * (offset == 0)
            response = self._evaluate(near - probe)[1] - self._evaluate(near + probe)[1]
            below = np.flatnonzero((offset < self._width) & (place >= column))
            entry = (self._frame[below] - offset[below]) * self._width + offset[below]
            np.add.at(band.ravel(), entry, response[below])
        band *= self._gain**2 / (2 * step)
        return trimmed(band, _NEGLIGIBLE)
