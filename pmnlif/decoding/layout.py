"""Which frames are unknown, and which of them each bin sees. No stimulus value is read here."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pmnlif.data.arrays import Frames, stimulus_names
from pmnlif.data.epochs import Epoch
from pmnlif.data.recording import Recording
from pmnlif.data.stimulus import Shown, frame_at


def with_clock(recording: Recording, name: str, period: float, repeated: bool | None) -> Recording:
    """Return the recording with frames for the stimulus `name`, and its repeats marked."""
    held, dt = name in stimulus_names(recording), recording.dt
    if repeated is not None and not isinstance(repeated, bool | np.bool_):
        raise ValueError(f"repeated must be True, False or None, not {repeated!r}.")
    if not held and repeated is None and recording.n_trials > 1:
        raise ValueError(
            "The recording holds no stimulus to tell whether its trials repeat one. "
            "Say so with repeated=True or repeated=False."
        )

    def shown_in(epoch: Epoch) -> Shown:
        if held:
            shown = epoch.stimuli[name]
        else:
            ends = (epoch.first_bin + np.array([0.5, epoch.n_bins - 0.5])) * dt
            times = period * np.arange(ends[0] // period - 1, ends[1] // period + 2)
            first, last = frame_at(times, ends, dt)
            shown = Shown(np.zeros(times.size), times, period, 0).cut(slice(first, last + 1))
        return shown if repeated is None else shown._replace(source=0 if repeated else epoch.trial)

    return recording._with_epochs(
        replace(epoch, stimuli={**epoch.stimuli, name: shown_in(epoch)})
        for epoch in recording._epochs
    )


def showings(recording: Recording, name: str) -> list[list[int]]:
    """Group the epochs' positions by the stretch of stimulus that they repeat."""
    groups: dict[tuple[int, int], list[int]] = {}
    for position, epoch in enumerate(recording._epochs):
        groups.setdefault((epoch.stimuli[name].source, epoch.first_bin), []).append(position)
    for first, *others in groups.values():
        clock = recording._epochs[first].stimuli[name].times
        if not all(np.array_equal(recording._epochs[i].stimuli[name].times, clock) for i in others):
            raise ValueError("These trials differ in length, so they cannot repeat one stimulus.")
    return list(groups.values())


def scored_frames(epoch: Epoch, name: str, dt: float) -> Shown:
    """Return the frames that an epoch's scored bins see."""
    return epoch.frames_from(epoch.context, name, dt)


@dataclass(frozen=True, eq=False)
class Labels:
    """The frames of a result."""

    name: str
    trials: np.ndarray  # of repeats, the first
    times: np.ndarray
    duration: float

    @classmethod
    def of(cls, recording: Recording, name: str) -> Self:
        """Label the scored frames of each stretch of stimulus."""
        firsts = [group[0] for group in showings(recording, name)]
        epochs = [recording._epochs[position] for position in firsts]
        times = [scored_frames(epoch, name, recording.dt).times for epoch in epochs]
        trials = np.repeat([epoch.trial for epoch in epochs], [each.size for each in times])
        duration = float(recording.epoch_lengths[firsts].sum() * recording.dt)
        return cls(name, trials, np.concatenate(times), duration)


@dataclass(frozen=True, eq=False)
class Layout:
    """The unknown frames, one stretch of stimulus after another.

    A stretch begins with as much of its epoch's context as bears on the rest. The context's
    spikes are data, and its stimulus is unknown too, but it is not reported.
    """

    recording: Recording  # cut to those stretches, with the stimulus at rest
    frames: Frames  # `of_bin` is over that recording's bins, and `lengths` over the stretches
    reported: np.ndarray  # by frame

    @classmethod
    def of(
        cls,
        recording: Recording,
        name: str,
        rest: np.ndarray,
        units: Sequence[Hashable],
        lead: float,
    ) -> Self:
        """`rest` is one frame, and `lead` the seconds in which the cells forget their past."""
        dt, epochs, start = recording.dt, list(recording._epochs), 0
        of_bin: dict[int, np.ndarray] = {}
        reported = []
        for group in showings(recording, name):
            first = min(_first_bin(epochs[i], units, round(lead / dt), dt) for i in group)
            n_reported = scored_frames(epochs[group[0]], name, dt).times.size
            for i in group:
                tail = epochs[i].tail(first, dt)
                shown = tail.stimuli[name]
                at_rest = np.broadcast_to(rest, (shown.times.size, *rest.shape))
                stimuli = {**tail.stimuli, name: shown._replace(values=at_rest)}
                epochs[i], of_bin[i] = replace(tail, stimuli=stimuli), tail.frame_of_bin(name, dt)
                of_bin[i] += start
            reported.append(np.arange(shown.times.size)[::-1] < n_reported)
            start += shown.times.size
        frames = Frames(
            np.broadcast_to(rest, (start, *rest.shape)),
            np.array([each.size for each in reported]),
            np.concatenate([of_bin[i] for i in range(len(epochs))]),
            shown.period,
            start,
        )
        return cls(recording._with_epochs(epochs), frames, np.concatenate(reported))


def _first_bin(epoch: Epoch, units: Sequence[Hashable], lead: int, dt: float) -> int:
    """Begin so early that each unit has a known past, and a reset, well before the scored bins."""
    spikes = (epoch.spike_bins(unit, dt) for unit in units)
    resets = [bins[bins < epoch.context - lead].max(initial=0) for bins in spikes]
    return max(int(min(resets)) - lead, 0)
