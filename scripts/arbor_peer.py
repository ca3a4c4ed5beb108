"""The reconstruction of Mainen et al. (1995) in Arbor, as a peer for the benchmarks.

One mechanism holds all channels of a compartment. All are built with explicit SIMD for this CPU.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import arbor
import numpy as np
from arbor import units
from peer_setup import (
    AMPA_PS,
    DT_MS,
    NMDA_PS,
    PULSE_MS,
    Outcome,
    Pairs,
    Row,
    read_rows,
)
from timing import Timed, timed

_FLAGS = "-O3 -march=native"
_SOMA_RESISTIVITY = 1e-3  # Ω cm; the dendrites join the soma's end, which must act as its middle

# Arbor has no rate tables. exprelr(x) is x/(exp(x) - 1), and at -x it is more by x.
_RATES = {
    "m": "x = (v + 35)*(1/9)  y = exprelr(x)  a = 1.638*(y + x)"
    "  m_rate = a + 1.116*y  m_goal = a/m_rate",
    "h": "h_goal = 1/(1 + exp((v + 65)*(1/6.2)))"
    "  h_rate = 0.12*exprelr(-0.2*(v + 50)) + 0.0455*exprelr(0.2*(v + 75))",
    "n": "x = (v - 20)*(1/9)  y = exprelr(x)  a = 0.18*(y + x)  n_goal = a/(a + 0.018*y)"
    f"  n_rate = {3**0.7}*(a + 0.018*y)",
}
# The spine is a resistance in series, and the rule takes the middle of each step, as ours does.
_SYNAPSE = f"""
NEURON {{ POINT_PROCESS sparseness NONSPECIFIC_CURRENT i }}
STATE {{ ar af as nr nf ns wa wn ubar u0 a0 n0 }}
INITIAL {{
    ar = 0 af = 0 as = 0 nr = 0 nf = 0 ns = 0
    wa = {AMPA_PS} wn = {NMDA_PS} ubar = v u0 = v a0 = 0 n0 = 0
}}
BREAKPOINT {{
    SOLVE decay METHOD cnexp
    LOCAL a, bound, n, g, u, middle, x, cube, drive
    a = 2*(0.8*af + 0.2*as - ar)
    bound = 1.36*(0.5*nf + 0.5*ns - nr)
    g = wa*a + wn*bound/(1 + 1.2/3.57*exp(-0.062*u0))
    u = v/(1 + 263e-6*g)
    n = bound/(1 + 1.2/3.57*exp(-0.062*u))
    middle = (u + u0)/2
    x = middle - ubar
    cube = fabs(x*x*x)
    drive = -0.2*middle*((u - u0)*x - 0.072*{DT_MS})*cube/(4*(cube*cube + 1e6))
    wa = wa*exp(drive*(a + a0)/2)
    wn = wn*exp(drive*(n + n0)/2)
    ubar = ubar + x*{DT_MS}/30000
    u0 = u  a0 = a  n0 = n
    i = 1e-6*g/(1 + 263e-6*g)*v
}}
DERIVATIVE decay {{
    ar' = -ar/0.55  af' = -af/2  as' = -as/8
    nr' = -nr/4.05  nf' = -nf/27.6  ns' = -ns/147.4
}}
NET_RECEIVE(weight) {{ ar = ar + 1 af = af + 1 as = as + 1 nr = nr + 1 nf = nf + 1 ns = ns + 1 }}
"""


def _channels(gates: str) -> str:
    local = f"LOCAL x, y, a, {', '.join(f'{x}_goal, {x}_rate' for x in gates)}"
    rates = "\n    ".join([local, *(_RATES[x] for x in gates)])
    return f"""
NEURON {{ SUFFIX mainen_{gates} NONSPECIFIC_CURRENT i RANGE gl, gna, gk }}
PARAMETER {{ gl = 0 gna = 0 gk = 0 }}
STATE {{ {" ".join(gates)} }}
INITIAL {{
    {rates}
    {" ".join(f"{x} = {x}_goal" for x in gates)}
}}
BREAKPOINT {{
    SOLVE advance_gates METHOD cnexp
    i = gl*(v + 70) + gna*m*m*m*h*(v - 60) {"+ gk*n*(v + 90)" * ("n" in gates)}
}}
DERIVATIVE advance_gates {{
    {rates}
    {" ".join(f"{x}' = {x}_rate*({x}_goal - {x})" for x in gates)}
}}
"""


def build_catalogue(folder: Path) -> Any:
    """Build the mechanisms in a folder, and load them."""
    if not arbor.config()["vectorize"]:
        raise SystemExit("This Arbor is not vectorised, so it is not the peer at its best.")
    programs = Path(sys.executable).parent
    path = os.pathsep.join([str(programs), os.environ.get("PATH", "")])
    for program in ("cmake", "make", "c++"):
        if not shutil.which(program, path=path):
            raise SystemExit(f"Arbor needs {program} to build its mechanisms; please install it.")
    (sources := folder / "mechanisms").mkdir()
    (sources / "sparseness.mod").write_text(_SYNAPSE)
    for gates in ("mh", "mhn"):
        (sources / f"mainen_{gates}.mod").write_text(_channels(gates))
    # The builder takes its flags from Arbor's own build, so a wrapper has the last word on them.
    (compiler := folder / "compiler").write_text(f'#!/bin/sh\nexec c++ "$@" {_FLAGS}\n')
    compiler.chmod(0o755)
    built = subprocess.run(
        [programs / "arbor-build-catalogue", "peer", sources, "--cxx", compiler],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    if built.returncode:
        raise SystemExit(f"arbor-build-catalogue failed:\n{built.stdout}{built.stderr}")
    return arbor.load_catalogue(str(folder / "peer-catalogue.so"))


class ArborCell:
    """A compartment table in Arbor: two segments and one control volume for each solid row."""

    def __init__(self, table: Path, start_mv: Sequence[float], catalogue: Any) -> None:
        self.rows, self.start_mv = read_rows(table), start_mv
        self.properties = arbor.neuron_cable_properties()
        self.properties.catalogue = catalogue
        for ion in ("na", "k", "ca"):
            self.properties.unset_ion(ion)
        self.tree, self.segments = arbor.segment_tree(), {-1: arbor.mnpos}
        for number, row in enumerate(self.rows):
            self.segments[number] = self.segments[row.parent]
            for _ in range(2 if row.area_um2 else 0):
                ends = (arbor.mpoint(x, 0, 0, _radius(row)) for x in (0, row.length_um / 2))
                self.segments[number] = self.tree.append(self.segments[number], *ends, tag=1)
        # The GΩ of the near and the far half of each row. The soma's are negligible.
        self.halves = np.zeros((len(self.rows), 2))
        for number, row in enumerate(self.rows[1:], start=1):
            sharing = [(number, 0)] * bool(row.area_um2)
            sharing += [(row.parent, 1)] * bool(row.parent and self.rows[row.parent].area_um2)
            self.halves[number] = 1 / row.axial_nS / len(sharing)
            for half in sharing:
                self.halves[half] = self.halves[number, 0]

    def cable_cell(self, onsets_ms: np.ndarray, synapse_row: int, pulse_na: float) -> Any:
        """The cell with its electrode and its synapse."""
        decor, borders = arbor.decor(), []
        for number, row in enumerate(self.rows):
            if not row.area_um2:
                continue
            near, far = (f"(segment {self.segments[number] - k})" for k in (1, 0))
            borders += [f"(proximal {near})", f"(distal {far})"]
            # The radius gives the table's area, and the resistivity makes up for the resistance.
            for part, half in zip((near, far), self.halves[number], strict=True):
                resistivity = 2e5 * half * np.pi * _radius(row) ** 2 / row.length_um
                decor.paint(part, rL=(resistivity or _SOMA_RESISTIVITY) * units.Ohm * units.cm)
            region = f"(join {near} {far})"
            decor.paint(
                region,
                Vm=self.start_mv[number] * units.mV,
                cm=row.cm_uF_per_cm2 * units.uF / units.cm2,
            )
            densities = {
                "gl": row.leak_S_per_cm2,
                "gna": 1e-4 * row.na_pS_per_um2,
                "gk": 1e-4 * row.k_pS_per_um2,
            }
            name = "mainen_mhn" if row.k_pS_per_um2 else "mainen_mh"
            decor.paint(region, arbor.density(name, densities))
        soma, site = (
            f"(on-components 0.01 (segment {self.segments[k]}))" for k in (0, synapse_row)
        )
        corners = ((0, 0), (0, pulse_na), (PULSE_MS, pulse_na), (PULSE_MS, 0))
        envelope = [
            ((t + after) * units.ms, size * units.nA) for t in onsets_ms for after, size in corners
        ]
        decor.place(soma, arbor.i_clamp(envelope))
        decor.place(soma, arbor.threshold_detector(-20 * units.mV), "soma")
        decor.place(site, arbor.synapse("sparseness"), "synapse")
        return arbor.cable_cell(
            self.tree,
            decor,
            arbor.label_dict(),
            arbor.cv_policy_explicit(f"(join {' '.join(borders)})"),
        )

    def pairings(
        self,
        pairs: Pairs,
        delays_ms: Sequence[float],
        row: int,
        pulse_na: float,
        group: int,
        until_ms: float | None = None,
    ) -> Timed:
        """An `Outcome` for each delay, with `group` cells stepped together. Set-up is not timed."""
        trains = [pairs.times(delay) for delay in delays_ms]
        cells = [self.cable_cell(post, row, pulse_na) for _, post in trains]
        recipe = _Recipe(cells, [pre for pre, _ in trains], self.properties)
        context = arbor.context(threads=1)
        hints = {arbor.cell_kind.cable: arbor.partition_hint(cpu_group_size=group)}
        groups = arbor.partition_load_balance(recipe, context, hints)
        simulation = arbor.simulation(recipe, context, groups)
        simulation.record(arbor.spike_recording.local)
        until = until_ms or max(map(pairs.duration_ms, delays_ms))
        at_end = arbor.explicit_schedule([(until - DT_MS) * units.ms])
        handles = [
            [simulation.sample((cell, name), at_end) for name in ("wa", "wn")]
            for cell in range(len(cells))
        ]
        run = timed(lambda: simulation.run(until * units.ms, DT_MS * units.ms))
        spikes = simulation.spikes()
        outcomes = [
            Outcome(
                sorted(spikes["time"][spikes["source"]["gid"] == cell]),
                [simulation.samples(handle)[0][0][-1, 1] for handle in own],
            )
            for cell, own in enumerate(handles)
        ]
        return Timed(run.cpu, run.wall, outcomes)


def _radius(row: Row) -> float:
    return row.area_um2 / (2 * np.pi * row.length_um)


class _Recipe(arbor.recipe):
    def __init__(self, cells: list[Any], trains: list[np.ndarray], properties: Any) -> None:
        super().__init__()
        self.cells, self.trains, self.properties = cells, trains, properties

    def num_cells(self) -> int:
        return len(self.cells)

    def cell_kind(self, gid: int) -> Any:
        return arbor.cell_kind.cable

    def cell_description(self, gid: int) -> Any:
        return self.cells[gid]

    def global_properties(self, kind: Any) -> Any:
        return self.properties

    def event_generators(self, gid: int) -> list[Any]:
        times = arbor.explicit_schedule([time * units.ms for time in self.trains[gid]])
        return [arbor.event_generator("synapse", 1, times)]

    def probes(self, gid: int) -> list[Any]:
        return [arbor.cable_probe_point_state("synapse", "sparseness", x, x) for x in ("wa", "wn")]
