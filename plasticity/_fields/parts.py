"""Sets of parameters whose fields are parts, named by the user."""

import dataclasses
from typing import Any, ClassVar, Self

from plasticity._fields.base import Parameters
from plasticity._fields.specs import Spec


class NamedParts(Parameters):
    """Takes any keywords as its fields.

    A subclass says what they hold, as in ``class Stages(NamedParts, noun="stage", each=spec)``.
    A part may hide a method that the subclass adds, so look such methods up on the class.
    """

    _noun: ClassVar[str]
    _each: ClassVar[Spec]

    def __init_subclass__(cls, noun: str = "", each: Spec | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if each is not None:
            cls._noun, cls._each = noun, each

    def __init__(self, **parts: Any) -> None:
        for name, value in parts.items():
            if not name.isidentifier() or name == "kind" or hasattr(NamedParts, name):
                raise ValueError(
                    f"a {self._noun} cannot be named {name!r}; choose another single word"
                )
            vars(self)[name] = self._each.check(f"the {self._noun} {name}", value)

    def __setattr__(self, name: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot assign to {self._noun} {name!r}")

    def _specs(self) -> dict[str, Spec]:
        return dict.fromkeys(vars(self), self._each)

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        return cls(**{name: cls._each.read(name, value) for name, value in fields.items()})
