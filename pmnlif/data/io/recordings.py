"""`read_recording`: from files to a `Recording`."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmnlif.data.io.opening import PathName
from pmnlif.data.io.results import SpikeData, StimulusData
from pmnlif.data.io.spans import intersect, showing, usable
from pmnlif.data.io.spike_files import read_spikes, read_times
from pmnlif.data.io.stimulus_files import read_stimulus
from pmnlif.data.recording import Recording
from pmnlif.validation import bin_width, positive_number, real_array


def read_recording(
    spikes: PathName | Sequence[PathName] | Mapping[Hashable, PathName] | SpikeData,
    stimulus: PathName | StimulusData | ArrayLike | None = None,
    *,
    dt: float,
    time_unit: str | None = None,
    rate: float | None = None,
    stimulus_dt: float | None = None,
    stimulus_times: PathName | ArrayLike | None = None,
    epochs: ArrayLike | None = None,
) -> Recording:
    """Make a recording from files.

    For a file that needs more options, pass what `read_spikes`, `read_stimulus` or `read_times`
    made of it.

    Parameters
    ----------
    time_unit, rate
        Those of the times in the files, as in `read_spikes`.
    dt, stimulus_dt, stimulus_times, epochs
        As in `Recording`, and in seconds. They take the place of what the files say.
    """
    units: dict[str, Any] = {"time_unit": time_unit, "rate": rate}
    found = spikes if isinstance(spikes, SpikeData) else read_spikes(spikes, **units)
    if isinstance(stimulus_times, str | PathLike):
        stimulus_times = read_times(stimulus_times, **units)
    values: Any = stimulus
    if isinstance(stimulus, str | PathLike):
        values = read_stimulus(stimulus, **units)
    if isinstance(values, StimulusData):
        if stimulus_dt is None and stimulus_times is None:
            stimulus_times = values.times
        values = values.values
        if stimulus_dt is None and stimulus_times is None:
            raise ValueError(
                "The stimulus's file has no times. Give the seconds between its frames with "
                "stimulus_dt=, or their times with stimulus_times=."
            )
        if isinstance(values, list) and not found.trials:
            if values[1:]:
                raise ValueError(
                    f"The stimulus has {len(values)} trials, and the spikes have none. Read them "
                    "with trial_column= or as_trials=True."
                )
            values = values[0]

    if epochs is None and found.epochs is not None:
        spans = found.epochs
        if values is not None:
            count = (
                min(map(len, values)) if isinstance(values, list) and found.trials else len(values)
            )
            period = (
                bin_width(dt)
                if stimulus_dt is None
                else positive_number("stimulus_dt", stimulus_dt)
            )
            shown = np.array([[0.0, count * period]])
            if stimulus_times is not None:
                shown = showing(real_array("stimulus_times", stimulus_times).ravel(), count)
            spans = intersect(spans, shown)
        epochs = usable(spans, bin_width(dt)) if np.isfinite(spans).all() else None
    make: Any = Recording.from_trials if found.trials else Recording
    clock = {"stimulus_dt": stimulus_dt, "stimulus_times": stimulus_times}
    return make(found, values, dt=dt, **clock, epochs=epochs)
