"""Drawing scores."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from plasticity._plotting import COLOURS, GREY, literal, panels, zero_line
from protocols.results.plots import draw_published

_MARKERS = "s^x"  # of the best rules
_NOT_AXES = ("_percent", "pairs", "bursts")


def _names(table: pd.DataFrame) -> pd.Series:
    return (table["rule"] + ": " + table["parameters"]).str.removesuffix(": ")


def score_grid(table: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """Values with a row for each parameter set and a column for each experiment."""
    cells = pd.DataFrame(
        {"rule": _names(table), "experiment": table["experiment"], "value": values}
    )
    grid = cells.pivot(index="rule", columns="experiment", values="value")
    return grid.loc[cells["rule"].unique(), cells["experiment"].unique()]


def score_texts(table: pd.DataFrame) -> pd.DataFrame:
    """The errors as text, with a star where the set was fitted on the experiment."""

    def text(error: float, fitted: bool) -> str:
        if np.isnan(error):
            return "cannot run"
        return (f"{error:.3g}" if error < 999 else f"{float(f'{error:.3g}'):,.0f}") + "*" * fitted

    texts = list(map(text, table["error"], table["fitted"]))
    return score_grid(table, pd.Series(texts, table.index))


def plot_scores(table: pd.DataFrame, baseline: str) -> Axes:
    """See `Scores.plot`."""
    errors = score_grid(table, table["error"])
    ax = panels(size=(4.4 + 1.05 * errors.shape[1], 1.6 + 0.3 * len(errors)))
    relative = (errors / errors.loc[baseline]).to_numpy().clip(1e-9)
    colours = ax.imshow(relative, cmap="RdBu_r", norm=LogNorm(1 / 30, 30), aspect="auto")
    for (row, column), text in np.ndenumerate(score_texts(table).to_numpy()):
        dark = abs(np.log10(relative[row, column])) > 0.9
        ax.text(column, row, text, ha="center", va="center", size=8.5, color="w" if dark else "k")
    ax.set_xticks(range(errors.shape[1]), map(literal, errors.columns))
    ax.set_yticks(range(len(errors)), map(literal, errors.index))
    ideal = table["protocol"].str.startswith("one train").any()
    ax.set_title(
        f"Mean squared error in SEMs, {'idealised' if ideal else 'real'} protocols", fontsize=10
    )
    ax.set_xlabel("Experiment (* the set was fitted on it)")
    ax.figure.colorbar(
        colours, ax=ax, label=f"Error / that of {baseline}", extend="both", format="{x:g}"
    )
    return ax


def plot_points(table: pd.DataFrame, points: pd.DataFrame, baseline: str) -> list[Axes]:
    """See `Scores.plot_points`."""
    experiments = points.groupby("experiment", sort=False)
    axes = list(np.atleast_1d(panels(len(experiments), size=(9, 2.6 * len(experiments)))))
    for ax, (name, rows) in zip(axes, experiments, strict=True):
        data = rows[rows["rule"] == baseline].dropna(axis=1, how="all")
        varied = [key for key in data.columns[3:] if not key.endswith(_NOT_AXES)]
        along = len(varied) == 1 and data[varied[0]].dtype.kind in "if"
        x = data[varied[0]].to_numpy() if along else np.arange(len(data))
        draw_published(ax, data.assign(x=x), "x", "Data", markerfacecolor=GREY)
        rivals = table[(table["experiment"] == name) & (table["rule"] != baseline)]
        best = _names(rivals.dropna(subset="error").nsmallest(len(_MARKERS), "error"))
        for colour, marker, label in zip(COLOURS, _MARKERS, best, strict=False):
            predicted = rows["predicted_percent"][_names(rows) == label]
            ax.plot(x, predicted, marker, color=colour, fillstyle="none", label=literal(label))
        if not along:
            ticks = data[varied].astype(str).replace(r"\.0$", "", regex=True).to_numpy()
            ax.set_xticks(x, ["\n".join(tick) for tick in ticks], fontsize=8)
        zero_line(ax)
        axis = ", above ".join(re.sub(r"_(ms|Hz|mV|s)$", r" (\1)", key) for key in varied)
        ax.set(xlabel=literal(axis or "point"), ylabel="Change (%)")
        ax.set_title(literal(name), fontsize=10, loc="left")
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8.5)
    return axes
