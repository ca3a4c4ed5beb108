import brian2 as b2
import numpy as np
import pandas as pd
import pytest
from brian2 import cm, ms, mV, nA, ohm, psiemens, siemens, uF, um

from neurons import CableGroup, PyramidalCell
from neurons.cable.kernel import QUIET
from neurons.cells.membrane import from_table
from neurons.morphology.rest import resting_state
from neurons.morphology.table import COLUMNS


def fire(group, sites, duration=25 * ms, amplitude=2 * nA):
    """The voltage in mV at some elements, with a pulse into the first cell from time 0."""
    pulse = group[:1]
    pulse.run_regularly(f"I = {float(amplitude)}*amp*int(t < 3*ms - dt/2)")
    monitor = b2.StateMonitor(group, "v", record=sites)
    b2.Network(group, monitor).run(duration)
    return np.asarray(monitor.v / mV)


def test_the_spike_in_the_reconstruction_is_neurons(reconstruction, use_target):
    use_target("standalone", 0.025 * ms)
    group = CableGroup(reconstruction, cells=2)
    sites = [group.index(0, distance * um) for distance in (0, 152, 204, 403, 719)]
    v = fire(group, [*sites, group.index(1)])
    assert v[:5, 0] == pytest.approx([-70.23, -70.20, -70.19, -70.14, -70.02], abs=0.02)
    assert v[:5].max(axis=1) == pytest.approx([35.5, 2.6, -1.1, -6.7, -7.3], abs=0.5)
    assert v[:5].argmax(axis=1) * 0.025 == pytest.approx([1.70, 2.67, 3.12, 4.80, 12.25], abs=0.1)
    assert np.ptp(v[5]) < 1e-4, "the other cell stays at rest"
    assert group.somas.spike_count[:].tolist() == [1, 0]


@pytest.mark.parametrize("runtime", ["numpy", pytest.param("cython", marks=pytest.mark.slow)])
def test_runtime_mode_and_standalone_agree(use_target, runtime):
    # Runtime mode takes every gate step, in double precision and with the library's exp.
    traces = {}
    for target in (runtime, "standalone"):
        use_target(target, 0.05 * ms)
        group = CableGroup(PyramidalCell(), cells=2)
        traces[target] = fire(group, [group.index(0), group.index(0, 400 * um)], 250 * ms)
    assert traces[runtime].max() > 20
    assert abs(np.diff(traces[runtime][:, -1000:])).max() / 0.05 < QUIET
    assert abs(traces["standalone"] - traces[runtime]).max() < 0.02
    assert abs(traces["standalone"] - traces[runtime])[:, 1000:].max() < 1e-3


def spatial_neuron():
    """A small branched cell in Brian2's own solver, with the channels written out afresh."""
    shape = b2.Soma(20 * um)
    shape.trunk = b2.Cylinder(length=200 * um, diameter=2 * um, n=10)
    shape.trunk.left = b2.Cylinder(length=100 * um, diameter=1 * um, n=5)
    shape.trunk.right = b2.Cylinder(length=160 * um, diameter=0.8 * um, n=8)
    equations = """
    Im = g_l*(-70*mV - v) + g_na*m**3*h*(60*mV - v) + g_k*n*(-90*mV - v) : amp/meter**2
    I = 0.3*nA*at_soma*int(t < 3*ms - dt/2) : amp (point current)
    at_soma : 1
    V = v/mV : 1
    dm/dt = (0.182*9/exprel(-(V + 35)/9)*(1 - m) - 0.124*9/exprel((V + 35)/9)*m)/ms : 1
    h_rate = (0.024*5/exprel(-(V + 50)/5) + 0.0091*5/exprel((V + 75)/5))/ms : Hz
    dh/dt = (1/(1 + exp((V + 65)/6.2)) - h)*h_rate : 1
    dn/dt = 3**0.7*(0.02*9/exprel((20 - V)/9)*(1 - n) - 0.002*9/exprel((V - 20)/9)*n)/ms : 1
    """
    densities = {"g_l": 2.5e-5 * siemens / cm**2}
    densities |= {"g_na": 200 * psiemens / um**2, "g_k": 100 * psiemens / um**2}
    return b2.SpatialNeuron(
        shape,
        equations,
        Cm=0.75 * uF / cm**2,
        Ri=200 * ohm * cm,
        method="exponential_euler",
        namespace=densities,
    )


def test_a_branched_active_cell_agrees_with_spatial_neuron(use_target):
    def half(length, diameter):  # GΩ
        return 200e-5 * length / 2 / (np.pi * diameter**2 / 4)

    rows = [(-1, np.pi * 400, 0)]

    def branch(parent, pieces, diameter):
        for piece in range(pieces):
            gap = half(20, diameter) * (2 if piece else 1)
            rows.append((len(rows) - 1 if piece else parent, np.pi * diameter * 20, 1 / gap))

    branch(0, 10, 2)
    rows.append((10, 0, 1 / half(20, 2)))  # the fork
    branch(11, 5, 1)
    branch(11, 8, 0.8)
    table = [(p, "trunk", n, a, g, 0.75, 2.5e-5, 200, 100) for n, (p, a, g) in enumerate(rows)]
    cell = from_table(pd.DataFrame(table, columns=COLUMNS))

    use_target("standalone", 0.002 * ms)
    group, theirs = CableGroup(cell), spatial_neuron()
    rest = {name: value[0] for name, value in resting_state(cell).items()}
    theirs.set_states(rest | {"at_soma": np.arange(24) == 0}, units=False)
    group[:1].run_regularly("I = 0.3*nA*int(t < 3*ms - dt/2)")
    ours = b2.StateMonitor(group, "v", [group.index(0, n * um) for n in (0, 10, 16, 24)])
    reference = b2.StateMonitor(theirs, "v", [0, 10, 15, 23])
    b2.Network(group, theirs, ours, reference).run(30 * ms)
    assert reference.v.max(axis=1).min() > 0 * mV
    assert abs(ours.v - reference.v).max() < 0.5 * mV


HEADER = ",".join(COLUMNS)
SOMA, TRUNK = "-1,soma,0,1500,0,0.75,2.5e-5,30,100", "0,trunk,50,300,40,0.75,2.5e-5,30,0"


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([HEADER], "lacks rows"),
        (["a,b", "1,2"], "lacks the columns parent"),
        ([HEADER, SOMA, TRUNK.replace("300", "x")], "line 3: area_um2 must be a number"),
        ([HEADER, SOMA, "5" + TRUNK[1:]], "line 3: parent"),
        ([HEADER, SOMA, TRUNK.replace(",40,", ",0,")], "line 3: axial_nS"),
    ],
)
def test_a_bad_compartment_table_is_refused_by_line(tmp_path, lines, words):
    (tmp_path / "cell.csv").write_text("\n".join(lines))
    with pytest.raises(ValueError, match=words):
        PyramidalCell(morphology=tmp_path / "cell.csv")
