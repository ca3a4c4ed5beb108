"""Regular presynaptic trains: tetanus, theta burst and low-frequency stimulation."""

import math
from typing import Any, ClassVar

from brian2 import Quantity

from plasticity._fields import field, measure, whole
from protocols.inductions._timing import at, nested, require_room, with_room
from protocols.inductions.schedule import Protocol, Rig, Schedule, steps


class _Trains(Protocol):
    pulses: int = field(100, whole(1))
    rate: Quantity = field("100 Hz", measure("Hz", above=0))
    synapses: int = field(1, whole(1))
    post_delay: Quantity | None = field(None, measure("ms"))

    def __post_init__(self) -> None:
        super().__post_init__()
        require_room(type(self).__name__, *self._levels())

    def _levels(self) -> list[tuple[int, Any, str]]:
        return [(self.pulses, 1 / float(self.rate), "rate")]

    def schedule(self, rig: Rig) -> Schedule:
        dt, times = float(rig.dt), nested(*self._levels())
        onsets = steps(times, dt)
        end = int(steps(times[-1] + 1 / float(self.rate), dt))
        if self.post_delay is None:
            return rig.schedule(pre=[at(onsets, dt)] * self.synapses, duration=at(end, dt))
        post = onsets + steps(self.post_delay, dt)
        return rig.schedule(**with_room(rig, end, onsets, post, self.synapses))

    def estimate_spikes(self) -> float:
        return (self.synapses + 1.0) * math.prod(count for count, _, _ in self._levels())


class Tetanus(_Trains):
    """High-frequency presynaptic trains.

    Parameters
    ----------
    pulses, rate
        Of one train.
    trains, train_interval
        How many trains, and the time from onset to onset.
    synapses
        How many synapses are stimulated together.
    post_delay
        Evoke a postsynaptic spike this long after each pulse. By default none is evoked.
    """

    kind: ClassVar[str] = "tetanus"

    trains: int = field(1, whole(1))
    train_interval: Quantity = field("20 s", measure("s", above=0))

    def _levels(self) -> list[tuple[int, Any, str]]:
        return [*super()._levels(), (self.trains, self.train_interval, "train_interval")]


class ThetaBurst(_Trains):
    """Short presynaptic bursts at the theta rhythm.

    Parameters
    ----------
    pulses, rate
        Of one burst.
    bursts, burst_rate
        Of one train.
    trains, train_interval, synapses, post_delay
        As for `Tetanus`.
    """

    kind: ClassVar[str] = "theta_burst"

    pulses: int = field(4, whole(1))
    bursts: int = field(10, whole(1))
    burst_rate: Quantity = field("5 Hz", measure("Hz", above=0))
    trains: int = field(1, whole(1))
    train_interval: Quantity = field("10 s", measure("s", above=0))

    def _levels(self) -> list[tuple[int, Any, str]]:
        return [
            *super()._levels(),
            (self.bursts, 1 / float(self.burst_rate), "burst_rate"),
            (self.trains, self.train_interval, "train_interval"),
        ]


class LowFrequency(_Trains):
    """Low-frequency stimulation: by default 900 presynaptic pulses at 1 Hz.

    Parameters
    ----------
    pulses, rate, synapses, post_delay
        As for `Tetanus`.
    """

    kind: ClassVar[str] = "low_frequency"

    pulses: int = field(900, whole(1))
    rate: Quantity = field("1 Hz", measure("Hz", above=0))
