"""Warnings, progress and notebook displays: how the library speaks to its user."""

import warnings
from collections.abc import Iterable
from html import escape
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


def html_table(title: str, rows: Iterable[tuple[str, str]]) -> str:
    """Return labelled values for a notebook. All of it is shown as text, whatever it holds."""
    # Jupyter typesets what lies between dollar signs, unless the element has these classes.
    cells = "".join(
        f'<tr><th style="text-align:left">{escape(label)}</th>'
        f'<td style="text-align:left">{escape(value)}</td></tr>'
        for label, value in rows
    )
    content = f"<b>{escape(title)}</b><table>{cells}</table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'
