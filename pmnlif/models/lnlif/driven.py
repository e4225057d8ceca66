"""The L-NLIF's likelihood as a function of a current in each frame, for decoding."""

from typing import Any, NamedTuple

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


class Restarts(NamedTuple):
    """Each of these bins gains a `share` of the current `lag` bins before it."""

    bins: np.ndarray
    lag: int
    share: float


class DrivenIntervals:
    """Its Hessian has a block for each interval, so one product measures a column of them all."""

    def __init__(
        self,
        pieces: Intervals,
        drive: np.ndarray,
        gain: float,
        options: tuple[Any, ...],
        restarts: Restarts,
        frames: Frames,
        g: float,
    ) -> None:
        """`drive` is in the pieces' bins, and `options` are the kernel's, from the decay on."""
        pieces = pieces.restricted(pieces.lengths > 0)
        # A restart is an entry of its own before its interval's bins, with the frame that it reads.
        starts = np.cumsum(pieces.lengths) - pieces.lengths
        restarted = np.isin(pieces.bins[starts], restarts.bins)
        at, sizes = starts[restarted], pieces.lengths + restarted
        frame = frames.of_bin[np.insert(pieces.bins, at, pieces.bins[at] - restarts.lag)]
        ends = np.cumsum(sizes)
        firsts = frame[ends - sizes]
        spans = frame[ends - 1] - firsts + 1
        # Longest first, so that the intervals that have a given column are a leading slice.
        order = np.argsort(-spans, kind="stable")
        self._lengths, self._spiked, sizes = (
            pieces.lengths[order],
            pieces.spiked[order],
            sizes[order],
        )
        self._spans, self._ends = spans[order], np.cumsum(sizes)
        entries = np.arange(frame.size) + np.repeat(ends[order] - self._ends, sizes)
        self._drive, self._frame = np.insert(drive, at, 0.0)[entries], frame[entries]
        self._place = self._frame - np.repeat(firsts[order], sizes)
        self._restarts, self._share = (self._ends - sizes)[restarted[order]], restarts.share

        self._gain, self._options, self._n_frames = gain, (*options, True), len(frames.values)
        self._width = min(band_width(g, frames, _NEGLIGIBLE), spans.max(initial=1))
        self._unit = options[1] / np.sqrt(frames.period / pieces.train.dt)

    def _evaluate(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-probabilities and the gradient, for the intervals that `entries` cover."""
        count = np.searchsorted(self._ends, entries.size, "right")
        restarts = self._restarts[self._restarts < entries.size]
        drive, firsts = entries, restarts - np.arange(restarts.size)
        if restarts.size:
            drive = np.delete(entries, restarts)
            drive[firsts] += self._share * entries[restarts]
        pieces = self._lengths[:count], self._spiked[:count], np.ones(drive.size, bool)
        logp, slope, *_ = interval_logp(drive, *pieces, *self._options)
        return logp, np.insert(
            slope, firsts, self._share * slope[firsts]
        ) if restarts.size else slope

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
