"""Figures 1 and 2 of Krieg & Triesch (2014): the distribution of weights under Poisson drive."""

from typing import Any

import numpy as np
import pandas as pd
from brian2 import Hz, second
from matplotlib.figure import Figure
from scipy import optimize, stats

from plasticity._plotting import COLOURS, GREY, legend, panels, plain_log_axes
from protocols.figures._setup import Setup
from protocols.inductions.poisson import Poisson
from protocols.results.plots import draw_mean

PROTOCOL = Poisson(pre_rate=3 * Hz, post_rate=0 * Hz, duration=300 * second, synapses=100)
TRIALS = 4
_STRONGEST_MV = 10  # the paper leaves out stronger synapses, whose test pulse fires the cell
_SONG_SKEWNESS = 5.2  # the paper's, from a lognormal fit to Song et al. (2005)


def compute(setup: Setup) -> pd.DataFrame:
    """100 synapses at 200 µm and 3 Hz, measured every 30 s, for both weight dependences."""
    labelled = (
        ({"dependence": name}, setup.condition(PROTOCOL, 200, 200, dependence=name))
        for name in ("multiplicative", "additive")
    )
    return by_synapse(setup.measure(labelled, trials=TRIALS, snapshots=10))


def by_synapse(measured: Any) -> pd.DataFrame:
    """A row for each synapse and snapshot, after the labels of its trial."""
    labels = measured.table.loc[:, :"trial"].join(measured.table["duration_s"])
    table = labels.join(measured.synapses.set_index("row"), how="right").reset_index(drop=True)
    table["time_s"] = np.floor(table.pop("time_ms") / 1e3)
    return table.assign(included=table["epsp_mV"] <= _STRONGEST_MV)


def skewness(table: pd.DataFrame, by: str = "dependence") -> pd.DataFrame:
    """Of the included EPSPs in each trial and snapshot; 0 while they are all equal."""
    groups = table[table["included"]].groupby([by, "trial", "time_s"], sort=False)["epsp_mV"]
    skew = groups.agg(lambda epsps: stats.skew(epsps) if np.ptp(epsps) > 1e-6 else 0.0)
    return skew.rename("skewness").reset_index()


def fit_distributions(epsps: Any) -> dict[str, tuple[np.ndarray, float]]:
    """Least-squares fits to the cumulative distribution: their values, and their RMS residuals."""
    epsps = np.sort(epsps)
    cumulative = (np.arange(len(epsps)) + 0.5) / len(epsps)
    fits = {}
    for name, x in (("lognormal", np.log(np.maximum(epsps, 1e-9))), ("Gaussian", epsps)):
        x = (x - np.median(x)) / (stats.iqr(x) or 1)
        fit = optimize.least_squares(
            lambda p, x=x: stats.norm.cdf(x, p[0], np.exp(p[1])) - cumulative, [0, 0]
        )
        fits[name] = (cumulative + fit.fun, float(np.sqrt(np.mean(fit.fun**2))))
    return fits


def draw(table: pd.DataFrame) -> Figure:
    """The distributions after 30 s and at the end, pooled over trials, and their skewness."""
    axes = panels(2, 3, size=(10.5, 6.8))
    times = np.unique(table["time_s"])[[1, -1]]
    rules = zip(axes, COLOURS, table.groupby("dependence", sort=False), strict=False)
    for (*distributions, over_time), colour, (dependence, rows) in rules:
        for ax, time in zip(distributions, times, strict=True):
            now = rows[rows["time_s"] == time]
            epsps = np.sort(now["epsp_mV"][now["included"]])
            ax.ecdf(
                epsps, color=colour, linewidth=2.5, label=f"Simulated, {len(epsps)} of {len(now)}"
            )
            for style, (name, fit) in zip(
                ("--", ":"), fit_distributions(epsps).items(), strict=True
            ):
                ax.plot(epsps, fit[0], style, color="k", lw=1, label=f"{name}, RMS {fit[1]:.3f}")
            ax.set(xlabel="EPSP (mV)", ylabel="Cumulative share")
            plain_log_axes(ax)
            ax.set_title(f"{dependence.capitalize()}, {time:g} s", fontsize=10)
            legend(ax)
        label = f"Simulated, mean ± SEM of {rows['trial'].nunique()} trials"
        draw_mean(over_time, skewness(rows), "time_s", "skewness", color=colour, label=label)
        over_time.axhline(_SONG_SKEWNESS, color=GREY, ls="--", lw=1, label="Song et al. (2005)")
        over_time.set(xlabel="Time (s)", ylabel="Skewness")
        over_time.set_title(dependence.capitalize(), fontsize=10)
        legend(over_time)
    return axes[0, 0].figure
