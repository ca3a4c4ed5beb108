"""Presynaptic stimulation under somatic voltage clamp."""

from typing import ClassVar

import numpy as np
from brian2 import Quantity

from plasticity._fields import field, measure, whole
from protocols.inductions.schedule import Protocol, Rig, Schedule


class Clamp(Protocol):
    """Hold the soma at a voltage and stimulate, as Ngezahayo et al. (2000) did.

    Parameters
    ----------
    voltage
        The holding potential, through 1 kΩ.
    pulses, rate
        Of the presynaptic train. The clamp ends one period after its last pulse.
    lead
        From the start of the clamp to the first pulse.
    """

    kind: ClassVar[str] = "clamp"

    voltage: Quantity = field("-30 mV", measure("mV", least=-200, most=200))
    pulses: int = field(100, whole(1))
    rate: Quantity = field("2 Hz", measure("Hz", above=0))
    lead: Quantity = field("500 ms", measure("ms", least=0))

    def schedule(self, rig: Rig) -> Schedule:
        times = self.lead + np.arange(self.pulses + 1) / self.rate
        return rig.schedule(
            pre=times[:-1], clamp=[(0, times[-1], self.voltage)], duration=times[-1]
        )

    def estimate_spikes(self) -> float:
        return self.pulses
