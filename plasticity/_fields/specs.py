"""Checked fields for models, cells and protocols: the one validator."""

import dataclasses
import inspect
import math
import numbers
import os
import reprlib
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
from brian2 import Quantity, get_dimensions
from brian2.units.fundamentalunits import get_or_create_dimension

from plasticity._names import unknown
from plasticity._text import read_text as read_text  # for `neurons`, which imports only this
from plasticity._units import Powers, customary_unit, parse_quantity, parse_unit

_T = TypeVar("_T")
_P = TypeVar("_P", bound="Parameters")


def powers_of(value: Any) -> Powers:
    """The dimension of a number or quantity."""
    dimension = get_dimensions(value)
    bases = ("m", "kg", "s", "A", "K", "mol", "cd")
    return tuple(int(dimension.get_dimension(base)) for base in bases)


def read_quantity(text: str) -> Any:
    """``"10 ms"`` as a Brian2 quantity."""
    value, powers = parse_quantity(text)
    return Quantity(value, dim=get_or_create_dimension(powers)) if any(powers) else value


def in_unit(value: Any, unit: str) -> float:
    """A value as a plain number of `unit`, without the binary residue of the conversion."""
    return float(f"{float(value) / parse_unit(unit).size:.15g}")


def _show(value: Any) -> str:
    return str(value) if isinstance(value, Quantity) and value.size == 1 else reprlib.repr(value)


@dataclasses.dataclass(frozen=True)
class Spec:
    """What a field allows, and how files and tables spell its value."""

    allowed: str
    convert: Callable[[Any], Any]  # raises ValueError or TypeError for what is not allowed
    unit: str | None = ""  # None: the customary unit of whatever dimension is given
    measured: bool = False  # texts in files are quantities
    family: Any = None  # the `Parameters` class whose kinds a table in a file may name
    numeric: bool = False  # one number or quantity, whole or not
    # The limits of a numeric field, in SI units.
    above: float | None = None
    least: float | None = None
    most: float | None = None

    def check(self, name: str, value: Any) -> Any:
        """The value in its stored form, or an error that names the field."""
        try:
            return self.convert(value)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"{name} must be {self.allowed}, but got {_show(value)}") from None

    def unit_of(self, value: Any) -> str:
        """The unit in which to show a value."""
        if isinstance(value, tuple):
            return self.unit_of(value[0]) if value else ""
        if not isinstance(value, Quantity):
            return ""
        return customary_unit(powers_of(value)) if self.unit is None else self.unit

    def write(self, value: Any) -> Any:
        """The value as an experiment file holds it."""
        if isinstance(value, Parameters):
            return value.describe()
        if isinstance(value, tuple):
            return [self.write(item) for item in value]
        if isinstance(value, Quantity):
            unit = self.unit_of(value)
            return f"{in_unit(value, unit):.15g} {unit}"
        return str(value) if isinstance(value, Path) else value

    def read(self, name: str, value: Any) -> Any:
        """The inverse of `write`."""
        if isinstance(value, list):
            return [self.read(name, item) for item in value]
        try:
            if isinstance(value, str) and self.measured:
                return read_quantity(value)
            if isinstance(value, dict) and self.family:
                return from_description(self.family, value)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        return value

    def optional(self) -> "Spec":
        """The same, or None."""
        return dataclasses.replace(
            self, convert=lambda value: None if value is None else self.convert(value)
        )

    def many(self) -> "Spec":
        """Any number of the same."""
        return dataclasses.replace(
            self,
            allowed=f"a list, each {self.allowed}",
            convert=lambda values: tuple(self.convert(value) for value in values),
            numeric=False,
        )


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def measure(
    unit: str | None = "",
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> Spec:
    """A finite number of `unit`, with limits in that unit."""
    size, powers = parse_unit(unit or "")
    dimension = get_or_create_dimension(powers)

    def convert(value: Any) -> Any:
        _require(isinstance(value, numbers.Real | np.ndarray) and not isinstance(value, bool))
        _require(np.ndim(value) == 0 and (unit is None or get_dimensions(value) is dimension))
        number = round(float(value) / size, 12) if unit else float(value)
        _require(math.isfinite(number) and (above is None or number > above))
        _require((least is None or number >= least) and (most is None or number <= most))
        dim = get_dimensions(value)
        return float(value) if dim.is_dimensionless else Quantity(float(value), dim=dim)

    limits = {"above": above, "at least": least, "at most": most}
    words = " and ".join(f"{word} {x:g}" for word, x in limits.items() if x is not None)
    what = f"a quantity with a unit such as {unit}" if unit else "a number"
    if unit is None:
        what = "a number or quantity"
    if words:
        what += f", {words} {unit or ''}".rstrip()
    low, lowest, highest = (None if x is None else x * size for x in (above, least, most))
    return Spec(
        what, convert, unit, measured=True, numeric=True, above=low, least=lowest, most=highest
    )


def whole(least: int = 0, most: int | None = None) -> Spec:
    """An integer within limits."""

    def convert(value: Any) -> int:
        _require(isinstance(value, numbers.Real) and not isinstance(value, bool))
        _require(value == int(value) and least <= value and (most is None or value <= most))
        return int(value)

    limits = f"at least {least}" if most is None else f"from {least} to {most}"
    return Spec(f"a whole number, {limits}", convert, numeric=True, least=least, most=most)


def choice(*options: str) -> Spec:
    """One of a few words."""

    def convert(value: Any) -> str:
        _require(isinstance(value, str) and value in options)
        return str(value)

    return Spec(f"one of {', '.join(map(repr, options))}", convert)


def instance(kind: Any, allowed: str) -> Spec:
    """Anything of a class."""

    def convert(value: Any) -> Any:
        _require(isinstance(value, kind))
        return value.item() if isinstance(value, np.generic) else value

    return Spec(allowed, convert)


def part(family: Any, allowed: str) -> Spec:
    """Another set of parameters, which files hold as a table within the table."""
    return dataclasses.replace(instance(family, allowed), family=family)


FLAG = instance(bool | np.bool_, "True or False")
PATH = Spec("a file's path", lambda value: Path(os.fspath(value)).expanduser().absolute())


def field(default: Any, spec: Spec) -> Any:
    """A checked dataclass field. A quantity's default is given as text; ``...`` means none."""
    if default is ...:
        return dataclasses.field(metadata={"spec": spec})
    if default is None:
        spec = spec.optional()
    value = spec.read("default", default)
    # A factory, because dataclasses refuse arrays, and so quantities, as defaults.
    return dataclasses.field(default_factory=lambda: value, metadata={"spec": spec})


@dataclass_transform(kw_only_default=True, frozen_default=True)
def parameters(cls: type[_T]) -> type[_T]:
    """Make a `Parameters` subclass a frozen dataclass with keyword fields."""
    made: Any = dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)
    # So that help() shows each default, and not its factory.
    made.__signature__ = inspect.Signature(
        [
            inspect.Parameter(item.name, inspect.Parameter.KEYWORD_ONLY, default=_default(item))
            for item in dataclasses.fields(made)
        ]
    )
    return made


def _default(item: dataclasses.Field[Any]) -> Any:
    factory = item.default_factory
    return inspect.Parameter.empty if factory is dataclasses.MISSING else factory()


def _read_specs(cls: Any) -> dict[str, Spec]:
    return {item.name: item.metadata["spec"] for item in dataclasses.fields(cls)}


_class_specs: Callable[[Any], dict[str, Spec]] = cache(_read_specs)


class Parameters:
    """A set of checked fields that can be swept, compared, and written to a file."""

    kind: ClassVar[str]  # its name in experiment files

    def __new__(cls, *args: Any, **fields: Any) -> Self:
        if dataclasses.is_dataclass(cls):
            for name in fields.keys() - _class_specs(cls).keys():
                raise TypeError(unknown(f"{cls.__name__} field", name, _class_specs(cls)))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        # Fields of a class without a kind are arguments of a function, and go by their own names.
        owner = f"{type(self).__name__}." if hasattr(self, "kind") else ""
        for name, spec in self._specs().items():
            checked = spec.check(owner + name, getattr(self, name))
            object.__setattr__(self, name, checked)

    def _specs(self) -> dict[str, Spec]:
        """What each field allows."""
        return _class_specs(type(self))

    def _values(self) -> dict[str, Any]:
        """The value of each field. A class that keeps some outside its attributes overrides it."""
        return {name: getattr(self, name) for name in self._specs()}

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return type(self)(**(values_of(self) | changes))

    def describe(self) -> dict[str, Any]:
        """The kind and every field, as an experiment file holds them."""
        values = values_of(self)
        fields = {name: spec.write(values[name]) for name, spec in self._specs().items()}
        return {"kind": self.kind, **fields} if hasattr(self, "kind") else fields

    @classmethod
    def _kinds(cls) -> dict[str, type[Self]]:
        """Every imported subclass, by its name in experiment files."""
        found = {cls.kind: cls} if "kind" in vars(cls) else {}
        for subclass in cls.__subclasses__():
            found = subclass._kinds() | found
        return found

    @classmethod
    def _from_description(cls, description: Mapping[str, Any]) -> Self:
        """The inverse of `describe`; fields that are left out take their defaults."""
        fields, kinds = dict(description), cls._kinds()
        kind = fields.pop("kind", None)
        if not isinstance(kind, str) or kind not in kinds:
            raise ValueError(unknown("kind", kind, sorted(kinds)))
        return kinds[kind]._from_fields(fields)

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        specs = _class_specs(cls)
        for name in fields.keys() - specs.keys():
            raise ValueError(unknown(f"{cls.kind} field", name, specs))
        for item in dataclasses.fields(cls):  # type: ignore[arg-type]
            if _default(item) is inspect.Parameter.empty and item.name not in fields:
                raise ValueError(f"{cls.kind} needs the field {item.name!r}")
        return cls(**{name: specs[name].read(name, value) for name, value in fields.items()})

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        shown, values = [], values_of(self)
        for name, spec in self._specs().items():
            value = values[name]
            text = repr(value if isinstance(value, Parameters) else spec.write(value))
            shown.append(f"{name}={text.strip(chr(39)) if isinstance(value, Quantity) else text}")
        return f"{type(self).__name__}({', '.join(shown)})"


def specs_of(owner: Parameters | type[Parameters]) -> dict[str, Spec]:
    """What each field allows. A class has none if only its instances know their fields."""
    if isinstance(owner, Parameters):
        return owner._specs()
    return _class_specs(owner) if dataclasses.is_dataclass(owner) else {}


def values_of(owner: Parameters) -> dict[str, Any]:
    """The value of each field, by name."""
    return owner._values()


def kinds_of(family: type[_P]) -> dict[str, type[_P]]:
    """Every imported class of a family, by its name in experiment files."""
    return family._kinds()


def from_description(family: type[_P], description: Mapping[str, Any]) -> _P:
    """The inverse of `describe`; fields that are left out take their defaults."""
    return family._from_description(description)
