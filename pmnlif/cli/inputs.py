"""From a command's flags to a recording and saved fits."""

from argparse import Namespace
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import pmnlif as pn
from pmnlif.data.io.entries import listed
from pmnlif.data.spikes import UNNAMED
from pmnlif.population.folder import file_stem
from pmnlif.validation import positive_number


def _column(name: str | list[str] | None) -> Any:
    return False if name in ("none", ["none"]) else name


def read_recording(options: Namespace, dt: float, fits: Iterable[pn.Fit] = ()) -> pn.Recording:
    """Read the files. With no spike files, the units of `fits` are silent."""
    text = {"encoding": options.encoding, "decimal": options.decimal}
    clocks = (options.stimulus_dt, options.stimulus_rate, options.stimulus_times)
    if (n_clocks := sum(clock is not None for clock in clocks)) > 1:
        raise ValueError("Give one of --stimulus-dt, --stimulus-rate and --stimulus-times.")
    if options.epochs and len(options.epochs) % 2:
        raise ValueError("--epochs takes a start and a stop for each epoch.")
    period = options.stimulus_dt
    if options.stimulus_rate is not None:
        period = 1 / positive_number("--stimulus-rate", options.stimulus_rate)

    unit = options.stimulus_time_unit or options.time_unit
    clock = {"time_unit": unit, "rate": options.rate if unit == "samples" else None, **text}
    times = options.stimulus_times and _of_stimulus(pn.io.read_times, options.stimulus_times, clock)
    stimulus: Any = (
        None if times is None else np.zeros(times.size)
    )  # a decoder needs only the clock
    if options.stimulus:
        own = {"variable": options.stimulus_variable, "columns": options.stimulus_columns}
        own |= {"transpose": options.stimulus_transpose, "header": options.stimulus_header}
        own["time_column"] = _column(options.stimulus_time_column)
        stimulus = _of_stimulus(pn.io.read_stimulus, options.stimulus, own | clock)
    elif options.command != "decode" and (n_clocks or any(_filters(fit) for fit in fits)):
        raise ValueError("Give the stimulus's file with --stimulus.")

    if options.spikes:
        spikes = pn.io.read_spikes(
            options.spikes if options.spikes[1:] else options.spikes[0],
            time_unit=options.time_unit,
            rate=options.rate if options.time_unit in (None, "samples") else None,
            variable=options.variable,
            time_column=options.time_column,
            unit_column=_column(options.unit_column),
            trial_column=_column(options.trial_column),
            as_trials=options.as_trials,
            groups=options.groups,
            transpose=options.transpose,
            header=options.header,
            **text,
        )
        stem = options.spikes[0].stem
        # A file by itself names its unit as it would among others. For a fit of another name it
        # stays unnamed, and so is taken for that unit.
        is_named = options.command == "fit" or _is_saved(options.fits, stem)
        if list(spikes) == [UNNAMED] and is_named and not options.spikes[1:]:
            spikes = replace(spikes, _by_unit={stem: spikes[UNNAMED]})
    else:
        count = len(stimulus.values) if isinstance(getattr(stimulus, "values", 0), list) else 0
        silence = [np.empty(0)] * count or np.empty(0)
        spikes = pn.io.SpikeData({fit.unit: silence for fit in fits}, tuple(range(count)) or None)
    epochs = options.epochs and np.reshape(options.epochs, (-1, 2))
    return pn.io.read_recording(
        spikes, stimulus, dt=dt, stimulus_dt=period, stimulus_times=times, epochs=epochs
    )


def _is_saved(fits: Path, unit: str) -> bool:
    return (fits / f"{file_stem(unit)}.nc").exists()


def _filters(fit: pn.Fit) -> bool:
    return fit.model.k is not None


def _of_stimulus(read: Callable[..., Any], path: Any, options: Mapping[str, Any]) -> Any:
    """Read, and let an error name the stimulus's own flags."""
    try:
        return read(path, **options)
    except ValueError as error:
        message = str(error)
        for option in ("variable", "columns", "time_column", "header"):
            message = message.replace(f" {option}=", f" stimulus_{option}=")
        raise ValueError(message.replace("time_unit=", "stimulus_time_unit=")) from error


def split(options: Namespace, recording: pn.Recording) -> tuple[pn.Recording, pn.Recording]:
    """Return the part to fit and the part to test: without --holdout, the whole for both."""
    if options.holdout is None:
        return recording, recording
    if not 0 < options.holdout < 1:
        raise ValueError(f"--holdout must lie between 0 and 1, not {options.holdout:g}.")
    return recording.split(1 - options.holdout)


def chosen_units(options: Namespace, units: Iterable[Hashable]) -> list[Hashable]:
    """Return the units that --units names, or all."""
    by_text = {str(unit): unit for unit in units}
    if unknown := [name for name in options.units or [] if name not in by_text]:
        raise ValueError(f"--units names {listed(unknown)}, but there are {listed(by_text)}.")
    return [by_text[name] for name in dict.fromkeys(options.units or by_text)]


def load_fits(options: Namespace) -> list[pn.Fit]:
    """Open a saved fit, or a folder of them."""
    if options.fits.is_file() and options.fits.suffix.lower() != ".nc":
        raise ValueError(
            f"{options.fits} is not a saved fit. Name the fits first, then the spikes."
        )
    fits = (
        pn.load_population(options.fits).values()
        if options.fits.is_dir()
        else [pn.load(options.fits)]
    )
    by_unit = {fit.unit: fit for fit in fits}
    return [by_unit[unit] for unit in chosen_units(options, by_unit)]
