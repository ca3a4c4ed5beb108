"""The one unit parser. It evaluates nothing and does not need Brian2."""

import math
import re
from typing import NamedTuple

Powers = tuple[int, ...]  # of metre, kilogram, second, ampere, kelvin, mole, candela

_BASES: dict[str, tuple[Powers, tuple[str, ...]]] = {
    "V": ((2, 1, -3, -1, 0, 0, 0), ("volt",)),
    "A": ((0, 0, 0, 1, 0, 0, 0), ("amp", "ampere")),
    "S": ((-2, -1, 3, 2, 0, 0, 0), ("siemens",)),
    "s": ((0, 0, 1, 0, 0, 0, 0), ("sec", "second")),
    "Hz": ((0, 0, -1, 0, 0, 0, 0), ("hertz", "hz")),
    "m": ((1, 0, 0, 0, 0, 0, 0), ("meter", "metre")),
    "M": ((-3, 0, 0, 0, 0, 1, 0), ("molar",)),
    "F": ((-2, -1, 4, 2, 0, 0, 0), ("farad",)),
    "ohm": ((2, 1, -3, -2, 0, 0, 0), ("Ohm", "\u03a9", "\u2126")),
    "kg": ((0, 1, 0, 0, 0, 0, 0), ()),
    "K": ((0, 0, 0, 0, 1, 0, 0), ()),
    "mol": ((0, 0, 0, 0, 0, 1, 0), ()),
    "cd": ((0, 0, 0, 0, 0, 0, 1), ()),
}
_PREFIXES = {
    "": 1.0, "p": 1e-12, "pico": 1e-12, "n": 1e-9, "nano": 1e-9, "u": 1e-6, "\u00b5": 1e-6,
    "\u03bc": 1e-6, "micro": 1e-6, "m": 1e-3, "milli": 1e-3, "c": 1e-2, "k": 1e3, "kilo": 1e3,
    "M": 1e6, "mega": 1e6, "G": 1e9,
}  # fmt: skip
_SI = ("m", "kg", "s", "A", "K", "mol", "cd")
_CUSTOMARY = ("mV", "pA", "pS", "ms", "Hz", "um", "mM", "Mohm", "pF")
LONGEST = 200  # characters of a quantity or a unit
_LARGEST = 1e200  # Brian2 overflows when it looks for a unit in which to print much more.
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FACTOR = re.compile(r"([*/]?)([^\W\d_]+)(?:\^(-?\d))?")


class Unit(NamedTuple):
    """A unit as its size in SI and its dimension."""

    size: float
    powers: Powers


NONE = Unit(1.0, (0,) * 7)
_KNOWN = {
    prefix + name: Unit(size * (1e3 if symbol == "M" else 1), powers)  # a molar is 1000 mol/m³
    for symbol, (powers, words) in _BASES.items()
    for name in (symbol, *words, *(word + "s" for word in words))
    for prefix, size in _PREFIXES.items()
}
_KNOWN["min"] = Unit(60.0, _KNOWN["s"].powers)
_KNOWN["h"] = Unit(3600.0, _KNOWN["s"].powers)
# A bare C is left out, because people write it for degrees.
_KNOWN |= {
    name: Unit(size, (0, 0, 1, 1, 0, 0, 0))
    for name, size in (("fC", 1e-15), ("pC", 1e-12), ("nC", 1e-9))
}


def _require_short(text: str) -> None:
    if len(text) > LONGEST:
        raise ValueError(
            f"cannot read {text[:20]!r}...: a quantity has at most {LONGEST} characters"
        )


def parse_unit(text: str) -> Unit:
    """Read ``mV``, ``microV``, ``/mV`` or ``mV^2/ms``; an empty text is dimensionless."""
    _require_short(text)
    rest = re.sub(r"\s+", "", text).replace("**", "^").replace("²", "^2")
    size, powers = NONE
    while rest:
        factor = _FACTOR.match(rest)
        if not factor or factor[2] not in _KNOWN:
            raise ValueError(f"unknown unit {text.strip()!r}; write units as in 'ms', 'pS', 'um'")
        exponent = int(factor[3] or 1) * (-1 if factor[1] == "/" else 1)
        unit = _KNOWN[factor[2]]
        size *= unit.size**exponent
        powers = tuple(a + exponent * b for a, b in zip(powers, unit.powers, strict=True))
        rest = rest[factor.end() :]
    if not 0 < size < math.inf:
        raise ValueError(f"the unit {text.strip()!r} is too large or too small")
    return Unit(size, powers)


def parse_quantity(text: str) -> tuple[float, Powers]:
    """Read ``10 ms`` or ``10*ms`` as its value in SI and its dimension."""
    _require_short(text)
    parts = re.fullmatch(rf"\s*({_NUMBER})\s*\*?(.*)", text.replace("\u2212", "-"))
    if not parts or re.match(r"[,.\d]", parts[2]):
        raise ValueError(f"cannot read {text!r} as a number and a unit, such as '2.5 ms'")
    unit = parse_unit(parts[2])
    if abs(value := float(parts[1]) * unit.size) > _LARGEST:
        raise ValueError(f"{text!r} is too large a number")
    return value, unit.powers


def customary_unit(powers: Powers) -> str:
    """The unit in which tables show a dimension."""
    for symbol in _CUSTOMARY:
        if _KNOWN[symbol].powers == powers:
            return symbol
    return "*".join(f"{base}^{power}" for base, power in zip(_SI, powers, strict=True) if power)


def column_name(name: str, unit: str) -> str:
    """``delay`` in ms is ``delay_ms``."""
    suffix = unit.replace("/", "_per_").replace("*", "_").replace("^", "").strip("_")
    return f"{name}_{suffix}" if suffix else name
