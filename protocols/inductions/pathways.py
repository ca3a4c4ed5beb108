"""Protocols at the same time, and the places of their synapses."""

from typing import ClassVar

from brian2 import Quantity

from plasticity._fields import NamedParts, choice, field, measure, part, values_of, whole
from protocols.inductions.schedule import Protocol, Rig, Schedule, schedule_of, spikes_of
from protocols.inductions.timeline import Place

PLACEMENT = choice("trunk", "branches", "basal")
SITE = whole(0)
_PROTOCOL = part(Protocol, "a protocol, such as Pairing()")


class Together(NamedParts, Protocol, noun="part", each=_PROTOCOL):
    """Protocols at the same time and on the same synapses, each under a name of your choice.

    All begin at once, and the whole lasts as long as the longest. Currents add up. Two clamps at
    once, or two spikes of one neuron in one step, are refused.

    Examples
    --------
    >>> from protocols import CurrentStep, Tetanus
    >>> Together(train=Tetanus(pulses=20), step=CurrentStep()).train.pulses
    20
    """

    kind: ClassVar[str] = "together"

    def __init__(self, **parts: Protocol) -> None:
        if not parts:
            raise ValueError("Together needs at least one part, as in Together(a=Tetanus())")
        super().__init__(**parts)

    def schedule(self, rig: Rig) -> Schedule:
        return rig.together(**values_of(self))

    def estimate_spikes(self) -> float:
        return sum(map(spikes_of, values_of(self).values()))


class Pathways(NamedParts, Protocol, noun="pathway", each=_PROTOCOL):
    """Protocols at the same time, each on synapses of its own, under a name of your choice.

    The one cell receives the postsynaptic stimuli of all. The table has each pathway's change, as
    in ``paired.change_percent``, and `At` gives a pathway its own place. Within `Stages`, pathways
    of one name are the same synapses, and a stage without pathways reaches every pathway.

    Examples
    --------
    >>> from protocols import Pairing, Rest
    >>> Pathways(paired=Pairing(pairs=5), control=Rest()).paired.pairs
    5
    """

    kind: ClassVar[str] = "pathways"

    def __init__(self, **pathways: Protocol) -> None:
        if not pathways:
            raise ValueError("Pathways needs at least one, as in Pathways(paired=Pairing())")
        super().__init__(**pathways)

    def schedule(self, rig: Rig) -> Schedule:
        return rig.pathways(**values_of(self))

    def estimate_spikes(self) -> float:
        return sum(map(spikes_of, values_of(self).values()))


class At(Protocol):
    """A protocol whose synapses have their own place on the cell, such as one of `Pathways`.

    Parameters
    ----------
    protocol
        What is done there.
    distance, placement, site
        As for `simulate`, whose values hold for those that are left out.

    Examples
    --------
    >>> from brian2 import um
    >>> from protocols import Pairing, Rest
    >>> both = Pathways(paired=At(protocol=Pairing(), distance=400 * um), control=Rest())
    """

    kind: ClassVar[str] = "at"

    protocol: Protocol = field(..., _PROTOCOL)
    distance: Quantity | None = field(None, measure("um", least=0))
    placement: str | None = field(None, PLACEMENT)
    site: int | None = field(None, SITE)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.distance is not None and self.site is not None:
            raise ValueError("At takes a distance or a site, but got both")

    def schedule(self, rig: Rig) -> Schedule:
        metres = None if self.distance is None else float(self.distance)
        return schedule_of(self.protocol, rig).placed(Place(metres, self.placement, self.site))

    def estimate_spikes(self) -> float:
        return spikes_of(self.protocol)
