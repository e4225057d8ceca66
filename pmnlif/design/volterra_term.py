"""A quadratic form in the recent frames of a stimulus."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pmnlif.data.arrays import stimulus_frames
from pmnlif.data.recording import Recording
from pmnlif.design.basis import Basis
from pmnlif.design.stimulus_term import Signal, moments
from pmnlif.design.term import Term

_LARGEST_EXPANSION = 20_000_000  # entries of the matrix from weights to kernel
_CHUNK = 8192  # frames


@dataclass(frozen=True, eq=False, kw_only=True)
class VolterraTerm(Term):
    """A symmetric kernel over two lags, with a weight for each pair of waveforms."""

    stimulus: str | None
    factors: np.ndarray  # (lags, waveforms)
    centre: float  # the training stimulus's mean

    @classmethod
    def of(cls, name: str, basis: Basis, recording: Recording, stimulus: str | None) -> Self:
        """Lay a basis over a training stimulus."""
        frames = stimulus_frames(recording, stimulus)
        if frames.values[0].size > 1:
            raise ValueError("Volterra takes a stimulus of one channel. For more, use features=.")
        (centre, sd), factors = moments(name, frames), basis.matrix(frames.period)
        left, right = np.triu_indices(factors.shape[1])
        if len(factors) ** 2 * left.size > _LARGEST_EXPANSION:
            raise ValueError(f"{basis!r} is too large for Volterra. Use fewer lags or waveforms.")
        pairs = factors[:, None, left] * factors[None, :, right]
        term = cls(
            name=name,
            waveforms=((pairs + pairs.swapaxes(0, 1)) / 2).reshape(-1, left.size),
            step=frames.period,
            first_lag=0,
            sd=sd.item() ** 2,
            stimulus=stimulus,
            factors=factors,
            centre=centre.item(),
        )
        n_bins = frames.of_bin.size
        return replace(
            term, mean=term.input(recording, np.empty(0)).pullback(np.ones(n_bins) / n_bins)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The kernel's shape."""
        return (len(self.factors),) * 2

    @property
    def later_axes(self) -> dict[str, np.ndarray]:
        """The second lag."""
        return {f"{self.name}_second_lag": self.lags}

    def input(self, recording: Recording, spikes: np.ndarray) -> "VolterraInput":
        """Lay the term over a recording."""
        frames = stimulus_frames(recording, self.stimulus)
        frames = replace(frames, values=frames.values.reshape(len(frames.values), -1))
        return VolterraInput(self, Signal.of(frames, self.centre, (1,), self.step))


@dataclass(frozen=True, eq=False)
class VolterraInput:
    """The `Input` of a `VolterraTerm`."""

    term: VolterraTerm
    signal: Signal

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of frames, each with the stimulus by lag and frame."""
        for first in range(0, self.signal.age.size, _CHUNK):
            stop = min(first + _CHUNK, self.signal.age.size)
            yield slice(first, stop), self.signal.lagged(first, stop, self.term.shape[0])[:, 0]

    def current(self, taps: np.ndarray) -> np.ndarray:
        """Return the current in each bin, for a kernel."""
        by_frame = np.concatenate([np.sum(taps @ x * x, axis=0) for _, x in self.chunks()])
        return by_frame[self.signal.frame_of_bin] - np.sum(taps * self.term.mean)

    def pullback(self, d_current: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `current`."""
        by_frame = self.signal.by_frame(d_current)
        products = np.sum([x * by_frame[run] @ x.T for run, x in self.chunks()], axis=0)
        return products - by_frame.sum() * self.term.mean

    def rows(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Return each weight's current in a run of bins, as `Input` describes."""
        (first, last, column), term = self.signal.span(start, stop), self.term
        projections = term.factors.T @ self.signal.lagged(first, last, term.shape[0])[:, 0]
        left, right = np.triu_indices(len(projections))
        means = term.project(np.broadcast_to(term.mean, term.shape))
        products = projections[left] * projections[right] / term.sd - means[:, None]
        return np.ascontiguousarray(products), column
