"""Finding P and q, before and after, among a table's columns."""

import re
from typing import Any

import numpy as np
import pandas as pd

from plasticity.recordings import columns
from plasticity.recordings.selection import as_label
from plasticity.theory.release import p_and_q

_PHASES = {"before": r"before|pre|baseline|initial", "after": r"after|post|final"}
_QUANTITIES = {
    "p": r"p|pr|prel|p ?rel(ease)?|(release )?prob(ability)?",
    "q": r"q|quantal( size| amplitude)?",
    "mean": r"mean( \w+)?|mu|μ",
    "variance": r"var(iance)?",
    "sd": r"sd|std|sigma|σ",
    "sites": r"n|(release )?sites",
    "bound": r"bound|phi|φ",
    "label": r"connection|recording|cell|pair|name|id|experiment",
}


def _recognise(table: pd.DataFrame) -> dict[tuple[str, str], Any]:
    found: dict[tuple[str, str], Any] = {}
    for column in table:
        spaced = re.sub(r"(?i)(?<=[a-z])(before|after)", r" \1", re.sub(r" #\d+$", "", str(column)))
        parts = [
            w.casefold()
            for k, w in enumerate(columns.words(spaced))
            if not (k and columns.is_unit(w))
        ]
        phase = next((k for k, v in _PHASES.items() for w in parts if re.fullmatch(v, w)), "")
        rest = " ".join(
            word for word in parts if not (phase and re.fullmatch(_PHASES[phase], word))
        )
        for quantity, pattern in _QUANTITIES.items():
            if re.fullmatch(pattern, rest):
                twin = found.setdefault((quantity, phase), column)
                if twin != column and quantity != "label":
                    raise ValueError(
                        f"both {twin!r} and {column!r} could be {quantity} {phase}; rename one"
                    )
    return found


def read_connections(
    table: pd.DataFrame, sites: float | None, unit: str | None
) -> tuple[pd.DataFrame, columns.Scale, list[str]]:
    """A row for each complete connection, the unit of q, and notes on those left out."""
    found = _recognise(table)

    def has(*quantities: str) -> bool:
        return all((quantity, phase) in found for quantity in quantities for phase in _PHASES)

    spread = "variance" if has("variance") else "sd"
    if not has("p", "q") and not has("mean", spread):
        raise ValueError(
            "the table needs P and q, or mean and variance, before and after, headed as in "
            f"'P before' and 'q (mV, after)'; its columns are {', '.join(map(str, table))}"
        )
    leading = [found["q" if has("p", "q") else "mean", phase] for phase in _PHASES]
    scale = columns.column_scale(next(filter(columns.header_unit, leading), leading[0]), unit)

    def size(quantity: str, phase: str = "") -> np.ndarray:
        power = 1 + (quantity == "variance")
        return abs(columns.amplitudes(table, found[quantity, phase], scale, power))

    label = (
        table[found["label", ""]] if ("label", "") in found else pd.Series(range(1, len(table) + 1))
    )
    label = label.astype(object).where(label.notna(), "unnamed")
    rows = pd.DataFrame({"connection": list(map(as_label, label))})
    for phase in _PHASES:
        if has("p", "q"):
            p, q = columns.numbers(table, found["p", phase]), size("q", phase)
            p = p / 100 if "%" in str(found["p", phase]) else p
        elif sites is None and ("sites", "") not in found:
            raise ValueError(
                "mean and variance give P and q only at a known N; give --sites or a column N"
            )
        else:
            count = columns.numbers(table, found["sites", ""]) if sites is None else sites
            with np.errstate(divide="ignore", invalid="ignore"):
                p, q = p_and_q(
                    size("mean", phase), size(spread, phase) ** (1 + (spread == "sd")), count
                )
        rows[f"p_{phase}"], rows[f"q_{phase}"] = p, q
        if (wrong := (p <= 0) | (p > 1) | ((p == 1) & (phase == "before")) | (q <= 0)).any():
            row = int(np.argmax(wrong))
            raise ValueError(
                f"{table.index.name or 'row'} {table.index[row]}: P {phase} must be between 0 "
                f"and 1, and q above 0, but they are {p[row]:g} and {q[row]:g}"
            )
    if ("bound", "") in found:
        rows["bound"] = size("bound")
    if len(rows) and (empty := rows.columns[rows.isna().all()].tolist()):
        raise ValueError(f"no connection has a value for {', '.join(empty)}")
    incomplete = rows["connection"][rows.isna().any(axis=1)]
    notes = [f"left out for missing values ({len(incomplete)}): {', '.join(incomplete)}"]
    return rows.dropna().reset_index(drop=True), scale, notes if len(incomplete) else []
