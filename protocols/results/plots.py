"""Drawing results."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from plasticity._names import unknown
from plasticity._plotting import COLOURS, GREY, legend, literal, panels, zero_line

_STYLES = ("-", "--", ":", "-.")
_MARKERS = ("o", "s", "^", "D")
_MOST_LABELLED = 16
_QUANTITIES = {"mV": "Voltage", "pS": "Conductance", "pA": "Current", "ms": "Time"}


def draw_mean(
    ax: Axes, table: pd.DataFrame, x: str, y: str = "change_percent", **style: Any
) -> None:
    """The mean of `y` at each `x`, with its standard error where there are several trials."""
    groups = table.groupby(x)[y]
    mean, error = groups.mean(), groups.sem()
    style = {"marker": "o", "markersize": 3, "linewidth": 1.3, **style}
    ax.errorbar(mean.index, mean, error if error.notna().any() else None, elinewidth=0.8, **style)


def draw_published(ax: Axes, points: pd.DataFrame, x: str, label: str, **style: Any) -> None:
    """Published changes as open symbols, with their standard errors where there are any."""
    style = {"color": GREY, "marker": "o", "markersize": 4.5, "markerfacecolor": "none", **style}
    errors = points.get("sem_percent")
    errors = None if errors is None or errors.isna().all() else errors
    ax.errorbar(
        points[x], points["change_percent"], errors, ls="none", lw=0.8, label=label, **style
    )


def shown_columns(table: pd.DataFrame) -> list[str]:
    """What a table is about: each pathway's change, the one change, or a lone cell's spikes."""
    pathways = [column for column in table if column.endswith(".change_percent")]
    return pathways or ["change_percent" if "change_percent" in table else "post_spikes"]


def plot_firing(
    table: pd.DataFrame, spikes: pd.DataFrame, traces: pd.DataFrame | None, ax: Axes | None
) -> Axes:
    """A cell alone in one condition: the first thing recorded, or else its spikes in each trial."""
    ax = ax or panels()
    if traces is None:
        ax.vlines(spikes["time_ms"], spikes["row"] - 0.4, spikes["row"] + 0.4, color=COLOURS[0])
        ax.set(ylabel="Trial", ylim=(-1, len(table)))
        ax.set_xlim(0, table["duration_s"].max() * 1e3 or None)
        ax.set_yticks(range(0, len(table), 1 + len(table) // 10))
    else:
        column = traces.columns.drop(["row", "time_ms"])[0]
        for _, rows in traces.groupby("row"):
            ax.plot(rows["time_ms"], rows[column], linewidth=1)
        ax.set_ylabel("{} ({})".format(*column.rsplit("_", 1)))
    ax.set_xlabel("Time (ms)")
    return ax


def plot_change(
    table: pd.DataFrame, settings: Mapping[str, Any], x: str | None, ax: Axes | None
) -> Axes:
    """See `Result.plot`."""
    keys = dict(zip(settings["sweep_columns"], settings["sweep"], strict=True))
    x = x or max(keys, key=lambda column: table[column].nunique(), default="trial")
    x = next((column for column, key in keys.items() if key == x), x)
    if x not in table:
        raise ValueError(unknown("column", x, table.columns))
    ax = ax or panels()

    def name(column: str) -> tuple[str, str]:
        key = keys.get(column, column)
        unit = column[len(key) + 1 :].replace("_per_", "/").replace("um", "µm")
        return key.replace("_", " "), unit

    table = table.fillna({column: "default" for column in keys if table[column].hasnans})
    words = [column for column in keys if table[column].dtype.kind not in "if"]
    table = table.astype(dict.fromkeys(words, str))
    table[words] = table[words].replace("", "none")  # which is how an empty list is shown
    if x in words:
        table[x] = table[x].str.replace("$", r"\$")  # A file's name is not mathematics.
    others = [column for column in keys if column != x]
    lines = list(table.groupby(others, sort=False)) if others else [((), table)]
    measures = shown_columns(table)
    # Each pathway has a colour of its own, unless the swept values need the colours.
    for (number, (values, rows)), (pathway, y) in itertools.product(
        enumerate(lines), enumerate(measures)
    ):
        label = ", ".join(
            f"{name(column)[0]} {value:{'' if column in words else 'g'}} {name(column)[1]}".strip()
            for column, value in zip(others, values, strict=True)
        )
        label = ", ".join(filter(None, [y.rpartition(".")[0], label]))
        style = _STYLES[(number // len(COLOURS) + pathway * bool(others)) % len(_STYLES)]
        joined = x in keys and x not in words
        colour = COLOURS[(number if others else pathway) % len(COLOURS)]
        look = {"color": colour, "marker": _MARKERS[pathway % len(_MARKERS)]}
        draw_mean(ax, rows, x, y, label=literal(label), ls=style if joined else "none", **look)
    zero_line(ax)
    key, unit = name(x)
    ax.set_xlabel((key.capitalize() + (f" ({unit})" if unit else "")).replace("$", r"\$"))
    if "change_percent" in table:
        ax.set_ylabel(f"Change in {'EPSP' if 'epsp_before_mV' in table else 'response'} (%)")
    else:
        ax.set_ylabel("Spikes")
        ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    if table[x].dtype.kind == "i":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    if (others or len(measures) > 1) and len(lines) * len(measures) <= _MOST_LABELLED:
        legend(ax, columns=2 if len(others) <= 1 else 1)
    return ax


def plot_traces(traces: pd.DataFrame) -> list[Axes]:
    """Columns against ``time_ms``. Those of one unit share a panel, but weights have their own."""
    groups: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for column in traces.columns.drop("time_ms"):
        name, _, unit = column.rpartition("_")
        name, unit = (name, unit) if unit in _QUANTITIES else (column, "")
        title = _QUANTITIES.get(unit, name) if not name.startswith("w_") else "Weight"
        groups.setdefault((title, unit), []).append((column, name))
    axes = list(np.atleast_1d(panels(len(groups), size=(7, 0.8 + 1.5 * len(groups)), sharex=True)))
    for ax, ((title, unit), columns) in zip(axes, groups.items(), strict=True):
        for column, name in columns:
            ax.plot(traces["time_ms"] / 1e3, traces[column], linewidth=1, label=name)
        ax.set_ylabel(f"{title} ({unit})" if unit else title)
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8.5)
    axes[-1].set_xlabel("Time (s)")
    return axes
