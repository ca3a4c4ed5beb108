"""What the cells in NEURON share: building mechanisms, the synapse and its rule, and running."""

import hashlib
import itertools
import math
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from peer_setup import AMPA_PS, DT_MS, NMDA_PS, PULSE_MS, Outcome, Pairs

os.environ.setdefault("NEURON_MODULE_OPTIONS", "-nogui")
import neuron
from neuron import h

_FLAGS = "-O3 -march=native -ffast-math"
_LOADED: set[str] = set()

# The spine is a resistance in series, as in `Sparseness`. The rule is an integral over the voltage
# and over time, which is summed after each accepted step, whatever its length. It thus adds no
# state for CVODE to control.
_SYNAPSE = """
NEURON { POINT_PROCESS PeerSynapse NONSPECIFIC_CURRENT i RANGE wa, wn }
ASSIGNED { v i wa wn u a n ubar t0 u0 a0 n0 }
STATE { ar af as nr nf ns }
INITIAL { ar = 0 af = 0 as = 0 nr = 0 nf = 0 ns = 0 ubar = v u0 = v t0 = 0 a0 = 0 n0 = 0 }
BREAKPOINT { SOLVE decay METHOD cnexp spine(v) i = 1e-6*(wa*a + wn*n)*u }
DERIVATIVE decay {
    ar' = -ar/0.55  af' = -af/2  as' = -as/8
    nr' = -nr/4.05  nf' = -nf/27.6  ns' = -ns/147.4
}
PROCEDURE spine(dendrite) {
    a = 2*(0.8*af + 0.2*as - ar)
    u = dendrite
    FROM k = 1 TO 3 {
        n = 1.36*(0.5*nf + 0.5*ns - nr)/(1 + 1.2/3.57*exp(-0.062*u))
        u = dendrite/(1 + 263e-6*(wa*a + wn*n))
    }
}
BEFORE STEP {
    LOCAL span, part, middle, x, drive, ampa, nmda
    spine(v)
    span = t - t0
    ampa = 0
    nmda = 0
    FROM k = 0 TO 1 { : Gauss's two points
        part = 0.21132487 + 0.57735027*k
        middle = u0 + part*(u - u0)
        x = middle - ubar
        drive = -0.2*middle*((u - u0)*x - 0.072*span)*fabs(x*x*x)/(4*(x^6 + 1e6))
        ampa = ampa + drive*(a0 + part*(a - a0))/2
        nmda = nmda + drive*(n0 + part*(n - n0))/2
    }
    wa = wa*exp(ampa)
    wn = wn*exp(nmda)
    ubar = ubar + ((u + u0)/2 - ubar)*span/30000
    t0 = t  u0 = u  a0 = a  n0 = n
}
NET_RECEIVE(weight) { ar = ar + 1 af = af + 1 as = as + 1 nr = nr + 1 nf = nf + 1 ns = ns + 1 }
"""
# One electrode gives all pulses, where an IClamp for each would cost time in every step.
_ELECTRODE = """
NEURON { POINT_PROCESS PeerElectrode ELECTRODE_CURRENT i RANGE length }
ASSIGNED { i level length }
INITIAL { level = 0 }
BREAKPOINT { i = level }
NET_RECEIVE(size) {
    if (flag == 0) { level = level + size net_send(length, 1) } else { level = level - size }
}
"""


def load(mechanisms: Sequence[str], folder: Path) -> None:
    """Load NMODL texts, after building them for this CPU unless `folder` has the build."""
    texts = [text for text in mechanisms if text not in _LOADED]
    if not texts:
        return
    digest = hashlib.sha256("".join(texts).encode()).hexdigest()[:12]
    build = folder / digest
    if not build.exists():
        build.mkdir()
        for number, text in enumerate(texts):
            (build / f"m{digest}_{number}.mod").write_text(text)
        command = [Path(sys.executable).with_name("nrnivmodl"), "-incflags", _FLAGS]
        built = subprocess.run(command, cwd=build, capture_output=True, text=True)
        if built.returncode:
            raise SystemExit(f"nrnivmodl failed:\n{built.stdout}{built.stderr}")
    neuron.load_mechanisms(str(build))
    _LOADED.update(texts)


def shape(section: Any, length_um: float, axial_ns: Sequence[float]) -> None:
    """Give a section these conductances from each node to the next, its two ends included.

    No cylinder matches a traced compartment in both resistance and area, so the caller's densities
    must make up for the area.
    """
    nodes = [length_um * segment.x for segment in section.allseg()]
    for (start, stop), axial in zip(itertools.pairwise(nodes), axial_ns, strict=True):
        diameter = math.sqrt(4e-5 * section.Ra * (stop - start) * axial / math.pi)
        for x in (start, stop):
            section.pt3dadd(x, 0, 0, diameter)


class NeuronModel:
    """A cell in NEURON. NEURON runs every section that exists, so `with` deletes them at its end.

    A subclass fills `places` with the segment of each compartment that has membrane.
    """

    def __init__(
        self, folder: Path, cvode: bool, start_mv: Sequence[float], threshold_mv: float
    ) -> None:
        load([_SYNAPSE, _ELECTRODE], folder)
        self.cvode, self.start_mv, self.threshold_mv = cvode, start_mv, threshold_mv
        self.places: dict[int, Any] = {}

    def __enter__(self) -> Any:
        return self

    def __exit__(self, *_: object) -> None:
        for section in {segment.sec for segment in self.places.values()}:
            h.delete_section(sec=section)
        self.places.clear()

    def _start(self) -> None:
        h.dt = DT_MS
        h.CVode().active(self.cvode)
        h.CVode().cache_efficient(True)
        for row, segment in self.places.items():
            segment.v = segment.sec(1).v = self.start_mv[row]
        h.finitialize()

    def spikes(
        self,
        onsets_ms: Sequence[float],
        length_ms: float,
        size_na: float,
        until_ms: float,
        inputs: Sequence[tuple[Any, float]] = (),
    ) -> list[float]:
        """The soma's spike times under current pulses, and `inputs`, each a NetCon and a time."""
        soma, times = self.places[0], h.Vector()
        electrode = h.PeerElectrode(soma)
        pulse = h.NetCon(None, electrode)
        pulse.weight[0], electrode.length = size_na, length_ms
        detector = h.NetCon(soma._ref_v, None, sec=soma.sec)
        detector.threshold = self.threshold_mv
        detector.record(times)
        context = h.ParallelContext()
        context.set_maxstep(until_ms)
        self._start()
        for connection, time in [*inputs, *((pulse, onset) for onset in onsets_ms)]:
            connection.event(time)
        context.psolve(until_ms)
        return list(times)

    def pairing(self, pairs: Pairs, delay_ms: float, row: int, pulse_na: float) -> Outcome:
        """Pair the soma with a synapse on one compartment."""
        synapse = h.PeerSynapse(self.places[row])
        synapse.wa, synapse.wn = AMPA_PS, NMDA_PS
        connection = h.NetCon(None, synapse)
        pre, post = pairs.times(delay_ms)
        inputs = [(connection, time) for time in pre]
        spikes = self.spikes(post, PULSE_MS, pulse_na, pairs.duration_ms(delay_ms), inputs)
        return Outcome(spikes, [synapse.wa, synapse.wn])
