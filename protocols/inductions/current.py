"""Current injected into the soma."""

from typing import ClassVar

from brian2 import Quantity

from plasticity._fields import field, measure
from protocols.inductions.schedule import Protocol, Rig, Schedule


class CurrentStep(Protocol):
    """A constant current into the soma. The cell fires as it will, and `Result.spikes` says when.

    Parameters
    ----------
    amplitude
        Positive depolarises. It adds to any other step or pulse that is given at the same time.
    duration
        How long.
    """

    kind: ClassVar[str] = "current_step"

    amplitude: Quantity = field("0.5 nA", measure("nA"))
    duration: Quantity = field("500 ms", measure("ms", above=0))

    def schedule(self, rig: Rig) -> Schedule:
        return rig.schedule(current=[(0, self.duration, self.amplitude)])

    def estimate_spikes(self) -> float:
        return 0
