"""Writing files whole or not at all, and the one table writer."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A scratch path that becomes `path` when the block succeeds, and vanishes otherwise."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def as_text(cell: object) -> object:
    """A cell that a spreadsheet cannot take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip("' ").startswith(_FORMULA) else cell


def as_given(cell: Any) -> Any:
    """The inverse of `as_text`."""
    quoted = isinstance(cell, str) and cell[:1] == "'" and cell.lstrip("' ").startswith(_FORMULA)
    return cell[1:] if quoted else cell


def write_table(table: pd.DataFrame, path: Path, note: str = "", digits: int | None = None) -> None:
    """Write a table as CSV, under an optional comment. Text cannot become a spreadsheet formula."""
    table = table.copy()
    for name in [name for name in table if table[name].dtype.kind not in "biuf"]:
        table[name] = table[name].map(as_text)
    text = table.rename(columns=as_text).to_csv(
        index=False, float_format=digits and f"%.{digits}g", lineterminator="\n"
    )
    # A spreadsheet splits the comment into cells too, and it may hold a file's name.
    note = re.sub(r'(?<=[,;])(?="?[-=+@])', " ", " ".join(note.split()))
    text = f"# {note}\n{text}" if note else text
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def read_written_table(path: Path) -> pd.DataFrame:
    """The inverse of `write_table`."""
    table = pd.read_csv(path)
    words = [name for name in table if table[name].dtype.kind not in "biuf"]
    return table.assign(**{name: table[name].map(as_given) for name in words})
