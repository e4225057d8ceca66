"""A recording as the flat arrays that models compute on: all epochs end to end, with context."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmnlif.data.recording import Recording
from pmnlif.messages import DataWarning, warn
from pmnlif.validation import read_only

_MOST_MERGED = 0.01  # share of the spikes


@dataclass(frozen=True, eq=False)
class Train:
    """One unit's binned spikes."""

    unit: Hashable
    dt: float
    spikes: np.ndarray
    lengths: np.ndarray  # by epoch, in bins
    context: np.ndarray  # by epoch: the leading bins that are not scored
    trials: np.ndarray  # by epoch
    first_bins: np.ndarray  # by epoch, on the trial's clock

    def locate(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each bin's epoch, and its start in seconds on the trial's clock."""
        starts = np.cumsum(self.lengths) - self.lengths
        epoch = np.searchsorted(starts, bins, side="right") - 1
        return epoch, (bins - starts[epoch] + self.first_bins[epoch]) * self.dt


@dataclass(frozen=True, eq=False)
class Frames:
    """The stimulus."""

    values: np.ndarray  # (frames, channels...)
    lengths: np.ndarray  # by epoch, in frames
    of_bin: np.ndarray  # the frame that each bin sees
    period: float


def check_recording(recording: object) -> None:
    """Raise unless a user's argument is a recording."""
    if not isinstance(recording, Recording):
        raise TypeError(f"Expected a pmnlif.Recording, not {type(recording).__name__}.")


def binary_train(recording: Recording, unit: Hashable | None) -> Train:
    """Return a unit's train for a model that allows one spike a bin."""
    unit, epochs, dt = recording._unit(unit), recording._epochs, recording.dt
    counts = np.concatenate([epoch.counts(unit, dt) for epoch in epochs])
    spikes = np.minimum(counts, 1)
    if merged := int(counts.sum() - spikes.sum()):
        problem = f"{merged:,} of {counts.sum():,} spikes share a bin of {dt:g} s with another"
        if merged > _MOST_MERGED * counts.sum():
            gaps = np.concatenate([np.diff(epoch.spike_times[unit]) for epoch in epochs])
            safe = min(np.quantile(gaps, _MOST_MERGED / 2, method="lower"), dt / 2)
            power = 10.0 ** np.floor(np.log10(safe))
            suggestion = max(power * step for step in (1, 2, 5) if power * step <= safe * 1.001)
            raise ValueError(f"{problem}, and the model allows one. Use dt={suggestion:g}.")
        warn(f"{problem}, and were merged. A smaller dt keeps them.", DataWarning)
    by_epoch = np.array([(e.n_bins, e.context, e.trial, e.first_bin) for e in epochs])
    return Train(unit, dt, spikes, *np.ascontiguousarray(by_epoch.T))


def stimulus_frames(recording: Recording) -> Frames:
    """Return the recording's stimulus."""
    if recording.frame_dt is None:
        raise ValueError("The recording has no stimulus, so the model can have no k: use k=None.")
    values = [epoch.frames for epoch in recording._epochs if epoch.frames is not None]
    lengths = np.array([len(frames) for frames in values])
    of_bin = [
        start + epoch.frame_of_bin(recording.dt)
        for start, epoch in zip(np.cumsum(lengths) - lengths, recording._epochs, strict=True)
    ]
    return Frames(np.concatenate(values), lengths, np.concatenate(of_bin), recording.frame_dt)


def bins_by_epoch(recording: Recording) -> np.ndarray:
    """Return each epoch's number of bins."""
    return np.array([epoch.n_bins for epoch in recording._epochs])


def scored_bins(recording: Recording) -> np.ndarray:
    """Return whether each bin is scored, as against context."""
    return np.concatenate([np.arange(e.n_bins) >= e.context for e in recording._epochs])


def with_trains(recording: Recording, unit: Hashable, trains: Sequence[np.ndarray]) -> Recording:
    """Return the recording's trials once over for each train, given as its spikes' bins."""
    epochs = []
    for repeat, bins in enumerate(trains):
        stop = 0
        for epoch in recording._epochs:
            start, stop = stop, stop + epoch.n_bins
            inside = bins[slice(*np.searchsorted(bins, [start, stop]))] - start
            times = read_only((epoch.first_bin + inside + 0.5) * recording.dt)
            trial = repeat * recording.n_trials + epoch.trial
            epochs.append(replace(epoch, trial=trial, spike_times={unit: times}))
    return recording._with_epochs(epochs)
