"""One step of many copies of a cell as C++, written from the equations of its channels."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from neurons.cable.translation import Translator
from neurons.channels.kinetics import LEAST_CONCENTRATION, Current, Kinetics, Pool, inside, outside
from neurons.morphology.compartments import Compartments
from neurons.morphology.rest import nernst_slope

# The gates cost more than all the rest. While no compartment of a cell moves faster than these, in
# V/s, they take one step for every 8 or 2 of the cable's, and lag its voltage by microvolts.
QUIET, _CALM = 0.02, 1.0
_BRIDGED = 2  # compartments without a channel that a run takes in, to stay long

Runs = tuple[tuple[int, int], ...]


def _runs(present: np.ndarray, bridged: int = _BRIDGED) -> Runs:
    """The first compartment of each run of those present, and the first after it."""
    rows = np.flatnonzero(present)
    parts = np.split(rows, np.flatnonzero(np.diff(rows) > bridged + 1) + 1)
    return tuple((int(part[0]), int(part[-1]) + 1) for part in parts if len(part))


def _listed(values: Iterable[object]) -> str:
    return ", ".join(map(repr, [*values, 0]))  # C++ has no empty arrays


class Kernel:
    """Writes ``advance_cable(step, dt)``, which returns whether the gates are due next.

    Parameters
    ----------
    cell, cells
        What is simulated, and how many copies.
    array
        Gives the C++ name of one of the group's variables.
    present
        For each current, whether each compartment has it.
    """

    def __init__(
        self,
        cell: Compartments,
        cells: int,
        array: Callable[[str], str],
        present: Sequence[np.ndarray],
    ) -> None:
        self._cell, self._cells, self._array = cell, cells, array
        self._runs = dict(zip(cell.currents, map(_runs, present), strict=True))
        self._whole: Runs = ((0, len(cell)),)
        self._pooled = sorted({pool.ion for pool in cell.pools})
        self._functions: list[str] = []

    def code(self, synapses: Mapping[str, float]) -> str:
        """The C++, for some synaptic conductances and their reversal potentials."""
        cell, array = self._cell, self._array
        gates = [self._gate(x, runs) for one, runs in self._runs.items() for x in one.gates]
        when_due = [*gates, *self._conductances()]
        always = [*map(self._pool, cell.pools), self._system(synapses)]
        # By depth, so that neighbouring steps lie on different branches and can overlap.
        rows = cell.outwards
        sums = [f"{kind}{k}" for k in range(len(self._pooled) + 1) for kind in ("open", "drive")]
        arrays = (array(name) for name in ("v", "cable_diagonal", "cable_right"))
        return f"""
namespace cable {{
{Path(__file__).with_name("kernel.h").read_text("utf-8").encode("ascii", "ignore").decode()}
static const int cells = {self._cells};
static const size_t compartments = {len(cell)};
static const int row[] = {{{_listed(rows.tolist())}}};
static const int parent[] = {{{_listed(cell.parent[rows].tolist())}}};
static const double axial[] = {{{_listed(cell.axial[rows].tolist())}}};
// The channels' open conductance, and that times the reversal potential: in all, and by pooled ion.
// They change only when the gates do.
static double {", ".join(f"*const {name} = new double[compartments*cells]()" for name in sums)};
{"".join(self._functions)}
static inline double advance(double step, double dt) {{
    static bool due = true;
    static double moved[cells];
    if (due) {{ {" ".join(when_due)} }}
    {" ".join(always)}
    for (int c = 0; c < cells; c++) {{
        {array("cable_diagonal")}[c] += {array("somas.g_clamp")}[c];
        {array("cable_right")}[c] += {array("somas.g_clamp")}[c]*{array("somas.v_clamp")}[c];
    }}
    solve_tree<cells>({len(rows)}, row, parent, axial, {", ".join(arrays)}, moved);
    return due = pace_gates<cells>(moved, {QUIET!r}*dt, {_CALM!r}*dt, (long long)(step + 0.5),
                                   {array("gate_steps")}, compartments);
}}
}}
static inline double advance_cable(double step, double dt) {{ return cable::advance(step, dt); }}
"""

    def _loop(self, runs: Runs, variables: Sequence[str], body: Sequence[str]) -> str:
        """Define a loop over some runs, in which variable k is ``a<k>[i]``, and return its call."""
        if not runs:
            return ""
        name = f"loop{len(self._functions)}"
        pointers = "".join(f", double* __restrict a{k}" for k in range(len(variables)))
        lines = "\n        ".join(body)
        self._functions.append(f"""
static void __attribute__((noinline)) {name}(double dt{pointers}) {{
    static const size_t edges[] = {{{_listed(edge for run in runs for edge in run)}}};
    for (int run = 0; run < {len(runs)}; run++)
    for (size_t i = edges[2*run]*cells; i < edges[2*run + 1]*cells; i++) {{
        {lines}
    }}
}}""")
        arrays = (x.removeprefix("&") if x.startswith("&") else self._array(x) for x in variables)
        return f"{name}(dt, {', '.join(arrays)});"

    def _gate(self, gate: Kinetics, runs: Runs) -> str:
        # A short loop for each gate, because a CPU overlaps more of a short loop's turns.
        inputs = {"v", *(inside(ion.name) for ion in self._cell.ions)}
        variables = [gate.name, "gate_steps"]
        variables += sorted(inputs.intersection(name for x in gate.steps for name in x.reads))
        for real in ("float", "double"):
            translate = Translator({x: f"a{k}[i]" for k, x in enumerate(variables) if k > 1}, real)
            body = translate.statements(gate.steps)
            if translate.fits_single:
                break
        names = translate.names
        if gate.instant:
            body.append(
                f"a0[i] = {names['steady']} == {names['steady']} ? {names['steady']} : a0[i];"
            )
        else:
            rates = f"{names['opening']}, {names['total']}"
            body.append(f"a0[i] += gate_change<{real}>(a0[i], {rates}, ({real})a1[i]*({real})dt);")
        return self._loop(runs, variables, body)

    def _conductances(self) -> list[str]:
        """Currents in the same compartments share a loop. The first covers all, from zero."""
        groups: dict[Runs, list[Current]] = defaultdict(list, {self._whole: []})
        for current, runs in self._runs.items():
            if runs:
                groups[runs].append(current)
        return [self._sum(own, runs, first=runs == self._whole) for runs, own in groups.items()]

    def _sum(self, currents: Sequence[Current], runs: Runs, first: bool) -> str:
        variables: list[str] = []

        def at(name: str) -> str:
            variables.extend([name] * (name not in variables))
            return f"a{variables.index(name)}[i]"

        body, terms = [], defaultdict(list)
        for number, current in enumerate(currents):
            opened = Translator({gate.name: at(gate.name) for gate in current.gates}, "double")
            reversal = repr(current.reversal)
            if current.reversal is None:
                ion = next(ion for ion in self._cell.ions if ion.name == current.ion)
                ratio = f"(float){at(outside(ion.name))}/(float){at(inside(ion.name))}"
                reversal = f"{nernst_slope(self._cell, ion)!r}*fast_log({ratio})"
            conductance = f"{at(f'g_{current.name}')}*{opened(current.opened)}"
            body.append(f"const double g{number} = {conductance}, e{number} = {reversal};")
            pool = [self._pooled.index(current.ion) + 1] if current.ion in self._pooled else []
            for k in (0, *pool):
                terms[f"&open{k}"].append(f"g{number}")
                terms[f"&drive{k}"].append(f"g{number}*e{number}")
        every = [f"&{x}{k}" for k in range(len(self._pooled) + 1) for x in ("open", "drive")]
        for name in every if first else list(terms):
            body.append(f"{at(name)} {'=' if first else '+='} {' + '.join(terms[name]) or 0};")
        return self._loop(runs, variables, body)

    def _pool(self, pool: Pool) -> str:
        k = self._pooled.index(pool.ion) + 1
        names = {"concentration": "a0[i]", "area": "a1[i]", "current": "(a4[i] - a3[i]*a2[i])"}
        translate = Translator(names, "double")
        body = translate.statements(pool.steps)
        step = f"(dt < {pool.shortest_time!r} ? dt : {pool.shortest_time!r})"
        body.append(f"const double next = a0[i] + {step}*{translate.names['change']};")
        body.append(f"a0[i] = next < {LEAST_CONCENTRATION!r} ? {LEAST_CONCENTRATION!r} : next;")
        variables = [inside(pool.ion), "membrane_area", "v", f"&open{k}", f"&drive{k}"]
        return self._loop(_runs(np.isin(range(len(self._cell)), pool.rows), 0), variables, body)

    def _system(self, synapses: Mapping[str, float]) -> str:
        """The membrane's part of the backward-Euler system."""
        variables = ["cable_diagonal", "cable_right", "capacitance", "v", "I", "&open0", "&drive0"]
        places = {len(variables) + k: reversal for k, reversal in enumerate(synapses.values())}
        body = [
            "const double charge = a2[i]*(1/dt);",
            "a0[i] = charge + a5[i]" + "".join(f" + a{k}[i]" for k in places) + ";",
            "a1[i] = charge*a3[i] + a4[i] + a6[i]"
            + "".join(f" + a{k}[i]*{reversal!r}" for k, reversal in places.items() if reversal)
            + ";",
        ]
        variables += synapses
        if self._cell.point is not None:
            body.append(f"a1[i] += a{len(variables)}[i];")
            variables.append("I_own")
        return self._loop(self._whole, variables, body)
