"""Running fitted cells, of any families, together on one recording's stimulus."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pmnlif.data.arrays import all_counts, bins_by_epoch
from pmnlif.data.recording import Recording
from pmnlif.design.links import Exp, Link, kernel_arguments
from pmnlif.design.spike_terms import HistoryTerm
from pmnlif.kernels.filters import filter_spikes
from pmnlif.kernels.simulation import N_SCALARS, THRESHOLD, simulate_cells
from pmnlif.models.likelihood import Estimates

if TYPE_CHECKING:
    from pmnlif.models.fit import Fit

_NO_LINK = Exp()


@dataclass(frozen=True)
class Dynamics:
    """How a cell steps through one bin, in the terms of `kernels.simulation`."""

    rule: int
    decay: float
    gain: float  # from current to drive
    jump: float
    keep: float = 0.0
    noise: float = 0.0
    constant: float = 0.0  # current
    b: float = 0.0
    link: Link = _NO_LINK
    voltage_shift: float = 0.0  # from the kernel's voltage to the model's own
    refractory: int = 0  # bins
    step: Sequence[float] = ()  # of a second-order membrane

    def scalars(self, dt: float, last_only: bool) -> np.ndarray:
        """Return the cell's row of the kernel's `scalars`."""
        row = [self.rule, self.noise, self.b, dt, self.decay, self.keep, self.jump, last_only]
        row += [self.refractory, *self.step]
        return np.pad(row, (0, N_SCALARS - len(row)))


class Simulator:
    """None of the simulated units' recorded spikes is read. Other coupled units keep theirs."""

    def __init__(self, fits: Sequence["Fit"], recording: Recording) -> None:
        for fit in fits:
            fit._check_bins(recording)
        self.fits, self.units, self._dt = fits, [fit.unit for fit in fits], recording.dt
        self._lengths = bins_by_epoch(recording)
        sources = (
            source for fit in fits for term in fit._terms.values() for source in term.sources
        )
        others = [unit for unit in dict.fromkeys(sources) if unit not in self.units]
        if missing := [unit for unit in others if unit not in recording.units]:
            raise ValueError(
                f"Coupling needs the spikes of {missing} in the recording, or their fits."
            )
        self.recorded = {unit: all_counts(recording, unit) for unit in others}
        self._stimuli = [
            {
                name: term.input(recording, np.empty(0))
                for name, term in fit._terms.items()
                if not (term.sources or isinstance(term, HistoryTerm))
            }
            for fit in fits
        ]

    def outside_current(self, cell: int, estimates: Estimates) -> np.ndarray:
        """Return a cell's current from the stimulus and from recorded units, less its mean."""
        current = np.zeros(self._lengths.sum())
        for name, source in self._stimuli[cell].items():
            current += source.current(estimates[name])
        for unit, taps in self._coupling(cell, estimates).items():
            if unit in self.recorded:
                current += filter_spikes(taps, self.recorded[unit], self._lengths, False)
        return current

    def _coupling(self, cell: int, estimates: Estimates) -> dict[Hashable, np.ndarray]:
        if term := self.fits[cell]._terms.get("coupling"):
            return dict(
                zip(term.sources, np.array(estimates["coupling"].T, order="C"), strict=True)
            )
        return {}

    def run(
        self, estimates: Sequence[Estimates], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return spike counts and voltages by cell and bin, context included, and who ran away."""
        size, rows, incoming = self._lengths.sum(), [], []
        for cell, (fit, values) in enumerate(zip(self.fits, estimates, strict=True)):
            own, history = fit.model._dynamics(values, fit._terms, self._dt), fit._terms.get("h")
            last_only = isinstance(history, HistoryTerm) and history.last_only
            coupling = self._coupling(cell, values)
            incoming += [own.gain * coupling.get(unit, np.zeros(1)) for unit in self.units]
            rows.append(
                (
                    rng.standard_normal(size) if own.rule >= THRESHOLD else rng.random(size),
                    rng.standard_normal(size if own.rule > THRESHOLD else 0),
                    own.gain * (own.constant + self.outside_current(cell, values)),
                    own.scalars(self._dt, last_only),
                    own.gain * values.get("h", np.zeros(1)),
                    values.get("recovery", np.ones(1)),
                    *kernel_arguments(own.link),
                    [own.voltage_shift],
                )
            )
        chance, second_chance, drive, scalars, after_spike, recovery, shapes, splines, shifts = zip(
            *rows, strict=True
        )
        by_source = _stack(incoming).reshape(len(rows), len(rows), -1).swapaxes(0, 1).copy()
        counts, voltage, runaway = simulate_cells(
            _stack(chance),
            _stack(second_chance),
            _stack(drive),
            _stack(scalars),
            _stack(after_spike),
            by_source,
            _stack(recovery, padding=1.0),
            _stack(shapes),
            _stack(splines),
            np.array([len(spline) for spline in splines]),
            self._lengths,
        )
        return counts, voltage + np.array(shifts), runaway


def _stack(arrays: Sequence[np.ndarray], padding: float = 0.0) -> np.ndarray:
    """Stack arrays whose first axes differ in length."""
    result = np.full((len(arrays), max(map(len, arrays)), *np.shape(arrays[0])[1:]), padding)
    for row, array in zip(result, arrays, strict=True):
        row[: len(array)] = array
    return result
