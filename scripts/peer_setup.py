"""The experiment that the peers are given. It imports only NumPy, so their scripts start fast."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

DT_MS = 0.025
PULSE_MS = 3
AMPA_PS, NMDA_PS = 200, 500


class Pairs(NamedTuple):
    """Pairs of a presynaptic spike and a somatic pulse, timed as `Pairing` times them."""

    count: int
    rate_hz: float

    def times(self, delay_ms: float) -> tuple[np.ndarray, np.ndarray]:
        """The presynaptic spikes and the onsets of the pulses, in ms."""
        pre = 1000 / self.rate_hz * np.arange(self.count) + max(0, -delay_ms)
        return pre, pre + delay_ms

    def duration_ms(self, delay_ms: float) -> float:
        """The length of the train, or until `Sparseness` reads its weights if that is later."""
        return max(1000 / self.rate_hz * self.count, np.max(self.times(delay_ms)) + 500)


class Outcome(NamedTuple):
    """What one delay gave."""

    spikes_ms: list[float]
    weights_ps: list[float]  # AMPA and NMDA


class Row(NamedTuple):
    """A row of a compartment table."""

    parent: int
    section: str
    length_um: float
    area_um2: float
    axial_nS: float
    cm_uF_per_cm2: float
    leak_S_per_cm2: float
    na_pS_per_um2: float
    k_pS_per_um2: float


def read_rows(path: Path) -> list[Row]:
    """The rows of a compartment table, which lists parents before their children."""
    with path.open(newline="") as file:
        return [
            Row(*(kind(line[name]) for name, kind in Row.__annotations__.items()))
            for line in csv.DictReader(file)
        ]
