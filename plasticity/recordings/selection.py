"""Choosing a table's rows by their labels."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from plasticity._names import unknown
from plasticity.recordings.columns import find_column


def as_label(cell: object) -> str:
    """A cell as a name, so that the number 1 is "1" however it was stored."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _plain(label: str) -> str:
    return label.casefold().rstrip(".")


def _require_one_spelling(column: Any, names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(_plain(name), name)) != name:
            raise ValueError(
                f"{column} has both {twin!r} and {name!r}; make them equal or distinct"
            )


def labels(table: pd.DataFrame, column: Any) -> pd.Series:
    """A column as names. Two that differ only in letter case may be a slip, and are an error."""
    names = table[column].astype(object).map(as_label, "ignore")
    _require_one_spelling(column, names.dropna().unique())
    return names


def parse_where(conditions: Iterable[str] | None) -> dict[str, list[str]]:
    """Options such as ``treatment=control,sham`` as the mapping that `select_rows` takes."""
    where: dict[str, list[str]] = {}
    for condition in conditions or ():
        column, _, values = (part.strip() for part in condition.partition("="))
        if not column or not values:
            raise ValueError(
                f"--where must be a column and its values, as in cell=A,B, not {condition!r}"
            )
        where.setdefault(column, []).append(values)
    return where


def _meant(column: Any, value: object, known: list[str]) -> list[str]:
    """The labels that a value stands for: itself, or those that it lists with commas."""
    text = as_label(value).strip()
    found = [name for name in known if _plain(name) == _plain(text)]
    _require_one_spelling(column, found)
    with contextlib.suppress(ValueError):
        found = found or [name for name in known if name == as_label(float(text))]
    if not found and "," in text:
        return [name for part in text.split(",") for name in _meant(column, part, known)]
    if not found:
        raise ValueError(unknown(str(column), text, known[:50]))
    return found


def selected(table: pd.DataFrame, where: Mapping[str, Any] | None) -> np.ndarray:
    """Whether each row has one of the values given, in every column given."""
    keep = np.ones(len(table), bool)
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(f"where must map columns to values, as in {{'cell': 'A'}}, not {where!r}")
    for name, values in (where or {}).items():
        column = find_column(table, name)
        names = table[column].astype(object).map(as_label, "ignore")
        known = list(names.dropna().unique())
        several = isinstance(values, Iterable) and not isinstance(values, str)
        wanted = [_meant(column, value, known) for value in (values if several else [values])]
        keep &= names.isin([label for some in wanted for label in some]).to_numpy()
    if where and not keep.any():
        raise ValueError(f"no row meets all of the conditions on {', '.join(map(str, where))}")
    return keep


def select_rows(table: pd.DataFrame, where: Mapping[str, Any] | None) -> pd.DataFrame:
    """The rows that `where` chooses, as in ``{"treatment": "control", "cell": [1, 2]}``."""
    return table if where is None else table[selected(table, where)]
