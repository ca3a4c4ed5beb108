"""A cell's gates, currents and pools as lines of C++, for the kernels to put in their loops."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np

from neurons.cable.translation import Translator
from neurons.channels.kinetics import LEAST_CONCENTRATION, Current, Kinetics, Pool, inside, outside
from neurons.morphology.compartments import Compartments
from neurons.morphology.rest import nernst_slope

Runs = tuple[tuple[int, int], ...]


def runs(present: np.ndarray, bridged: int = 0) -> Runs:
    """The first index of each run of those present, and the first after it.

    A run takes in gaps of up to `bridged` places, to stay long.
    """
    rows = np.flatnonzero(present)
    parts = np.split(rows, np.flatnonzero(np.diff(rows) > bridged + 1) + 1)
    return tuple((int(part[0]), int(part[-1]) + 1) for part in parts if len(part))


def listed(values: Iterable[object]) -> str:
    """The contents of a C++ array, with a spare 0 because none may be empty."""
    return ", ".join(map(repr, [*values, 0]))


def header(name: str) -> str:
    """One of the C++ files beside this one, in ASCII so that any code page can write it."""
    return Path(__file__).with_name(name).read_text("utf-8").encode("ascii", "ignore").decode()


def inputs(cell: Compartments, gate: Kinetics) -> list[str]:
    """Which of the voltage and the concentrations a gate reads."""
    offered = {"v", *(inside(ion.name) for ion in cell.ions)}
    return sorted(offered.intersection(name for step in gate.steps for name in step.reads))


def gate_step(gate: Kinetics, names: Mapping[str, str], seconds: str, precise: bool) -> list[str]:
    """Advance a gate by some time. `names` has the C++ for the gate and for its `inputs`."""
    state = names[gate.name]
    read = {name: code for name, code in names.items() if name != gate.name}
    for real in ("float", "double")[precise:]:
        translate = Translator(read, real)
        body = translate.statements(gate.steps)
        if translate.fits_single:
            break
    found = translate.names
    if gate.instant:
        return [
            *body,
            f"{state} = {found['steady']} == {found['steady']} ? {found['steady']} : {state};",
        ]
    change = f"gate_change<Real>({state}, {found['opening']}, {found['total']}, {seconds})"
    return [f"typedef {real} Real;", *body, f"{state} += {change};"]


def current_terms(
    cell: Compartments, current: Current, at: Callable[[str], str], real: str
) -> tuple[str, str]:
    """A current's conductance and reversal potential. `at` gives the C++ for a variable."""
    opened = Translator({gate.name: at(gate.name) for gate in current.gates}, real)
    reversal = repr(current.reversal)
    if current.reversal is None:
        ion = next(ion for ion in cell.ions if ion.name == current.ion)
        ratio = f"(Ratio){at(outside(ion.name))}/(Ratio){at(inside(ion.name))}"
        reversal = f"({real}){nernst_slope(cell, ion)!r}*fast_log({ratio})"
    return f"{at(f'g_{current.name}')}*{opened(current.opened)}", reversal


def pool_step(pool: Pool, level: str, area: str, inflow: str, seconds: str) -> list[str]:
    """Advance a concentration by Euler's method."""
    translate = Translator({"concentration": level, "area": area, "current": inflow}, "double")
    return [
        *translate.statements(pool.steps),
        f"const double next = {level} + {seconds}*{translate.names['change']};",
        f"{level} = next < {LEAST_CONCENTRATION!r} ? {LEAST_CONCENTRATION!r} : next;",
    ]
