"""Warnings and progress: how the library speaks to its user."""

import warnings
from pathlib import Path
from typing import Any

from tqdm import tqdm


class DataWarning(UserWarning):
    """Part of the input was dropped, merged or left unused."""


class FitWarning(UserWarning):
    """A result needs care: it did not converge, or the data leave it open."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the user's own line, however deep in the library the cause was found."""
    warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parent / "_")[:-1],))


def progress(description: str, *, show: bool, unit: str, total: int | None = None) -> "tqdm[Any]":
    """Return a progress bar that appears only once the work has taken a second."""
    return tqdm(
        desc=description, total=total, unit=f" {unit}", disable=not show, delay=1.0, mininterval=0.5
    )
