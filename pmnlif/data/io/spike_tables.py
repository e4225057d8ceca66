"""Spike times from the columns of a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from pmnlif.data.io.entries import Entry, Table, listed
from pmnlif.data.io.grouping import by_cells, by_rows
from pmnlif.data.io.names import in_seconds, role_of
from pmnlif.data.io.results import SpikeData
from pmnlif.messages import DataWarning, warn

type Column = str | Literal[False] | None


def column_for(table: Table, role: str, given: Column, path: Path) -> Entry | None:
    """Return the column that the user names, or the one whose name has a role, if any."""
    if given is False:
        return None
    found = [entry for name, entry in table.columns.items() if role_of(name) == role]
    if given is not None:
        found = table.find(given, f"{role}_column", path)
    if found[1:]:
        names = listed(entry.name for entry in found)
        raise ValueError(f"{path} has the columns {names}. Name one with {role}_column=.")
    return found[0] if found else None


@dataclass(frozen=True)
class Columns:
    """A user's choices."""

    time: str | Sequence[str] | None
    unit: Column
    trial: Column
    time_unit: str | None
    rate: float | None
    as_trials: bool

    def seconds(self, entry: Entry, path: Path) -> np.ndarray:
        """Return an entry's times."""
        return in_seconds(entry.times(path).ravel(), entry.name, path, self.time_unit, self.rate)

    def read(self, table: Table, path: Path) -> SpikeData:
        """Read a row for each spike, or a column for each unit or trial."""
        unit, trial = (
            column_for(table, r, c, path) for r, c in (("unit", self.unit), ("trial", self.trial))
        )
        others = [e for e in table.columns.values() if e not in (unit, trial)]
        times = self._time_columns(table, others, path)
        if times[1:]:
            if unit or trial:
                raise ValueError(f"With a unit or trial column, {path} can have one time_column=.")
            padded = {entry.name: self.seconds(entry, path) for entry in times}
            return by_cells({n: t[~np.isnan(t)] for n, t in padded.items()}, self.as_trials, path)

        seconds = self.seconds(times[0], path)
        unused = [e.name for e in others if e is not times[0] and _could_label(e)]
        if unused and unit is None and self.unit is None:
            raise ValueError(
                f"{path} also has {listed(unused)}, which could tell units or trials apart. Say so "
                "with unit_column= or trial_column=, or say unit_column=False for a single unit."
            )
        units, trials = (each.labels(path) if each else None for each in (unit, trial))
        result = by_rows(seconds, units, trials, path)
        goes_back = not trial and any((np.diff(each) < 0).any() for each in result.values())
        if unused and goes_back and self.trial is None:
            warn(
                f"The times of {path} go back within a unit. If {listed(unused)} tells trials "
                "apart, say so with trial_column=.",
                DataWarning,
            )
        return result

    def _time_columns(self, table: Table, others: list[Entry], path: Path) -> list[Entry]:
        if self.time is not None:
            found = table.find(self.time, "time_column", path)
            return [entry for entry in found if entry in others] or found
        numeric = [e for e in others if e.numeric and role_of(e.name) != "index"] or others
        named = [entry for entry in others if role_of(entry.name) in ("spikes", "time")]
        if len(found := named or numeric) == 1:
            return found
        raise ValueError(
            f"{path} has the columns {listed(table.columns)}. Name that of the times with "
            "time_column=, and any others with unit_column= and trial_column=. If each column "
            "is a unit, say time_column='*'."
        )


def _could_label(entry: Entry) -> bool:
    """Say whether a column holds a few words or whole numbers, each many times over."""
    values = entry.spelled() if entry.spelled and not entry.numeric else None
    if values is None:
        try:
            values = entry.read()
        except ValueError:
            return False
        if entry.numeric and np.any(np.nan_to_num(values) % 1):
            return False
    return 1 < len(set(np.ravel(values).tolist())) <= max(entry.size / 2, 2)
