"""Figure 8 of Krieg & Triesch (2014): stimulation under somatic voltage clamp."""

from collections.abc import Sequence

import pandas as pd
from brian2 import mV
from matplotlib.figure import Figure

from plasticity._plotting import legend, panels, zero_line
from protocols.experiments.dataset import Dataset
from protocols.figures._setup import Setup
from protocols.inductions.clamp import Clamp
from protocols.inductions.preparation import Rest
from protocols.results.plots import draw_mean, draw_published

VOLTAGES_MV = (-70, -60, -50, -45, -40, -30, -20, -10, 0)
PAPERS_UM, FURTHER_UM = 700, 800
# The paper does not say how far its synapses had been changed; these factors are ours.
SYNAPSES = {"naive": 1.0, "depressed": 0.5, "potentiated": 2.0}


def compute(setup: Setup, voltages: Sequence[float] = VOLTAGES_MV) -> pd.DataFrame:
    """100 stimuli at 2 Hz with no AMPA, and σ in proportion to each synapse's first EPSP."""
    distances = [PAPERS_UM, *([FURTHER_UM] if setup.tip_um >= FURTHER_UM else [])]
    nmda = {name: factor * setup.synapse.nmda for name, factor in SYNAPSES.items()}
    sites = [(distance, name) for distance in distances for name in SYNAPSES]
    rested = (
        ({"synapse": name}, setup.condition(Rest(), at, 0, nmda=nmda[name])) for at, name in sites
    )
    epsp = dict(zip(sites, setup.measure(rested).table["epsp_before_mV"], strict=True))
    labelled = []
    for distance, name in sites:
        strength = epsp[distance, name] / epsp[distance, "naive"]
        noise = setup.synapse.sigma_squared * strength**2
        for voltage in voltages:
            labels = {"distance_um": distance, "synapse": name, "sigma_factor": strength}
            protocol = Clamp(voltage=voltage * mV)
            condition = setup.condition(protocol, distance, 0, nmda=nmda[name], sigma_squared=noise)
            labelled.append((labels | {"voltage_mV": voltage}, condition))
    return setup.measure(labelled).table


def draw(table: pd.DataFrame) -> Figure:
    """A panel a distance. The data have their own, being some twenty times as large."""
    distances = table.groupby("distance_um")
    *axes, data = panels(1, len(distances) + 1, size=(3.1 * (len(distances) + 1), 3.9), sharex=True)
    for ax, (distance, here) in zip(axes, distances, strict=True):
        for name, rows in here.groupby("synapse", sort=False):
            draw_mean(ax, rows, "voltage_mV", label=name.capitalize())
        whose = "the paper's site" if distance == PAPERS_UM else "our choice"
        ax.set_title(f"Simulated, {distance} µm ({whose})", fontsize=9)
    draw_published(data, Dataset.load("ngezahayo2000").table, "voltage_mV", "")
    data.set_title("Ngezahayo et al. (2000)", fontsize=9)
    for ax in (*axes, data):
        zero_line(ax)
        ax.set(xlabel="Holding potential (mV)", ylabel="Change in EPSP (%)")
    legend(axes[-1], columns=3)
    return data.figure
