"""Test trains, given with plasticity frozen."""

from typing import ClassVar

import numpy as np
from brian2 import Quantity

from plasticity._fields import field, measure, whole
from protocols.inductions._timing import at
from protocols.inductions.schedule import Protocol, Rig, Schedule, steps


class Probe(Protocol):
    """Sweeps of a presynaptic train with plasticity frozen; by default Loebel et al.'s (2013).

    For release sites, `Result.responses` then holds the response to each pulse.

    Parameters
    ----------
    pulses, rate
        Of the train.
    recovery
        One more pulse comes this long after the train; 0 leaves it out.
    sweeps, interval
        How many sweeps, and the time from onset to onset.
    """

    kind: ClassVar[str] = "probe"

    pulses: int = field(8, whole(1))
    rate: Quantity = field("30 Hz", measure("Hz", above=0))
    recovery: Quantity = field("500 ms", measure("ms", least=0))
    sweeps: int = field(30, whole(1))
    interval: Quantity = field("10 s", measure("s", above=0))

    def __post_init__(self) -> None:
        super().__post_init__()
        length = (self.pulses - 1) / float(self.rate) + float(self.recovery)
        if float(self.interval) <= length:
            raise ValueError(
                f"Probe.interval must be above the {length:g} s that a sweep takes, "
                f"but got {self.interval}"
            )

    def _times(self) -> np.ndarray:
        train = np.arange(self.pulses) / float(self.rate)
        return np.r_[train, train[-1] + float(self.recovery)] if float(self.recovery) else train

    def schedule(self, rig: Rig) -> Schedule:
        dt = float(rig.dt)
        # Onsets and train are rounded apart, so that every sweep has the same intervals.
        onsets = steps(np.arange(self.sweeps + 1) * float(self.interval), dt)
        pulses, end = np.add.outer(onsets[:-1], steps(self._times(), dt)), at(onsets[-1], dt)
        return rig.schedule(probes=at(pulses, dt), frozen=[(0, end)], duration=end)

    def estimate_spikes(self) -> float:
        return 2.0 * self.sweeps * (self.pulses + 1)
