"""Inputs: what a filter acts on in one recording, as a linear map from filter to current."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from pmnlif.data.arrays import Frames, scored_bins, stimulus_frames
from pmnlif.data.recording import Recording
from pmnlif.design.basis import Basis
from pmnlif.design.terms import Term
from pmnlif.kernels.filters import correlate_frames, correlate_spikes, filter_frames, filter_spikes


class Input(Protocol):
    """A term's input in one recording, less the term's mean."""

    def current(self, taps: np.ndarray) -> np.ndarray:
        """Return the current in each bin, for a filter."""

    def pullback(self, d_current: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `current`."""


@dataclass(frozen=True, eq=False)
class StimulusInput:
    """A stimulus, filtered frame by frame. Before each epoch it rests at the term's mean."""

    centred: np.ndarray  # (channels, frames)
    lengths: np.ndarray
    frame_of_bin: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def of(cls, term: Term, frames: Frames) -> Self:
        """Lay out `frames` for `term`, which may come from another recording."""
        if frames.values.shape[1:] != term.mean.shape:
            raise ValueError(
                f"The model was fitted to frames of shape {term.mean.shape}, but this stimulus "
                f"has {frames.values.shape[1:]}. Give the same channels."
            )
        if not np.isclose(frames.period, term.step, rtol=0.01, atol=0):
            raise ValueError(
                f"The model was fitted to frames of {term.step:g} s, but this stimulus has "
                f"{frames.period:g} s. Resample it to the same rate."
            )
        centred = (frames.values - term.mean).reshape(len(frames.values), -1)
        return cls(np.ascontiguousarray(centred.T), frames.lengths, frames.of_bin, term.shape)

    def current(self, taps: np.ndarray) -> np.ndarray:
        """Return the current in each bin, for a filter."""
        by_channel = np.array(taps, order="C").reshape(len(taps), -1)
        return filter_frames(by_channel, self.centred, self.lengths)[self.frame_of_bin]

    def pullback(self, d_current: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `current`."""
        by_frame = np.bincount(self.frame_of_bin, d_current, minlength=self.centred.shape[1])
        return correlate_frames(by_frame, self.centred, self.lengths, self.shape[0]).reshape(
            self.shape
        )


@dataclass(frozen=True, eq=False)
class SpikeInput:
    """A spike train, which acts from lag 1."""

    spikes: np.ndarray
    lengths: np.ndarray
    n_lags: int

    def current(self, taps: np.ndarray) -> np.ndarray:
        """Return the current in each bin, for a filter."""
        return filter_spikes(np.array(taps), self.spikes, self.lengths)

    def pullback(self, d_current: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `current`."""
        return correlate_spikes(d_current, self.spikes, self.lengths, self.n_lags)


def weight_currents(term: Term, source: Input) -> Iterator[np.ndarray]:
    """Yield the current that each weight alone would drive, one at a time to spare memory."""
    for index in np.ndindex(term.weight_shape):
        weights = np.zeros(term.weight_shape)
        weights[index] = 1.0
        yield source.current(term.expand(weights))


def design_matrix(recording: Recording, basis: Basis) -> np.ndarray:
    """Filter a recording's stimulus with each waveform of a basis, for a model of your own.

    The result has a row for each bin of `recording.counts()`, and a column for each waveform
    and channel, channels varying fastest. The stimulus keeps its units, and counts as zero
    before each epoch.
    """
    frames = stimulus_frames(recording)
    zero = np.zeros(frames.values.shape[1:])
    term = Term("k", basis.matrix(frames.period), frames.period, 0, zero, zero + 1)
    scored, source = scored_bins(recording), StimulusInput.of(term, frames)
    return np.column_stack([current[scored] for current in weight_currents(term, source)])
