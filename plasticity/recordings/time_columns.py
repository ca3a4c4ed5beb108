"""Clock times and dates as minutes."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from plasticity.recordings.columns import header_unit, numbers

_CLOCK = re.compile(r"(-?)(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)? ?(?:([ap])\.?m\.?)?", re.I)
_DATE = re.compile(r"\d{1,4}[-/. ]\w{1,9}\.?[-/. ]\d{2,4}\b|\d{4}[-/.]\d|[^\W\d]{3,9} \d\d?, \d{4}")
_HOUR, _DAY = 3600, 86400


def is_clock(cell: str) -> bool:
    """Whether a cell holds a time of day, with or without its date."""
    return bool(_CLOCK.fullmatch(cell) or (_DATE.match(cell) and ":" in cell))


def read_times(table: pd.DataFrame, column: Any, groups: Any) -> tuple[np.ndarray, str | None]:
    """A column's numbers, or its clock times as minutes from the first row of each group.

    The second result says how clock times were read, and is None for plain numbers.
    """
    cells = table[column]
    present = cells.notna().to_numpy()
    if cells.dtype.kind in "biuf" or not present.any():
        values = numbers(table, column)
        if header_unit(column, of_time=True) or not _are_days(values[present]):
            return values, None
        first = pd.Series(values).groupby(np.asarray(groups)).transform("first").to_numpy()
        return np.round((values - first) * _DAY, 1) / 60, (
            f"{column!r} is taken for a spreadsheet's dates in days, and read as minutes from "
            "each connection's first row; if it is not, put its unit in the header"
        )
    if cells.dtype.kind == "m":
        return cells.dt.total_seconds().to_numpy() / 60, f"{column!r} is read as minutes"
    texts = cells[present].astype(str).str.strip()
    if 2 * sum(map(is_clock, texts)) < len(texts):
        return numbers(table, column), None
    dated = 2 * sum(bool(_DATE.match(text)) for text in texts) > len(texts)
    seconds, remark = _dates(texts) if dated else _clocks(texts, str(column))
    if (wrong := np.isnan(seconds)).any():
        raise ValueError(
            f"{table.index.name or 'row'} {texts.index[wrong.argmax()]}: "
            f"{texts.iloc[wrong.argmax()]!r} in the column {column!r} is not a time like the others"
        )
    note = f"the clock times in {column!r} are read as minutes"
    # Times with a sign already count from an event, such as the induction.
    if dated or (seconds >= 0).all():
        within = pd.Series(seconds).groupby(np.asarray(groups)[present])
        seconds = within.transform(lambda part: _elapsed(part.to_numpy(), dated)).to_numpy()
        first = "each connection's first row" if within.ngroups > 1 else f"{texts.iloc[0]}"
        note += f" from {first}"
    minutes = np.full(len(cells), np.nan)
    minutes[present] = np.round(seconds, 6) / 60
    return minutes, note + remark


def _are_days(values: np.ndarray) -> bool:
    """Whether numbers are dates or times of day that lost their format in a spreadsheet."""
    if len(values) < 3 or not 0.5 < np.median(np.diff(values)) * _DAY < 150:
        return False
    dates = (values > 25_000) & (values < 75_000)  # the years 1968 to 2105
    return bool(dates.all() or ((values > 0.1) & (values < 1)).all())


def _elapsed(seconds: np.ndarray, dated: bool) -> np.ndarray:
    if dated:
        return seconds - seconds[0]
    steps = np.diff(seconds)
    steps[steps < -_DAY / 2] += _DAY
    # A clock of twelve hours goes from 12:59 to 1:00.
    steps[(seconds[:-1] // _HOUR == 12) & (seconds[1:] // _HOUR == 1)] += _DAY / 2
    return np.r_[0, np.cumsum(steps)]


def _clocks(texts: pd.Series, header: str) -> tuple[np.ndarray, str]:
    parts = texts.str.extract(f"^{_CLOCK.pattern}$", flags=re.I)
    first, second, third = (parts[k].astype(float).to_numpy() for k in (1, 2, 3))
    fraction = np.array([float(f"0.{x[1:]}") if isinstance(x, str) else 0 for x in parts[4]])
    half = parts[5].fillna("").astype(str).str.lower().to_numpy()
    sign = np.where(parts[0].fillna("") == "-", -1, 1)
    remark = ""
    if np.isnan(third).all() and not any(half):
        short = sign * (60 * first + second + fraction)
        # Two fields can be hours and minutes, but responses are seldom five minutes apart.
        in_seconds = fraction.any() or np.nanmax(first) > 24 or np.nanmedian(np.diff(short)) >= 5
        if stated := re.search(r"(?i)\b(h+:m|m+(in)?:s)", header):
            in_seconds = stated[0][0] in "mM"
        else:
            taken, other = ("mm:ss", "hh:mm") if in_seconds else ("hh:mm", "mm:ss")
            remark = f", taking them for {taken}; if they are {other}, put that in the header"
        if in_seconds:
            return short, remark
    hours = np.where(half == "", first, first % 12 + 12 * (half == "p"))
    return sign * (_HOUR * hours + 60 * second + np.nan_to_num(third) + fraction), remark


def _dates(texts: pd.Series) -> tuple[np.ndarray, str]:
    def read(**options: Any) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas remarks on the order that it is told to try
            moments = pd.to_datetime(texts, errors="coerce", utc=True, **options)
        return (moments - moments.min()).dt.total_seconds().to_numpy()

    if re.match(r"\d{4}", texts.iloc[0]):
        return read(format="mixed"), ""
    orders = {
        "day": read(format="mixed", dayfirst=True),
        "month": read(format="mixed", dayfirst=False),
    }
    if np.array_equal(orders["day"], orders["month"], equal_nan=True):
        return orders["day"], ""
    # In the wrong order, a recording that passes midnight jumps by a month.
    best = min(orders, key=lambda order: np.nansum(abs(np.diff(orders[order]))))
    return orders[best], f", taking the dates to have the {best} first"
