"""Protocols in sequence."""

import dataclasses
from typing import Any, ClassVar, Self

from plasticity._fields import Parameters, Spec, part, values_of
from protocols.schedule import Protocol, Rig, Schedule, spikes_of

_STAGE = part(Protocol, "a protocol, such as Pairing()")


class Stages(Protocol):
    """Protocols one after another, each under a name of your choice.

    A stage begins when the one before has ended, which is one period after its last stimulus.
    Sweeps reach a stage's fields through its name, as in ``"priming.rate"``.

    Examples
    --------
    >>> from protocols import Pairing, Priming
    >>> Stages(priming=Priming(), pairing=Pairing(pairs=5)).pairing.pairs
    5
    """

    kind: ClassVar[str] = "stages"

    def __init__(self, **stages: Protocol) -> None:
        if not stages:
            raise ValueError("Stages needs at least one stage, as in Stages(pairing=Pairing())")
        for name, stage in stages.items():
            if not name.isidentifier() or hasattr(Parameters, name) or name == "kind":
                raise ValueError(f"a stage cannot be named {name!r}; choose another single word")
            vars(self)[name] = _STAGE.check(f"the stage {name}", stage)

    def __setattr__(self, name: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot assign to stage {name!r}")

    def _specs(self) -> dict[str, Spec]:
        return dict.fromkeys(vars(self), _STAGE)

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        return cls(**{name: _STAGE.read(name, value) for name, value in fields.items()})

    def schedule(self, rig: Rig) -> Schedule:
        return rig.in_sequence(**values_of(self))

    def estimate_spikes(self) -> float:
        return sum(map(spikes_of, values_of(self).values()))
