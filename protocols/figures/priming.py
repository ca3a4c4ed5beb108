"""Figure 6 of Krieg & Triesch (2014): independent Poisson trains, with and without priming."""

from collections.abc import Sequence

import pandas as pd
from brian2 import Hz
from matplotlib.figure import Figure

from plasticity._plotting import legend, panels, plain_log_axes, zero_line
from protocols.figures._setup import Setup
from protocols.inductions.poisson import Poisson
from protocols.inductions.preparation import History, Priming
from protocols.inductions.stages import Stages
from protocols.results.plots import draw_mean

RATES_HZ = (0.01, 0.1, 0.3, 1, 3, 10, 30)
TRIALS = 32


def protocol(primed: bool, rate: float) -> Stages:
    """30 s with 10 Hz presynaptic, after a history of 10 Hz firing."""
    priming = {"priming": Priming()} if primed else {}
    return Stages(history=History(), **priming, trains=Poisson(post_rate=rate * Hz))


def compute(setup: Setup, rates: Sequence[float] = RATES_HZ, trials: int = TRIALS) -> pd.DataFrame:
    """At 200 µm, for each postsynaptic rate."""
    labelled = (
        (
            {"primed": primed, "post_rate_Hz": rate},
            setup.condition(protocol(primed, rate), 200, 200),
        )
        for primed in (False, True)
        for rate in rates
    )
    return setup.measure(labelled, trials=trials).table


def draw(table: pd.DataFrame) -> Figure:
    """Means and standard errors. Wang & Wagner (1999) give no numbers to lay over them."""
    ax = panels(size=(5.6, 4))
    for primed, rows in table.groupby("primed"):
        label = f"Simulated, {'primed' if primed else 'control'}"
        draw_mean(ax, rows, "post_rate_Hz", ls="--" if primed else "-", label=label)
    zero_line(ax)
    ax.set(xlabel="Postsynaptic rate (Hz)", ylabel="Change in EPSP (%)")
    plain_log_axes(ax)
    ax.set_title(f"Mean ± SEM of {table['trial'].nunique()} trials", fontsize=9, loc="left")
    legend(ax, columns=2)
    return ax.figure
