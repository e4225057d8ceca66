"""Writing files so that a reader sees the old one or the new one, and names stay text."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from pmnlif.validation import FORMULA_MARKS


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if all goes well."""
    target = path.resolve()  # a link is written through
    if target.is_dir() or not target.parent.is_dir():
        raise OSError(f"Cannot write {path}: give a file's name, in a folder that exists.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except PermissionError as error:
        raise PermissionError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table with its index. Text that a spreadsheet would run gets an apostrophe."""

    def as_text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_MARKS) else cell

    flat = table.reset_index()
    for column in flat.select_dtypes(exclude=["number", "bool"]):
        flat[column] = flat[column].map(as_text)
    with replacing(path) as temporary:
        flat.to_csv(temporary, index=False, encoding="utf-8-sig")  # the mark is for Excel
