"""The cells of a text file or spreadsheet, as rows of text with their line numbers."""

import csv
import io
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from datetime import timedelta
from pathlib import Path
from typing import Any

from plasticity._names import unknown
from plasticity._text import read_guessing, require_file
from plasticity.recordings.workbook_size import MOST_CELLS, TooLarge, require_small

Grid = dict[int, list[str]]

LARGEST_TABLE = 50_000_000  # bytes
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}(,\d{3})+(\.\d*)?)([eE][-+]?\d+)?")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+(\.\d*)?")
_SWAP = str.maketrans(".,", ",.")


def as_number(cell: str, decimal_comma: bool) -> float | None:
    """A cell's number, if it is one with that decimal mark."""
    text = cell.translate(_SWAP) if decimal_comma else cell
    if " " in text and _SPACED.fullmatch(text):
        text = text.replace(" ", "")
    return float(text.replace(",", "")) if _NUMBER.fullmatch(text) else None


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    if _NUMBER.fullmatch(cell):  # Most cells are settled here, which saves converting them.
        return True
    return as_number(cell, False) is not None or as_number(cell, True) is not None


def _clean(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        cell = int(cell)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds()), 3), 60)
        cell = f"{'-' * (cell.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u200b", "")
    return " ".join(text.split())


def read_grid(path: Path, sheet: str | None) -> tuple[Grid, str, list[str]]:
    """The rows that are not blank, the separator that was found, and what was assumed."""
    require_file(path, LARGEST_TABLE)
    with path.open("rb") as file:
        workbook = file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    try:
        if workbook:
            return _sheet(path, sheet), "", []
        # Acquisition programs often write text under the name .xls, so the content decides.
        text, guess = read_guessing(path)
        if "\0" in text:
            raise ValueError(f"{path} is neither a text table nor a spreadsheet")
        grid, separator = _text(path, text)
        if len(grid) * max(map(len, grid.values()), default=0) > MOST_CELLS:
            raise TooLarge
    except csv.Error as error:
        raise ValueError(f"{path} is not a table: {error}") from None
    except TooLarge:
        raise ValueError(
            f"{path} is too large: the limit is {MOST_CELLS:,} cells a sheet"
        ) from None
    return grid, separator, [guess] if guess else []


def _split(text: str, separator: str) -> Grid:
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    grid = {}
    for cells in reader:
        grid[reader.line_num] = [_clean(cell) for cell in cells]
    lines = text.split("\n")
    # In a single column, a quoted empty cell is a missing value and not a blank line.
    return {line: row for line, row in grid.items() if any(row) or lines[line - 1] == '""'}


def _text(path: Path, text: str) -> tuple[Grid, str]:
    stated = re.match(r'"?sep=(.)"?\n', text)
    text = re.sub(r'(?m)^("?sep=."?|#[ #].*|#|```.*)$', "", text)
    if stated:
        return _split(text, stated[1]), stated[1]
    sample = "\n".join(text.split("\n", 300)[:300])

    counts, merits = {}, {}
    for separator in "\t;, ":
        rows = list(_split(sample, separator).values())
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        cells = [cell for row in rows if len(row) == width for cell in row]
        counts[separator] = count
        merits[separator] = count * sum(map(looks_numeric, cells)) / len(cells) if width > 1 else 0
    # Labels hold spaces, so those separate only where they explain the file far better.
    merits[" "] *= 0.8
    # Decimal commas and thousands split each row evenly too, but not the header.
    for mark in ", ":
        if any(merits[other] and counts[other] > counts[mark] for other in "\t;"):
            merits[mark] = 0
    separator = max(merits, key=merits.__getitem__)
    grid = _split(text, separator)
    rows = [row for row in grid.values() if len(row) > 1]
    whole = all(len(row) == 2 and re.fullmatch(r"-?\d+,\d+", ",".join(row)) for row in rows)
    if separator == "," and rows and whole:
        if len(rows) == len(grid):
            raise ValueError(
                f"{path}: {','.join(rows[0])!r} could be two columns or one number with a decimal "
                "comma; add a header that names the columns"
            )
        return _split(text, ";"), ";"
    return grid, separator


def _sheet(path: Path, sheet: str | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    grids = {}
    try:
        require_small(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if sheet is not None and sheet not in book.sheet_names:
            raise ValueError(unknown("sheet", sheet, book.sheet_names))
        for name in [sheet] if sheet else book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            cleaned = (
                (line, [_clean(cell) for cell in row])
                for line, row in enumerate(rows, start=1)
                if row.count("") < len(row)
            )
            grid = {line: row for line, row in cleaned if any(row)}
            if sum(any(map(looks_numeric, row)) for row in grid.values()) > 1:
                grids[name] = grid
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise ValueError(f"{path} cannot be read as a spreadsheet: {error}") from None
    if len(grids) > 1:
        raise ValueError(
            f"{path} has data in the sheets {', '.join(grids)}; choose one with --sheet"
        )
    return next(iter(grids.values()), {})
