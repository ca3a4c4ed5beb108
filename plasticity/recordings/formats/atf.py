"""Axon's text files: a header, a column of times, and a column for each sweep and signal."""

import csv
import re
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from plasticity.recordings.formats.contents import Contents, Stored, even_step, seconds_in, text


def _cells(line: str, separator: str) -> list[str]:
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _title(title: str) -> tuple[str, str]:
    """A column's name, and the unit in brackets after it."""
    match = re.fullmatch(r"(.*?)\s*\(([^()]*)\)", title)
    return (match[1], match[2]) if match else (title, "")


def read(path: Path, stack: ExitStack) -> Contents:
    """List the sweeps of a file."""
    file = stack.enter_context(path.open("rb"))
    if not file.readline(100).removeprefix(b"\xef\xbb\xbf").startswith(b"ATF"):
        raise ValueError("it does not begin as an ATF file does")
    records = int(re.findall(rb"\d+", file.readline(100))[0])
    *lines, heading = [text(line) for _, line in zip(range(records + 1), file, strict=False)]
    separator = "\t" if "\t" in heading else ","
    header = {}
    for cells in filter(None, (_cells(line, separator) for line in lines)):
        name, _, value = cells[0].partition("=")
        header[name] = [value, *cells[1:]] if value else cells[1:]
    (time, time_unit), *titles = map(_title, _cells(heading, separator))
    if not (seconds_in(time_unit) or time.casefold().startswith("time")):
        raise ValueError(
            f"its first column is {time!r}, and not the time; is it a table of results?"
        )
    place, sample = file.tell(), file.read(10_000)
    file.seek(place)
    table = pd.read_csv(
        file,
        sep=separator,
        header=None,
        usecols=range(len(titles) + 1),
        dtype=float,
        decimal="," if separator == "\t" and b"," in sample else ".",
    ).to_numpy()
    file.seek(-1, 2)
    if file.read() not in b"\r\n" and np.isnan(table[-1]).any():
        raise ValueError("it is cut short")
    if not (step := even_step(table[:, 0])):
        raise ValueError("its times are not evenly spaced")
    # Without a record of signals, only the columns that are called traces are known to be sweeps.
    signals = header.get("Signals") or [
        re.sub(r"(?i)^(trace|sweep|section)\W*\d+\]?", r"\1", name) for name, _ in titles
    ]
    if len(signals) != len(titles):
        raise ValueError(f"it names {len(signals)} signals for {len(titles)} columns")
    starts = re.findall(r"[-\d.]+", ",".join(header.get("SweepStartTimesMS", [])))
    totals, seen = Counter(signals), Counter[str]()
    sweeps = []
    for column, (signal, (_, unit)) in enumerate(zip(signals, titles, strict=True), 1):
        number = seen[signal]
        seen[signal] += 1
        sweeps.append(
            Stored(
                str(number),
                signal,
                len(table),
                partial(np.array, table[:, column]),
                1 / (step * (seconds_in(time_unit) or 1)),
                unit or None,
                start=float(starts[number]) / 1e3 if len(starts) == totals[signal] else None,
                rate_guess="" if seconds_in(time_unit) else "its times are in seconds",
            )
        )
    return Contents(sweeps)
