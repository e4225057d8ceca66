"""A second-order L-NLIF's likelihood as a function of a current in each frame, for decoding."""

import numpy as np

from pmnlif.data.arrays import Frames
from pmnlif.inference.banded import Expansion, zero_band
from pmnlif.kernels.second_order.propagation import curvature_times, propagate
from pmnlif.kernels.second_order.step import real_step
from pmnlif.models.intervals import Intervals
from pmnlif.models.likelihood import Estimates
from pmnlif.models.memory import band_width, trimmed

_NEGLIGIBLE = 1e-5


def _chain(pieces: Intervals, step: np.ndarray, resonant: bool, dead: int) -> np.ndarray:
    """Return a row for each of the pieces' bins, as in `kernels.second_order.smoother`."""
    chain, train = np.tile(np.r_[step[:4], step[6:]], (pieces.bins.size, 1)), pieces.train
    firsts = (np.cumsum(pieces.lengths) - pieces.lengths)[pieces.lengths > 0]
    chain[firsts, :4] = 0.0
    if not resonant:
        epoch = train.locate(pieces.bins[firsts])[0]
        # The share of the last interval's noise current that this one starts with.
        fade = np.where(np.diff(epoch, prepend=-1), 0.0, step[3] ** dead)[:, None]
        of_w = step[[1, 3]]
        chain[firsts, 1:4:2] = fade * of_w
        chain[firsts, 4:] += (1 - fade**2) * np.outer(of_w, of_w).ravel()
    return chain


class DrivenChain:
    """By expectation propagation. Each epoch must start from a reset."""

    def __init__(
        self,
        pieces: Intervals,
        drive: np.ndarray,
        cell: Estimates,
        resonant: bool,
        dead: int,
        frames: Frames,
    ) -> None:
        """`drive` is in every bin, and `cell` in the kernels' units."""
        step = real_step(resonant, float(cell["leak"]), float(cell["second"]))
        self._chain, self._input = _chain(pieces, step, resonant, dead), step[4:6].copy()
        self._drive, self._frame = drive[pieces.bins], frames.of_bin[pieces.bins]
        self._sides = 1.0 - 2.0 * pieces.train.spikes[pieces.bins]
        self._gain, self._threshold = float(cell["gain"]), float(cell["threshold"])
        slowest = cell["leak"] if resonant else min(cell["leak"], 1 / cell["second"])
        self._width = band_width(slowest / pieces.train.dt, frames, _NEGLIGIBLE)
        self._n_frames = len(frames.values)

    def _by_frame(self, by_bin: np.ndarray) -> np.ndarray:
        return self._gain * np.bincount(self._frame, by_bin, self._n_frames)

    def __call__(self, current: np.ndarray) -> Expansion:
        """Expand the log-likelihood."""
        drive = self._drive + self._gain * current[self._frame]
        logp, slope, precision = propagate(
            self._chain, self._input, drive, self._threshold, self._sides
        )

        def times(vector: np.ndarray) -> np.ndarray:
            change = self._gain * vector[self._frame]
            return self._by_frame(curvature_times(self._chain, self._input, precision, change))

        def band() -> np.ndarray:
            """Measure the curvature. Frames that are twice its width apart share a probe."""
            result, frame = zero_band(self._n_frames, self._width), np.arange(self._n_frames)
            for column in range(min(2 * self._width, self._n_frames)):
                offset = (frame - column) % (2 * self._width)
                below = np.flatnonzero((offset < self._width) & (frame >= column))
                result[below - offset[below], offset[below]] = times(1.0 * (offset == 0))[below]
            return trimmed(result, _NEGLIGIBLE)

        return Expansion(logp, self._by_frame(slope), times, band, False)
