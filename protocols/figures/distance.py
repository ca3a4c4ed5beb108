"""Figure 5 of Krieg & Triesch (2014): pairing at 50 Hz along the apical trunk."""

import pandas as pd
from brian2 import Hz
from matplotlib.figure import Figure

from plasticity._plotting import legend, panels, zero_line
from protocols.figures._setup import Setup
from protocols.inductions.pairing import Pairing
from protocols.results.plots import draw_mean

PROTOCOL = Pairing(pairs=100, rate=50 * Hz)


def compute(setup: Setup) -> pd.DataFrame:
    """+10 ms, without AMPA, and with AMPA on our line through the paper's two values."""
    return setup.measure(
        (
            {"receptors": receptors, "distance_um": distance},
            setup.condition(
                PROTOCOL, distance, with_ampa * (distance >= 200) * (150 + distance / 4)
            ),
        )
        for receptors, with_ampa in (("NMDA only", 0), ("AMPA from 200 µm", 1))
        for distance in range(50, min(800, int(setup.tip_um)) + 1, 25)
    ).table


def draw(table: pd.DataFrame) -> Figure:
    """The change against distance. Sjöström & Häusser (2006) give no numbers to lay over it."""
    ax = panels(size=(5.6, 4))
    for style, (receptors, rows) in zip(
        ("--", "-"), table.groupby("receptors", sort=False), strict=True
    ):
        draw_mean(ax, rows, "realised_distance_um", ls=style, label=f"Simulated, {receptors}")
    zero_line(ax)
    ax.set(xlabel="Distance from the soma (µm)", ylabel="Change in EPSP (%)")
    legend(ax, columns=2)
    return ax.figure
