"""Any of our cells in NEURON, as a peer for the benchmarks.

Each unbranched stretch becomes a section with the same compartments. Its channels become one
mechanism, with one rate table and its conductance given outright, for a fixed step or for CVODE.
"""

import ast
from pathlib import Path
from typing import Any

import numpy as np
from neuron_model import NeuronModel, h, load, shape

from neurons.channels.kinetics import Current, Pool, inside
from neurons.morphology.compartments import Compartments
from plasticity._code.parsing import Expression, Statement

_SYMBOLS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Lt: "<",
    ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=", ast.And: "&&",
    ast.Or: "||",
}  # fmt: skip
_VOLTAGES = "FROM -120.01 TO 100 WITH 1100"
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


def _block(head: str, *lines: str) -> str:
    return "\n    ".join([f"{head} {{", *filter(None, lines)]) + "\n}\n"


def _channels(name: str, currents: list[Current], pooled: bool, cvode: bool) -> str:
    """One mechanism for several currents. The conductance of the k-th is ``gbar<k>``."""
    rates: dict[bool, list[str]] = {False: [], True: []}  # by whether they read the calcium
    results: dict[bool, list[str]] = {False: [], True: []}
    states, instants, flows = [], [], []
    sums: dict[str, list[tuple[str, str]]] = {"i": [], "ica": []}
    for k, current in enumerate(currents):
        own = {}
        for j, gate in enumerate(current.gates):
            x = f"s{k}_{j}"
            reads = any(inside("ca") in step.reads for step in gate.steps)
            _statements(gate.steps, names := {"v": "(1e-3*u)", inside("ca"): "cai"}, rates[reads])
            if gate.instant:
                found = {f"{x}_goal": names["steady"]}
            else:
                # For a fixed step the table holds the whole step, which saves an exponential.
                rate = f"1e-3*{names['total']}"
                found = {
                    f"{x}_goal": f"{names['opening']}/{names['total']}",
                    f"{x}_pace": rate if cvode else f"1 - exp(-dt*{rate})",
                }
            rates[reads] += [f"{key} = {value}" for key, value in found.items()]
            results[reads] += found
            (instants if gate.instant else states).append(x)
            own[gate.name] = f"{x}_goal" if gate.instant else x
        flows.append(f"g{k} = gbar{k}*{_nmodl(current.opened, own)}")
        reversal = "eca" if current.reversal is None else f"({current.reversal * 1e3!r})"
        sums["ica" if pooled and current.ion == "ca" else "i"].append((f"g{k}", reversal))
    sums = {flow: terms for flow, terms in sums.items() if terms}
    for flow, terms in sums.items():
        flows.append(f"g_{flow} = {' + '.join(g for g, _ in terms)}")
        flows.append(f"{flow} = {' + '.join(f'{g}*(v - {e})' for g, e in terms)}")
    read = ["eca"] * any(x.reversal is None for x in currents) + ["cai"] * bool(results[True])
    uses = f"READ {', '.join(read)} " * bool(read) + "WRITE ica" * ("ica" in sums)
    procedures = calls = ""
    for reads, procedure in ((False, "tabled_rates"), (True, "calcium_rates")):
        if results[reads]:
            table = f"TABLE {', '.join(results[reads])} {'DEPEND dt' * (not cvode)} {_VOLTAGES}"
            local = f"LOCAL {', '.join(f'x{k}' for k in range(len(rates[reads])))}"
            procedures += _block(
                f"PROCEDURE {procedure}(u)", local, table * (not reads), *rates[reads]
            )
            calls += f"{procedure}(v) "
    change = "{x}' = " if cvode else "{x} = {x} + "
    assigned = [*results[False], *results[True]]
    densities = [f"gbar{k}" for k in range(len(currents))]
    return "".join([
        _block(
            "NEURON",
            f"SUFFIX {name}",
            f"USEION ca {uses}" * bool(uses),
            "NONSPECIFIC_CURRENT i" * ("i" in sums),
            f"RANGE {', '.join(densities)}",
        ),
        _block("PARAMETER", *(f"{x} = 0" for x in densities)),
        _block("ASSIGNED", "v dt", *read, *(f"{x} g_{x}" for x in sums), *assigned),
        _block("STATE", *states),
        _block("INITIAL", calls, *(f"{x} = {x}_goal" for x in states)),
        _block(
            "BREAKPOINT",
            f"LOCAL {', '.join(f'g{k}' for k in range(len(currents)))}",
            f"SOLVE advance_gates {'METHOD cnexp' * cvode}" * bool(states),
            *(f"CONDUCTANCE g_{flow} {'USEION ca' * (flow == 'ica')}" for flow in sums),
            calls * bool(instants),
            *flows,
        ),
        _block(
            "DERIVATIVE advance_gates" if cvode else "PROCEDURE advance_gates()",
            calls,
            *(f"{change.format(x=x)}{x}_pace*({x}_goal - {x})" for x in states),
        ) * bool(states),
        procedures,
        _FUNCTIONS,
    ])  # fmt: skip


def _pool(name: str, pool: Pool, cvode: bool) -> str:
    names, lines = {"concentration": "cai", "area": "size", "current": "(-ica*surface)"}, []
    _statements(pool.steps, names, lines)
    advance = (
        f"LOCAL {', '.join(f'x{k}' for k in range(len(lines)))}",
        *lines,
        ("cai' = 1e-3*" if cvode else "cai = cai + 1e-3*dt*") + names["change"],
    )
    return f"""
NEURON {{ SUFFIX {name} USEION ca READ ica WRITE cai RANGE size, surface, first }}
PARAMETER {{ size = 1 surface = 1 first = 0 }}
ASSIGNED {{ dt ica }}
STATE {{ cai }}
INITIAL {{ cai = first }}
BREAKPOINT {{ SOLVE advance_pool {"METHOD cnexp" * cvode} }}
{_block("DERIVATIVE advance_pool" if cvode else "PROCEDURE advance_pool()", *advance)}
{_FUNCTIONS}"""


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


class PeerCell(NeuronModel):
    """A cell's compartments in NEURON, with calcium as the only ion that has a pool."""

    def __init__(
        self, cell: Compartments, state: dict[str, Any], folder: Path, *, cvode: bool
    ) -> None:
        """`state` holds the voltages and concentrations from which each run starts."""
        super().__init__(folder, cvode, 1e3 * state["v"], 1e3 * cell.threshold)
        self.cell, self._state, self._suffix = cell, state, "cvode" if cvode else "fixed"
        stretches = _stretches(cell)
        present = [
            tuple(k for k, current in enumerate(cell.currents) if current.conductance[rows].any())
            for rows in stretches
        ]
        texts = [
            _channels(
                self._name("channels", *own),
                [cell.currents[k] for k in own],
                bool(cell.pools),
                cvode,
            )
            for own in sorted(set(present))
        ]
        texts += [_pool(self._name("pool", k), pool, cvode) for k, pool in enumerate(cell.pools)]
        load(texts, folder)
        h.celsius = cell.celsius
        for rows, own in zip(stretches, present, strict=True):
            self._section(rows, own)

    def _name(self, kind: str, *numbers: int) -> str:
        return "_".join([kind, *map(str, numbers), self._suffix])

    def _section(self, rows: list[int], currents: tuple[int, ...]) -> None:
        cell, section = self.cell, h.Section()
        section.nseg = len(rows)
        if rows[0]:
            end = np.flatnonzero((cell.parent == rows[-1]) & (cell.area == 0))
            axial = cell.axial[[*rows, end[0] if len(end) else rows[-1]]]
            shape(section, 1e6 * cell.length[rows].sum(), 1e9 * axial)
            up = parent = cell.parent[rows[0]]
            while up not in self.places:  # a branch point is the end of its parent
                up = cell.parent[up]
            section.connect(self.places[up] if up in (0, parent) else self.places[up].sec(1))
        else:
            section.L = section.diam = 1e6 * np.sqrt(cell.area[0] / np.pi)
        section.insert(channels := self._name("channels", *currents))
        for segment, row in zip(section, rows, strict=True):
            self.places[row], area = segment, 1e-12 * segment.area()
            segment.cm = 100 * cell.capacitance[row] / area
            for place, k in enumerate(currents):
                density = 1e-4 * cell.currents[k].conductance[row] / area
                setattr(getattr(segment, channels), f"gbar{place}", density)
            for k, pool in enumerate(cell.pools):
                if row in pool.rows:
                    section.insert(name := self._name("pool", k))
                    own = getattr(segment, name)
                    own.size, own.surface = cell.area[row], 10 * area
                    own.first = self._state[inside("ca")][row]
                    h.cao0_ca_ion = cell.ions[0].outside[row]
