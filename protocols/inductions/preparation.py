"""Stages that come before or between inductions."""

from typing import ClassVar

import numpy as np
from brian2 import Quantity

from plasticity._fields import field, measure
from protocols.inductions.schedule import Protocol, Rig, Schedule


class Priming(Protocol):
    """Postsynaptic spikes alone, which raise the mean voltage ū.

    Parameters
    ----------
    rate, duration
        Of the regular train. A rate of 0 gives the unprimed control, of the same length.
    gap
        The pause before the next stage.
    """

    kind: ClassVar[str] = "priming"

    rate: Quantity = field("100 Hz", measure("Hz", least=0))
    duration: Quantity = field("3 s", measure("s", least=0))
    gap: Quantity = field("100 ms", measure("ms", least=0))

    def schedule(self, rig: Rig) -> Schedule:
        post = np.arange(np.ceil(self._count())) / self.rate
        return rig.schedule(post=post, duration=self.duration + self.gap)

    def estimate_spikes(self) -> float:
        return self._count()

    def _count(self) -> float:
        return round(float(self.rate) * float(self.duration), 9)


class History(Protocol):
    """Start ū where long Poisson firing would have left it. It takes no time, and comes first.

    The mean voltage at each synapse is measured in a run of its own.

    Parameters
    ----------
    rate
        Of the firing before the trial; 0 is rest.
    """

    kind: ClassVar[str] = "history"

    rate: Quantity = field("10 Hz", measure("Hz", least=0))

    def schedule(self, rig: Rig) -> Schedule:
        return rig.schedule(history=self.rate)

    def estimate_spikes(self) -> float:
        return 0


class Rest(Protocol):
    """A pause.

    Parameters
    ----------
    duration
        How long.
    """

    kind: ClassVar[str] = "rest"

    duration: Quantity = field("10 s", measure("s", least=0))

    def schedule(self, rig: Rig) -> Schedule:
        return rig.schedule(duration=self.duration)

    def estimate_spikes(self) -> float:
        return 0
