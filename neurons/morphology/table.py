"""Reading a compartment table."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plasticity._fields import read_text

COLUMNS = (
    "parent", "region", "distance_um", "area_um2", "axial_nS", "cm_uF_per_cm2", "leak_S_per_cm2",
    "na_pS_per_um2", "k_pS_per_um2",
)  # fmt: skip


def read_table(path: Path) -> pd.DataFrame:
    """Read a compartment table, or say which line is wrong."""
    table = _read_columns(path)

    def refuse(wrong: Any, what: str) -> None:
        if np.any(wrong):
            raise ValueError(f"{path}, line {table.index[np.argmax(wrong)] + 2}: {what}")

    table["region"] = table["region"].fillna("").str.strip().str.lower()
    for name in table.columns.drop("region"):
        table[name] = pd.to_numeric(table[name], errors="coerce")
        refuse(~np.isfinite(table[name]), f"{name} must be a number, with a decimal point")
        refuse((table[name] < 0) & (name != "parent"), f"{name} must not be negative")
    row, parent = np.arange(len(table)), table["parent"].to_numpy()
    if "index" in table:
        refuse(table["index"] != row, "index must count the rows from 0")
    misplaced = np.where(row == 0, parent != -1, (parent < 0) | (parent >= row) | (parent % 1 > 0))
    refuse(misplaced, "parent must be -1 for the soma, which is first, and else an earlier row")
    refuse((table["axial_nS"] <= 0) & (row > 0), "axial_nS must be above 0")
    refuse((table["area_um2"] <= 0) & (row == 0), "the soma needs an area")
    refuse((table["area_um2"] > 0) & (table["cm_uF_per_cm2"] <= 0), "cm_uF_per_cm2 must be above 0")
    region = table["region"].to_numpy()
    broken = (region == "trunk") & ~np.isin(region[parent.astype(int)], ("trunk", "soma"))
    refuse(broken & (parent > 0), "the parent of a trunk row must be of region trunk or soma")
    return table


def _read_columns(path: Path) -> pd.DataFrame:
    text = re.sub(r"(?m)^[ \t]+$", "", read_text(path))
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        table = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, skip_blank_lines=False)
    except ValueError as error:
        raise ValueError(f"{path} is not a compartment table: {error}") from None
    names = {name.lower(): name for name in (*COLUMNS, "index", "length_um")}
    table = table.dropna(how="all").rename(columns=lambda name: names.get(name.strip().lower()))
    missing = [name for name in COLUMNS if name not in table]
    if missing or table.empty:
        lacks = f"the columns {', '.join(missing)}" if missing else "rows"
        raise ValueError(f"{path} is not a compartment table: it lacks {lacks}")
    return table[[name for name in names.values() if name in table]].copy()
