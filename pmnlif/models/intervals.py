"""The intervals on which a model is scored."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pmnlif.data.arrays import Train
from pmnlif.kernels.pieces import cut_pieces
from pmnlif.messages import DataWarning, warn


class Bins:
    """Some of a train's bins. Most often they are one run, which needs no copy."""

    def __init__(self, index: np.ndarray, total: int) -> None:
        is_run = index.size and np.all(np.diff(index) == 1)
        self._index, self._total = slice(index[0], index[-1] + 1) if is_run else index, total

    def take(self, by_bin: np.ndarray) -> np.ndarray:
        """Return these bins' values."""
        return by_bin[self._index]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Add up these bins' values over the whole train."""
        if not isinstance(self._index, slice):
            return np.bincount(self._index, values, self._total).astype(float, copy=False)
        by_bin = np.zeros(self._total)
        by_bin[self._index] = values
        return by_bin


@dataclass(frozen=True, eq=False)
class Intervals:
    """A train cut into pieces, as `kernels.pieces.cut_pieces` describes."""

    train: Train
    bins: np.ndarray
    lengths: np.ndarray
    spiked: np.ndarray
    interval: np.ndarray
    sign: np.ndarray

    @classmethod
    def of(cls, train: Train, start: str) -> Self:
        """Cut a train, and warn of epochs that `start` leaves unused."""
        from_reset = start == "reset"
        fired = np.minimum(train.spikes, 1)
        intervals = cls(train, *cut_pieces(fired, train.lengths, train.context, from_reset, 0))
        silent = np.add.reduceat(train.spikes, np.cumsum(train.lengths) - train.lengths) == 0
        if not from_reset and silent.any() and not silent.all():
            warn(
                f"{silent.sum()} of {silent.size} epochs hold no spike, and so are not used: the "
                "likelihood begins at each epoch's first spike. start='reset' uses them.",
                DataWarning,
            )
        return intervals

    @classmethod
    def when_free(cls, train: Train, start: str, dead: int) -> Self:
        """Cut a binary train less the `dead` bins after each spike, in which none may fall."""
        cut = cut_pieces(train.spikes, train.lengths, train.context, start == "reset", dead)
        free = cls(train, *cut)
        if (free.spiked & (free.lengths == 0)).any():
            fired = np.flatnonzero(train.spikes)
            epoch, time = train.locate(fired)
            gaps = np.where(np.diff(epoch), np.inf, np.diff(fired))
            worst = gaps.argmin() + 1
            raise ValueError(
                f"{np.sum(gaps <= dead):,} spike(s) of unit {train.unit!r} fall in the refractory "
                f"period of the one before, the closest in trial {train.trials[epoch[worst]]} at "
                f"{time[worst]:g} s. Fit with refractory={gaps.min() * train.dt:g} or less, or "
                "remove those spikes."
            )
        return free

    def restricted(self, keep: np.ndarray) -> Self:
        """Return the intervals that a mask keeps."""
        kept = keep[self.interval]
        return type(self)(
            self.train,
            self.bins[np.repeat(kept, self.lengths)],
            self.lengths[kept],
            self.spiked[kept],
            (np.cumsum(keep) - 1)[self.interval[kept]],
            self.sign[kept],
        )

    @property
    def last_bins(self) -> np.ndarray:
        """Each piece's last bin."""
        return self.bins[np.cumsum(self.lengths) - 1]

    @cached_property
    def scored(self) -> tuple[np.ndarray, np.ndarray]:
        """The bins that are scored, and the interval of each."""
        if self.sign.min(initial=1) > 0:
            return self.bins, np.repeat(self.interval, self.lengths)
        sign = np.repeat(self.sign, self.lengths)
        keep = np.bincount(self.bins, sign)[self.bins] > 0
        return self.bins[keep], np.repeat(self.interval, self.lengths)[keep]

    @cached_property
    def in_pieces(self) -> Bins:
        """The pieces' bins."""
        return Bins(self.bins, self.train.spikes.size)

    @cached_property
    def in_scored(self) -> Bins:
        """The bins that are scored."""
        return Bins(self.scored[0], self.train.spikes.size)

    @property
    def n_spikes(self) -> int:
        """The number of spikes that are scored."""
        return int(self.train.spikes[self.last_bins[self.spiked]].sum())

    @property
    def n_bins(self) -> int:
        """The number of bins that are scored."""
        return int(self.sign @ self.lengths)

    def require_spikes(self, purpose: str) -> None:
        """Raise if no spike is scored."""
        if not self.n_spikes:
            raise ValueError(
                f"Unit {self.train.unit!r} has no spike to {purpose}. Each epoch's first spike "
                "only starts the clock, unless start='reset'. Use more data, or another unit."
            )

    def combine(self, by_piece: np.ndarray) -> np.ndarray:
        """Turn the pieces' log-probabilities into the intervals'."""
        return np.bincount(self.interval, self.sign * by_piece)

    def coords(self) -> dict[str, tuple[str, np.ndarray]]:
        """Label each interval with its trial, its last bin's time, and how it ends."""
        whole = self.sign > 0
        epoch, time = self.train.locate(self.last_bins[whole])
        labels = {
            "interval": np.arange(whole.sum()),
            "trial": self.train.trials[epoch],
            "time": time,
            "spiked": self.spiked[whole],
        }
        return {name: ("interval", values) for name, values in labels.items()}
