"""Channels and ion pools as the cable takes them: parsed statements on plain numbers in SI units.

A gate's statements read the voltage ``v`` and concentrations such as ``ca_inside``, in mol/m³,
which is mM. They may call the `FUNCTIONS`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from plasticity._code.evaluation import evaluate
from plasticity._code.parsing import Expression, Statement

#: With the number of arguments of each.
FUNCTIONS = {
    **dict.fromkeys(("exp", "expm1", "exprel", "log", "log10", "sqrt", "abs", "int"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil"), 1),
    **dict.fromkeys(("clip", "pick_if"), 3),
}
FARADAY, GAS_CONSTANT, ZERO_CELSIUS = 96485.33212, 8.314462618, 273.15
LEAST_CONCENTRATION = 1e-15  # above 0, so that a Nernst potential stays finite


def inside(ion: str) -> str:
    """The name of an ion's concentration within the cell."""
    return f"{ion}_inside"


def outside(ion: str) -> str:
    """The name of its concentration outside."""
    return f"{ion}_outside"


def run(steps: tuple[Statement, ...], values: dict[str, Any]) -> dict[str, Any]:
    """The values, with all that the statements assign."""
    values = dict(values)
    for step in steps:
        values[step.name] = evaluate(step.value, values)
    return values


class Kinetics(NamedTuple):
    """A gate x, with ``dx/dt = opening − total·x``. An `instant` one is always at ``steady``."""

    name: str  # of its variable in the group, so no other gate of the cell has it
    steps: tuple[Statement, ...]  # which set ``opening`` and ``total``, or else ``steady``
    instant: bool = False

    def steady(self, values: dict[str, Any]) -> Any:
        """Where it settles at a voltage and concentrations."""
        found = run(self.steps, values)
        return found["steady"] if self.instant else found["opening"] / found["total"]


@dataclass(frozen=True, eq=False)
class Current:
    """One kind of channel throughout a cell. Its current is ``g·opened·(v − reversal)``."""

    name: str  # its conductance is the group's variable ``g_<name>``
    channel: str  # as users know it, which several currents may share
    ion: str  # in lower case, or empty
    gates: tuple[Kinetics, ...]
    opened: Expression  # of the gates' names
    conductance: np.ndarray  # of each compartment, in siemens; 0 where it is absent
    reversal: float | None  # None is the ion's Nernst potential


@dataclass(frozen=True, eq=False)
class Ion:
    """The concentrations of an ion at the start, for each compartment."""

    name: str
    valence: int
    inside: np.ndarray
    outside: np.ndarray


@dataclass(frozen=True, eq=False)
class Pool:
    """How an ion's concentration changes in some compartments.

    The statements set its rate, ``change``. They read the ``concentration``, the compartment's
    ``area``, and the ``current`` of that ion into the compartment, in amperes.
    """

    ion: str
    steps: tuple[Statement, ...]
    rows: np.ndarray

    @cached_property
    def shortest_time(self) -> float:
        """The time constant of its decay in seconds, at everyday concentrations.

        A longer step is cut to this, which lands on the steady state where Euler's would overshoot.
        """
        levels = np.array([1e-4, 2e-4, 1e-3])
        known = {"concentration": levels, "current": 0 * levels, "area": np.full(3, 1e-9)}
        slopes = -np.diff(run(self.steps, known)["change"] + 0 * levels) / np.diff(levels)
        return 1 / float(np.nanmax([*slopes, 1.0]))
