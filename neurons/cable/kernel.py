"""One step of many copies of a cell as C++, written from the equations of its channels."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from neurons.cable import membrane
from neurons.cable.membrane import Runs, header, listed
from neurons.channels.kinetics import Current, Kinetics, Pool, inside
from neurons.morphology.compartments import Compartments

# The gates cost more than all the rest. While no compartment of a cell moves faster than these, in
# V/s, they take one step for every 8 or 2 of the cable's, and lag its voltage by microvolts.
QUIET, _CALM = 0.02, 1.0
_BRIDGED = 2  # compartments without a channel that a run takes in, to stay long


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
    precise
        Whether the gates take every step, and in double precision.
    """

    def __init__(
        self,
        cell: Compartments,
        cells: int,
        array: Callable[[str], str],
        present: Sequence[np.ndarray],
        precise: bool,
    ) -> None:
        self._cell, self._cells, self._array = cell, cells, array
        self._precise = precise
        runs = (membrane.runs(rows, _BRIDGED) for rows in present)
        self._runs = dict(zip(cell.currents, runs, strict=True))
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
        quiet, calm = (0.0, 0.0) if self._precise else (QUIET, _CALM)
        return f"""
namespace cable {{
{header("arithmetic.h")}
{header("kernel.h")}
typedef {"double" if self._precise else "float"} Ratio;  // for Nernst potentials
static const int cells = {self._cells};
static const size_t compartments = {len(cell)};
static const int row[] = {{{listed(rows.tolist())}}};
static const int parent[] = {{{listed(cell.parent[rows].tolist())}}};
static const double axial[] = {{{listed(cell.axial[rows].tolist())}}};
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
    return due = pace_gates<cells>(moved, {quiet!r}*dt, {calm!r}*dt, (long long)(step + 0.5),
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
    static const size_t edges[] = {{{listed(edge for run in runs for edge in run)}}};
    for (int run = 0; run < {len(runs)}; run++)
    for (size_t i = edges[2*run]*cells; i < edges[2*run + 1]*cells; i++) {{
        {lines}
    }}
}}""")
        arrays = (x.removeprefix("&") if x.startswith("&") else self._array(x) for x in variables)
        return f"{name}(dt, {', '.join(arrays)});"

    def _gate(self, gate: Kinetics, runs: Runs) -> str:
        # A short loop for each gate, because a CPU overlaps more of a short loop's turns.
        variables = [gate.name, "gate_steps", *membrane.inputs(self._cell, gate)]
        names = {name: f"a{k}[i]" for k, name in enumerate(variables)}
        body = membrane.gate_step(gate, names, "(Real)a1[i]*(Real)dt", self._precise)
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
            conductance, reversal = membrane.current_terms(self._cell, current, at, "double")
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
        step = f"(dt < {pool.shortest_time!r} ? dt : {pool.shortest_time!r})"
        body = membrane.pool_step(pool, "a0[i]", "a1[i]", "(a4[i] - a3[i]*a2[i])", step)
        variables = [inside(pool.ion), "membrane_area", "v", f"&open{k}", f"&drive{k}"]
        return self._loop(
            membrane.runs(np.isin(range(len(self._cell)), pool.rows)), variables, body
        )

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
