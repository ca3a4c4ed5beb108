"""The reconstruction of Mainen et al. (1995) in NEURON, as a peer for the benchmarks.

One mechanism with one rate table holds all channels of a section, which is faster than one for
each channel. Run with a job's JSON file, this is a NEURON user's whole script: it runs the delays,
and writes a table and a plot beside that file.
"""

import itertools
import json
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from neuron_model import NeuronModel, h, load, shape
from peer_setup import AMPA_PS, Pairs, Row, read_rows

# Each gate's steady state and rate, from the opening and closing rates a and b.
_GATES = {
    "m": ("0.182*linoid(u + 35, 9)", "0.124*linoid(-u - 35, 9)", "a/(a + b)", "(a + b)"),
    "h": (
        "0.024*linoid(u + 50, 5)",
        "0.0091*linoid(-u - 75, 5)",
        "1/(1 + exp((u + 65)/6.2))",
        "(a + b)",
    ),
    "n": ("0.02*linoid(u - 20, 9)", "0.002*linoid(20 - u, 9)", "a/(a + b)", "3^0.7*(a + b)"),
}


def _name(gates: str, cvode: bool) -> str:
    return f"mainen_{gates}_{'cvode' if cvode else 'fixed'}"


def _mechanism(gates: str, cvode: bool) -> str:
    """For a fixed step the table holds each gate's whole step, which saves an exponential."""
    rates = []
    for x in gates:
        opening, closing, steady, rate = _GATES[x]
        pace = rate if cvode else f"1 - exp(-dt*{rate})"
        rates.append(f"a = {opening} b = {closing} {x}_goal = {steady} {x}_pace = {pace}")
    tabled = [f"{x}_{part}" for x in gates for part in ("goal", "pace")]
    change = "{x}' = " if cvode else "{x} = {x} + "
    advance = " ".join(f"{change.format(x=x)}{x}_pace*({x}_goal - {x})" for x in gates)
    newline = "\n    "
    return f"""
NEURON {{ SUFFIX {_name(gates, cvode)} NONSPECIFIC_CURRENT i RANGE gl, gna, gk }}
PARAMETER {{ gl = 0 gna = 0 gk = 0 }}
ASSIGNED {{ v i g {"" if cvode else "dt"} {" ".join(tabled)} }}
STATE {{ {" ".join(gates)} }}
INITIAL {{ rates(v) {" ".join(f"{x} = {x}_goal" for x in gates)} }}
BREAKPOINT {{
    LOCAL sodium, potassium
    SOLVE advance_gates {"METHOD cnexp" if cvode else ""}
    CONDUCTANCE g
    sodium = gna*m*m*m*h
    potassium = {"gk*n" if "n" in gates else "0"}
    g = gl + sodium + potassium
    i = gl*(v + 70) + sodium*(v - 60) + potassium*(v + 90)
}}
{"DERIVATIVE advance_gates" if cvode else "PROCEDURE advance_gates()"} {{ rates(v) {advance} }}
PROCEDURE rates(u) {{
    LOCAL a, b
    TABLE {", ".join(tabled)} {"" if cvode else "DEPEND dt"} FROM -120 TO 100 WITH 1100
    {newline.join(rates)}
}}
FUNCTION linoid(x, k) {{
    if (fabs(x/k) < 1e-6) {{ linoid = k }} else {{ linoid = x/(1 - exp(-x/k)) }}
}}
"""


class NeuronCell(NeuronModel):
    """A compartment table in NEURON, with the table's own sections."""

    def __init__(
        self, table: Path, start_mv: Sequence[float], folder: Path, *, cvode: bool
    ) -> None:
        super().__init__(folder, cvode, start_mv, threshold_mv=-20)
        load([_mechanism(gates, cvode) for gates in ("mh", "mhn")], folder)
        rows = read_rows(table)
        ends = {}
        for _, group in itertools.groupby(range(len(rows)), lambda k: rows[k].section):
            numbers = list(group)
            solid = [k for k in numbers if rows[k].area_um2]
            section = h.Section(name=rows[numbers[0]].section)
            section.nseg = len(solid)
            if numbers[0]:
                axial = [rows[k].axial_nS for k in (*solid, numbers[-1])]
                shape(section, sum(rows[k].length_um for k in solid), axial)
            name = _name("mhn" if any(rows[k].k_pS_per_um2 for k in solid) else "mh", cvode)
            section.insert(name)
            self.places |= dict(zip(solid, section, strict=True))
            ends |= dict.fromkeys(numbers, section(1))
            for k in solid:
                self._fill(k, rows[k], name)
            if (parent := rows[numbers[0]].parent) >= 0:
                section.connect(self.places.get(parent, ends[parent]))

    def _fill(self, number: int, row: Row, name: str) -> None:
        """Set a compartment's membrane, with densities that make up for its segment's area."""
        segment = self.places[number]
        scale = row.area_um2 / segment.area()
        segment.cm = row.cm_uF_per_cm2 * scale
        channels = getattr(segment, name)
        channels.gl = row.leak_S_per_cm2 * scale
        channels.gna = 1e-4 * row.na_pS_per_um2 * scale
        channels.gk = 1e-4 * row.k_pS_per_um2 * scale


def main(job_file: Path) -> None:
    """Run a job, and print the outcomes with the CPU time that the delays alone took."""
    from matplotlib.figure import Figure

    job, folder = json.loads(job_file.read_text()), job_file.parent
    cell = NeuronCell(Path(job["table"]), job["start_mv"], folder, cvode=False)
    start = time.process_time()
    outcomes = [
        cell.pairing(Pairs(*job["pairs"]), delay, job["row"], job["pulse_na"])
        for delay in job["delays_ms"]
    ]
    seconds = time.process_time() - start
    weights = np.array([outcome.weights_ps for outcome in outcomes])
    np.savetxt(folder / "neuron.csv", np.c_[job["delays_ms"], weights], delimiter=",")
    axes = Figure().subplots()
    axes.plot(job["delays_ms"], 100 * (weights[:, 0] / AMPA_PS - 1), "o-")
    axes.set(xlabel="delay (ms)", ylabel="change (%)")
    axes.figure.savefig(folder / "neuron.png")
    print(json.dumps({"seconds": seconds, "outcomes": outcomes}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
