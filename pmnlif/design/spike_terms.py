"""Filters on spike trains, from lag 1: the unit's own, and other units'."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from pmnlif.data.arrays import all_counts, bins_by_epoch
from pmnlif.data.recording import Recording
from pmnlif.design.term import Term
from pmnlif.kernels.filters import correlate_spikes, filter_spikes


@dataclass(frozen=True, eq=False, kw_only=True)
class HistoryTerm(Term):
    """A filter on the modelled unit's own spikes."""

    last_only: bool

    def input(self, recording: Recording, spikes: np.ndarray) -> "SpikeInput":
        """Lay the term over a recording, in which the modelled unit fired `spikes`."""
        return SpikeInput(self, [spikes], bins_by_epoch(recording), self.last_only)


@dataclass(frozen=True, eq=False, kw_only=True)
class CouplingTerm(Term):
    """A filter for each of some other units, of shape `(lags, units)`."""

    units: tuple[Hashable, ...]

    @property
    def sources(self) -> tuple[Hashable, ...]:
        """The other units that the term reads."""
        return self.units

    @property
    def later_axes(self) -> dict[str, np.ndarray]:
        """The units, by name."""
        numbered = all(isinstance(unit, int | np.integer) for unit in self.units)
        return {f"{self.name}_unit": np.array(self.units if numbered else [*map(str, self.units)])}

    def input(self, recording: Recording, spikes: np.ndarray) -> "SpikeInput":
        """Lay the term over a recording."""
        if missing := [unit for unit in self.units if unit not in recording.units]:
            raise ValueError(f"Coupling needs the spikes of {missing}, and the recording has none.")
        trains = [all_counts(recording, unit) for unit in self.units]
        return SpikeInput(self, trains, bins_by_epoch(recording), False)


@dataclass(frozen=True, eq=False)
class SpikeInput:
    """The `Input` of either term."""

    term: Term
    trains: list[np.ndarray]
    lengths: np.ndarray
    last_only: bool

    def current(self, taps: np.ndarray) -> np.ndarray:
        """Return the current in each bin, for a filter."""
        first, *rest = zip(
            np.array(taps.reshape(len(taps), -1).T, order="C"), self.trains, strict=True
        )
        current = filter_spikes(*first, self.lengths, self.last_only)
        for pair in rest:
            current += filter_spikes(*pair, self.lengths, self.last_only)
        return current

    def pullback(self, d_current: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `current`."""
        shape = self.term.shape
        by_train = [
            correlate_spikes(d_current, train, self.lengths, self.last_only, shape[0])
            for train in self.trains
        ]
        return np.column_stack(by_train).reshape(shape)

    def rows(self, start: int, stop: int) -> tuple[np.ndarray, None]:
        """Return each weight's current in a run of bins, as `Input` describes."""
        first = max(start - self.term.shape[0], 0)
        lengths = np.diff(np.clip(np.r_[0, np.cumsum(self.lengths)], first, stop))
        rows = [
            filter_spikes(waveform, train[first:stop], lengths, self.last_only)[start - first :]
            for waveform in np.array(self.term.waveforms.T, order="C")
            for train in self.trains
        ]
        return np.array(rows), None
