"""What the commands print, and where they write."""

import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pmnlif.storage.writing import replacing

_MOST_ROWS = 60


def show(title: str, table: pd.DataFrame) -> None:
    """Print a table."""
    text = table.to_string(na_rep="", float_format="{:.4g}".format, max_rows=_MOST_ROWS)
    print(f"\n{title}\n{text}")


def claim(options: Namespace, paths: Iterable[Path]) -> None:
    """Find out before the work, not after it, whether its results may be written."""
    for path in paths:
        if path.exists() and not options.overwrite:
            raise FileExistsError(f"{path} exists. Give another --output, or --overwrite.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if path.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise OSError(f"cannot write {path}: give --output a place in a writable folder.")


def panels(count: int, title: str) -> tuple[Figure, Any]:
    """Return a row of axes, under a title that stays text."""
    figure = Figure(figsize=(3.9 * count, 3.3), layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure, figure.subplots(1, count, squeeze=False)[0]


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG, whole or not at all."""
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png", dpi=150)
