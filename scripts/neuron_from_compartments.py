"""Any of our cells in NEURON, as a peer for the benchmarks.

Each channel becomes a mechanism as a NEURON user would write it, with rate tables and its
conductance given outright. Each unbranched stretch becomes a section with the same compartments.
"""

import ast
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from neurons.channels.kinetics import Current, Pool, inside
from neurons.morphology.compartments import Compartments
from plasticity._code.parsing import Expression, Statement

_SYMBOLS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Lt: "<",
    ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=", ast.And: "&&",
    ast.Or: "||",
}  # fmt: skip
_FUNCTIONS = """
FUNCTION exprel(x) { if (fabs(x) < 1e-9) { exprel = 1 } else { exprel = (exp(x) - 1)/x } }
FUNCTION pick_if(c, yes, no) { if (c) { pick_if = yes } else { pick_if = no } }
"""


def _nmodl(expression: Expression, names: dict[str, str]) -> str:
    def write(node: ast.expr) -> str:
        match node:
            case ast.Name(name):
                return names[name]
            case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))) if 0 < power < 5:
                return f"({'*'.join([write(left)] * power)})"
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return f"({write(left)} {_SYMBOLS[type(op)]} {write(right)})"
            case ast.BoolOp(op, values):
                return f"({_SYMBOLS[type(op)].join(map(write, values))})"
            case ast.UnaryOp(ast.USub(), operand):
                return f"(-{write(operand)})"
            case ast.Call(ast.Name(name), arguments):
                return f"{'fabs' if name == 'abs' else name}({', '.join(map(write, arguments))})"
        return repr(float(ast.literal_eval(node)))

    return write(expression.tree)


def _statements(steps: tuple[Statement, ...], names: dict[str, str], lines: list[str]) -> None:
    """Add lines that assign x0, x1 and so on, and note in `names` which is which."""
    for step in steps:
        lines.append(f"x{len(lines)} = {_nmodl(step.value, names)}")
        names[step.name] = f"x{len(lines) - 1}"


def _channel(name: str, current: Current, pooled: bool) -> str:
    gates, lines, results = [f"s{k}" for k in range(len(current.gates))], [], []
    reads = any(inside("ca") in step.reads for gate in current.gates for step in gate.steps)
    for state, gate in zip(gates, current.gates, strict=True):
        _statements(gate.steps, names := {"v": "(1e-3*u)", inside("ca"): "cai"}, lines)
        steady = names["steady"] if gate.instant else f"{names['opening']}/{names['total']}"
        step = "1" if gate.instant else f"1 - exp(-1e-3*dt*{names['total']})"
        results += [f"{state}_goal = {steady}", f"{state}_step = {step}"]
    rates = [f"{state}_{part}" for state in gates for part in ("goal", "step")]
    opened = _nmodl(current.opened, {g.name: x for g, x in zip(current.gates, gates, strict=True)})
    reversal = "eca" if current.reversal is None else f"({current.reversal * 1e3!r})"
    flow, ion = ("ica", "USEION ca") if pooled else ("i", "")
    read = ", ".join(["eca"] * (current.reversal is None) + ["cai"] * reads)
    uses = f"USEION ca {f'READ {read}' * bool(read)} {'WRITE ica' * pooled}" * bool(read or pooled)
    table = "" if reads else f"TABLE {', '.join(rates)} DEPEND dt FROM -120.01 TO 100 WITH 1100"
    advance = " ".join(f"{x} = {x} + {x}_step*({x}_goal - {x})" for x in gates)
    newline = "\n    "
    text = f"""
NEURON {{ SUFFIX {name} {uses} {"NONSPECIFIC_CURRENT i" * (not pooled)} RANGE gbar THREADSAFE }}
PARAMETER {{ gbar = 0 }}
ASSIGNED {{ v dt g {flow} {read.replace(",", "")} {" ".join(rates)} }}
BREAKPOINT {{
    {"SOLVE advance_gates" * bool(gates)}
    CONDUCTANCE g {ion}
    g = gbar*{opened}
    {flow} = g*(v - {reversal})
}}"""
    return text + bool(gates) * f"""
STATE {{ {" ".join(gates)} }}
INITIAL {{ rates(v) {" ".join(f"{x} = {x}_goal" for x in gates)} }}
PROCEDURE advance_gates() {{ rates(v) {advance} }}
PROCEDURE rates(u) {{
    LOCAL {", ".join(f"x{k}" for k in range(len(lines)))}
    {table}
    {newline.join(lines + results)}
}}{_FUNCTIONS}"""  # fmt: skip


def _pool(name: str, pool: Pool) -> str:
    names, lines = {"concentration": "cai", "area": "size", "current": "(-ica*surface)"}, []
    _statements(pool.steps, names, lines)
    newline = "\n    "
    return f"""
NEURON {{ SUFFIX {name} USEION ca READ ica WRITE cai RANGE size, surface, first }}
PARAMETER {{ size = 1 surface = 1 first = 0 }}
ASSIGNED {{ dt ica }}
STATE {{ cai }}
INITIAL {{ cai = first }}
BREAKPOINT {{ SOLVE advance_pool }}
PROCEDURE advance_pool() {{
    LOCAL {", ".join(f"x{k}" for k in range(len(lines)))}
    {newline.join(lines)}
    cai = cai + 1e-3*dt*{names["change"]}
}}{_FUNCTIONS}"""


def _stretches(cell: Compartments) -> list[list[int]]:
    """The rows of each unbranched stretch with membrane, parents first."""
    children = np.bincount(cell.parent[1:], minlength=len(cell))
    own = {0: [0]}
    for row in cell.outwards[cell.area[cell.outwards] > 0]:
        up = cell.parent[row]
        goes_on = up != 0 and up in own and children[up] == 1
        own[row] = own[up] if goes_on else []
        own[row].append(row)
    return list({id(rows): rows for rows in own.values()}.values())


class PeerCell:
    """A cell's compartments in NEURON, with calcium as the only ion that has a pool."""

    def __init__(self, cell: Compartments, dt_ms: float, folder: Path) -> None:
        import neuron

        for k, current in enumerate(cell.currents):
            text = _channel(f"channel{k}", current, current.ion == "ca" and bool(cell.pools))
            (folder / f"channel{k}.mod").write_text(text)
        for k, pool in enumerate(cell.pools):
            (folder / f"pool{k}.mod").write_text(_pool(f"pool{k}", pool))
        compiler = Path(sys.executable).with_name("nrnivmodl")
        subprocess.run([compiler], cwd=folder, check=True, capture_output=True)
        neuron.load_mechanisms(str(folder))
        self.h, self.cell = neuron.h, cell
        self.h.dt, self.h.celsius = dt_ms, cell.celsius
        self.places: dict[int, Any] = {}
        for rows in _stretches(cell):
            self._section(rows)
        self.context = self.h.ParallelContext()
        self.context.set_maxstep(10)

    def _section(self, rows: list[int]) -> None:
        cell, section = self.cell, self.h.Section()
        section.nseg = len(rows)
        section.L = 1e6 * (cell.length[rows].sum() if rows[0] else np.sqrt(cell.area[0] / np.pi))
        for segment, row in zip(section, rows, strict=True):
            segment.diam = 1e12 * cell.area[row] * len(rows) / (np.pi * section.L)
            segment.cm = 100 * cell.capacitance[row] / cell.area[row]
            self.places[row] = segment
        for k, current in enumerate(cell.currents):
            if current.conductance[rows].any():
                section.insert(f"channel{k}")
                for row in rows:
                    density = 1e-4 * current.conductance[row] / cell.area[row]
                    getattr(self.places[row], f"channel{k}").gbar = density
        for k, pool in enumerate(cell.pools):
            for row in np.intersect1d(rows, pool.rows):
                own = getattr(section.insert(f"pool{k}")(self.places[row].x), f"pool{k}")
                own.size, own.surface = cell.area[row], 10 * cell.area[row]
                own.first, self.h.cao0_ca_ion = cell.ions[0].inside[row], cell.ions[0].outside[row]
        if not rows[0]:
            return
        # No cylinder matches a traced stretch in both area and resistance, so Ra makes up for it.
        section.Ra *= 1e-6 * np.sum(1 / cell.axial[rows]) / sum(segment.ri() for segment in section)
        up = cell.parent[rows[0]]
        while up not in self.places:  # a branch point is the end of its parent
            up = cell.parent[up]
        section.connect(self.places[up].sec(1) if up else self.places[0])

    def spikes(self, pulses: list[tuple[float, float, float]], until_ms: float) -> np.ndarray:
        """The soma's spike times under pulses, each a start and a length in ms and a size in nA."""
        soma, times = self.places[0], self.h.Vector()
        clamps = [self.h.IClamp(soma) for _ in pulses]
        for clamp, pulse in zip(clamps, pulses, strict=True):
            clamp.delay, clamp.dur, clamp.amp = pulse
        detector = self.h.NetCon(soma._ref_v, None, sec=soma.sec)
        detector.threshold = 1e3 * self.cell.threshold
        detector.record(times)
        self.h.finitialize(
            1e3 * (self.cell.guess if self.cell.start is None else self.cell.start[0])
        )
        self.context.psolve(until_ms)
        return times.as_numpy().copy()
