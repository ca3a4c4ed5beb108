"""What a channel is, as a user writes one: gates with Brian2 expressions, an ion and a reversal."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions, mM, ms, second, um, volt

from neurons.channels.kinetics import FARADAY, FUNCTIONS, Current, Kinetics, Pool, inside
from plasticity._code.evaluation import BUILT_IN, dimension_of, in_si
from plasticity._code.parsing import Expression, Statement, parse_statements
from plasticity._fields import instance, measure, whole

VALENCES = {"ca": 2, "na": 1, "k": 1, "cl": -1}
_NONE = get_dimensions(1)
_READABLE = {"v": volt.dim, "celsius": _NONE} | {inside(ion): mM.dim for ion in VALENCES}
_UNITS = {"opening": 1 / second, "closing": 1 / second, "steady": 1, "tau": second}


def _check_name(what: str, name: Any) -> None:
    if not (isinstance(name, str) and name.isascii() and name.isidentifier() and name[0] != "_"):
        raise ValueError(f"the name of a {what} must be one plain word, but got {name!r}")


def checked(text: Any, dimensions: Mapping[str, Any]) -> tuple[Expression, Any]:
    """An expression of these variables in SI units, and its dimension."""
    expression = Expression(instance(str, "an expression in a string").check("it", text))
    for name in sorted(expression.names - dimensions.keys() - BUILT_IN):
        raise ValueError(f"{name} is not known in {text!r}; it can read {', '.join(dimensions)}")
    for name in sorted(expression.functions - FUNCTIONS.keys()):
        raise ValueError(f"the function {name} is not one of {', '.join(FUNCTIONS)}")
    return in_si(expression, dimensions), dimension_of(expression, dimensions)


@dataclass(frozen=True)
class Gate:
    """One gate of a `Channel`, by its two rates or by its steady state and time constant.

    The expressions are Brian2's, with units. They can read the voltage ``v``, the calcium
    concentration ``ca_inside``, and the cell's temperature ``celsius``.

    Parameters
    ----------
    name, power
        What it is called, and how often it multiplies the channel's conductance.
    opening, closing
        The rates α and β of ``dx/dt = α·(1 − x) − β·x``.
    steady, tau
        Of ``dx/dt = (steady − x)/tau``. Beside rates they can read ``alpha`` and ``beta``, and
        replace what those would give. With `steady` alone, the gate follows at once.
    equations
        Statements that come first, for terms that several expressions share.
    """

    name: str
    _: KW_ONLY
    power: int = 1
    opening: str | None = None
    closing: str | None = None
    steady: str | None = None
    tau: str | None = None
    equations: str = ""
    _steps: tuple[Statement, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        _check_name("gate", self.name)
        whole(1, 16).check(f"the power of the gate {self.name}", self.power)
        if (self.opening is None) != (self.closing is None) or not (self.opening or self.steady):
            raise ValueError(f"the gate {self.name} needs opening and closing, or steady")
        try:
            object.__setattr__(self, "_steps", tuple(self._parse()))
        except ValueError as error:
            raise ValueError(f"the gate {self.name}: {error}") from None

    def _parse(self) -> Iterable[Statement]:
        known = dict(_READABLE)
        for step in parse_statements(self.equations):
            if step.name in (*_READABLE, *_UNITS, "alpha", "beta", "total"):
                raise ValueError(f"its equations cannot assign to {step.name}")
            value, known[step.name] = checked(step.value.text, known)
            yield Statement(step.name, "=", value)
        for part, name in zip(_UNITS, ("alpha", "beta", "steady", "tau"), strict=True):
            if (text := getattr(self, part)) is not None:
                value, known[name] = checked(text, known)
                if known[name] is not get_dimensions(_UNITS[part]):
                    wanted = {"steady": "have no unit", "tau": "be a time, as in '5*ms'"}
                    raise ValueError(f"{part} must {wanted.get(part, 'be a rate, as in 0.1/ms')}")
                yield Statement(name, "=", value)

    def _kinetics(self, variable: str, speed: float, celsius: float) -> Kinetics:
        """With its rates multiplied by `speed`."""
        warm = {"celsius": Expression(repr(celsius))}
        steps = tuple(x._replace(expression=x.expression.substituted(warm)) for x in self._steps)
        if not (self.opening or self.tau):
            return Kinetics(variable, steps, instant=True)
        total = f"{speed!r}/tau" if self.tau else f"{speed!r}*(alpha + beta)"
        opening = f"{speed!r}*alpha" if not self.tau else "total*alpha/(alpha + beta)"
        opening = "total*steady" if self.steady else opening
        return Kinetics(variable, steps + parse_statements(f"total = {total}; opening = {opening}"))


@dataclass(frozen=True)
class Channel:
    """An ion channel, whose current is ``g·opened·(v − reversal)``. A `Density` gives g.

    Parameters
    ----------
    name, ion
        What it is called, and what it passes, such as ``"k"``. A cell's ``block`` takes either.
    reversal
        Its reversal potential. Without one it follows the Nernst potential of a `CalciumPool`.
    gates
        Its `Gate` objects. With none it is a leak.
    opened
        The open share as an expression of the gates; by default the product of their powers.
    q10, temperature
        The rates hold at this temperature in °C, and are `q10` times as fast 10 °C above it.

    Examples
    --------
    >>> from brian2 import mV
    >>> n = Gate("n", steady="1/(1 + exp(-(v + 30*mV)/(9*mV)))", tau="4*ms", power=2)
    >>> Channel("delayed", ion="k", reversal=-90 * mV, gates=[n]).ion
    'k'
    """

    name: str
    _: KW_ONLY
    ion: str = ""
    reversal: Quantity | None = None
    gates: Sequence[Gate] = ()
    opened: str | None = None
    q10: float = 1.0
    temperature: float | None = None

    def __post_init__(self) -> None:
        _check_name("channel", self.name)
        own = vars(self)
        own["ion"] = instance(str, "a text").check(f"the ion of {self.name}", self.ion).lower()
        gates = instance(Gate, "a Gate").many()
        own["gates"] = gates.check(f"the gates of {self.name}", self.gates)
        names = [gate.name for gate in self.gates]
        if len(set(names)) < len(names):
            raise ValueError(f"two gates of {self.name} have the same name")
        if self.reversal is not None or self.ion != "ca":
            measure("mV").check(f"the reversal potential of {self.name}", self.reversal)
        measure(above=0).check(f"the q10 of {self.name}", self.q10)
        if self.q10 != 1 or self.temperature is not None:
            measure(least=-20, most=60).check(f"the temperature of {self.name}", self.temperature)
        if self.opened and checked(self.opened, dict.fromkeys(names, _NONE))[1] is not _NONE:
            raise ValueError(f"opened of {self.name} must have no unit")

    def __hash__(self) -> int:
        return hash((self.name, self.ion, self.gates))

    def _current(
        self, conductance: np.ndarray, celsius: float, prefix: str | None = None
    ) -> Current:
        """The channel in a cell. Its gates' variables start with `prefix`, or else its name."""
        prefix = f"{self.name}_" if prefix is None else prefix
        speed = 1.0 if self.q10 == 1 else self.q10 ** ((celsius - (self.temperature or 0)) / 10)
        gates = tuple(gate._kinetics(prefix + gate.name, speed, celsius) for gate in self.gates)
        product = "*".join(f"{gate.name}**{gate.power}" for gate in self.gates) or "1"
        names = {gate.name: prefix + gate.name for gate in self.gates}
        opened = in_si(Expression(self.opened or product), names).substituted(names)
        reversal = None if self.reversal is None else float(self.reversal)
        return Current(self.name, self.name, self.ion, gates, opened, conductance, reversal)


@dataclass(frozen=True)
class Density:
    """Where a cell has a channel, and how much of it.

    Parameters
    ----------
    channel
        The `Channel`.
    density
        A conductance per area, or an expression for one in the path ``distance`` from the soma.
    where
        One or more of ``"soma"``, ``"axon"``, ``"basal"``, ``"apical"`` (which includes the trunk),
        ``"trunk"`` and ``"dendrites"``; by default everywhere. Densities of one channel add up.
    """

    channel: Channel
    density: Quantity | str
    where: str | Sequence[str] | None = None


@dataclass(frozen=True, kw_only=True)
class CalciumPool:
    """Calcium in a shell under the membrane, ``ca_inside``, which calcium channels fill.

    ``d[Ca]/dt = free·J/(2·F·depth) − ([Ca] − rest)/tau``, for an inward current density J.

    Parameters
    ----------
    tau, depth, free
        The time constant of its removal, the shell's depth, and the share that stays unbuffered.
    rest, outside
        The concentration to which it decays, and that outside the cell.
    where
        As for `Density`.
    """

    tau: Quantity = field(default_factory=lambda: 80 * ms)
    depth: Quantity = field(default_factory=lambda: 0.1 * um)
    free: float = 0.05
    rest: Quantity = field(default_factory=lambda: 1e-4 * mM)
    outside: Quantity = field(default_factory=lambda: 2 * mM)
    where: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        units = {"tau": "ms", "depth": "um", "free": "", "rest": "mM", "outside": "mM"}
        for name, unit in units.items():
            measure(unit, above=0).check(f"CalciumPool.{name}", getattr(self, name))

    def _pool(self, rows: np.ndarray) -> Pool:
        gain = self.free / (VALENCES["ca"] * FARADAY * float(self.depth))
        decay = f"(concentration - {float(self.rest)!r})/{float(self.tau)!r}"
        return Pool("ca", parse_statements(f"change = {gain!r}*current/area - {decay}"), rows)
