"""Channels and cells from a user's script, and the point neuron, against SciPy's integration."""

import brian2 as b2
import numpy as np
import pytest
from brian2 import Quantity, cm, mM, ms, msiemens, mV, nA, pA, um
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from neurons import AdExCell, CableGroup, CalciumPool, Cell, Channel, Density, Gate

PER_AREA = msiemens / cm**2
SODIUM = Channel(
    "squid_na",
    ion="na",
    reversal=50 * mV,
    q10=3,
    temperature=6.3,
    gates=[
        Gate(
            "m",
            power=3,
            opening="0.1*(v/mV + 40)/(1 - exp(-(v/mV + 40)/10))/ms",
            closing="4*exp(-(v/mV + 65)/18)/ms",
        ),
        Gate(
            "h", opening="0.07*exp(-(v/mV + 65)/20)/ms", closing="1/(1 + exp(-(v/mV + 35)/10))/ms"
        ),
    ],
)
N = Gate(
    "n", power=4, opening="0.1/exprel(-(v/mV + 55)/10)/ms", closing="exp(-(v/mV + 65)/80)/8/ms"
)
POTASSIUM = Channel("squid_k", ion="k", reversal=-77 * mV, gates=[N], q10=3, temperature=6.3)
CALCIUM = Channel("high", ion="ca", gates=[Gate("s", steady="1/(1 + exp(-(v + 10*mV)/(6*mV)))")])
Z = Gate("z", steady="1/(1 + (0.0005*mM/ca_inside)**2.5)", tau="pick_if(v > -30*mV, 1*ms, 4*ms)")
SLOW = Channel("slow", ion="k", reversal=-77 * mV, gates=[Z])
LEAK = Channel("leak", reversal=-54.4 * mV)


class Squid(Cell):
    temperature: float = 10.0
    slow: Quantity = 0.5 * PER_AREA

    def shape(self):
        return b2.Soma(30 * um)

    def membrane(self):
        return [
            Density(SODIUM, 120 * PER_AREA),
            Density(POTASSIUM, 36 * PER_AREA),
            Density(LEAK, 0.3 * PER_AREA),
            Density(CALCIUM, 0.05 * PER_AREA),
            Density(SLOW, self.slow),
            CalciumPool(tau=30 * ms),
        ]


def squid_by_scipy(times, drive):
    """In mV, ms, mM and µA/cm²."""
    speed = 3**0.37

    def rates(v):
        opening = [0.1 * (v + 40) / -np.expm1(-(v + 40) / 10), 0.07 * np.exp(-(v + 65) / 20)]
        opening.append(0.01 * (v + 55) / -np.expm1(-(v + 55) / 10))
        closing = [4 * np.exp(-(v + 65) / 18), 1 / (1 + np.exp(-(v + 35) / 10))]
        return np.array(opening), np.array([*closing, np.exp(-(v + 65) / 80) / 8])

    def slopes(_, state, drive):
        v, m, h, n, z, ca = state
        nernst = 1e3 * 8.31446 * 283.15 / (2 * 96485.3) * np.log(2 / ca)
        calcium = 0.05 / (1 + np.exp(-(v + 10) / 6)) * (nernst - v)
        others = 120 * m**3 * h * (50 - v) + (36 * n**4 + 0.5 * z) * (-77 - v) + 0.3 * (-54.4 - v)
        opening, closing = rates(v)
        gates = speed * (opening - (opening + closing) * state[1:4])
        dz = (1 / (1 + (0.0005 / ca) ** 2.5) - z) / (1 if v > -30 else 4)
        inflow = 0.05 * calcium * 1e-2 / (2 * 96485.3 * 1e-7) / 1e3
        return [others + calcium + drive, *gates, dz, inflow - (ca - 1e-4) / 30]

    options = {"method": "LSODA", "rtol": 1e-9, "atol": 1e-12}
    start = [-65, 0.05, 0.6, 0.32, 0, 1e-4]
    rest = solve_ivp(slopes, (0, 2000), start, args=(0,), **options).y[:, -1]
    return solve_ivp(slopes, (0, times[-1]), rest, args=(drive,), t_eval=times, **options).y


def rises(times, v, level=0):
    return times[1:][(v[1:] > level) & (v[:-1] <= level)]


@pytest.mark.parametrize(("target", "duration"), [("standalone", 60), ("numpy", 6)])
def test_a_cell_with_a_calcium_pool(use_target, target, duration):
    use_target(target, 0.002 * ms if target == "standalone" else 0.005 * ms)
    group = CableGroup(Squid(), cells=3)
    group.I = [0.5, 0, 0] * nA
    group.g_squid_na[2] = 0 * b2.nS
    monitor = b2.StateMonitor(group, ["v", "ca_inside"], True, dt=0.02 * ms)
    b2.Network(group, monitor).run(duration * ms)
    times = monitor.t / ms
    v, *_, calcium = squid_by_scipy(times, 0.5e-3 / (np.pi * 30e-4**2))
    assert monitor.v[0, 0] / mV == pytest.approx(v[0], abs=1e-4)
    assert len(rises(times, v)) >= (4 if duration > 10 else 1)
    np.testing.assert_allclose(rises(times, monitor.v[0] / mV), rises(times, v), atol=0.1)
    assert monitor.ca_inside[0].max() / mM == pytest.approx(calcium.max(), rel=0.01)
    assert np.ptp(monitor.v[1] / mV) < 1e-3 and monitor.v[2, -1] < monitor.v[2, 0]


class Graded(Cell):
    def shape(self):
        soma = b2.Soma(20 * um)
        soma.dendrite = b2.Cylinder(length=400 * um, diameter=2 * um, n=8)
        return soma

    def membrane(self):
        rising = "0.1*msiemens/cm**2*distance/(100*um)"
        return [Density(LEAK, rising, "dendrites"), Density(LEAK, 0.2 * PER_AREA, ["soma"])]


def test_densities_by_place_and_distance_and_a_drug():
    cell = Graded().compartments
    per_area = cell.leak[cell.area > 0] / cell.area[cell.area > 0] / float(PER_AREA)
    np.testing.assert_allclose(per_area, [0.2, *(cell.distance[cell.area > 0][1:] * 1e3)])
    for block, left in {"K": 0, "slow": 36, "na": 36.5}.items():
        drugged = Squid(block=[block]).compartments
        assert drugged.potassium[0] / drugged.area[0] == pytest.approx(left * float(PER_AREA))
        assert drugged.can_fire == (block != "na")
    assert Squid(pulse_amplitude=1 * nA).compartments is Squid().compartments


def with_membrane(*parts, **attributes):
    members = {"shape": Squid.shape, "membrane": lambda _: parts, **attributes}
    return type("Mine", (Cell,), members)().compartments


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Gate("m", opening="1/ms"), "needs opening and closing"),
        (lambda: Gate("m", opening="0.1", closing="1/ms"), "opening must be a rate"),
        (lambda: Gate("m", steady="1/(1 + exp(v))"), "the gate m"),
        (lambda: Gate("m", steady="V/mV"), "V is not known"),
        (lambda: Channel("k", reversal=-90), "reversal potential of k"),
        (lambda: Channel("k", reversal=-90 * mV, q10=3), "temperature of k"),
        (lambda: with_membrane(Density(SODIUM, PER_AREA)), "depends on temperature"),
        (lambda: with_membrane(Density(SLOW, PER_AREA)), "no pool"),
        (lambda: with_membrane(Density(LEAK, 3 * b2.nS)), "conductance per area"),
        (lambda: with_membrane(Density(LEAK, PER_AREA, "apical")), "it has no apical"),
        (lambda: with_membrane(Density(LEAK, PER_AREA, "some")), "did you mean 'soma'"),
        (lambda: with_membrane(Density(LEAK, PER_AREA), resistivity=100.0), "resistivity"),
        (lambda: Squid(block=["sodium"]).compartments, "unknown ion or channel"),
        (lambda: AdExCell(rest=-45 * mV), "no resting potential"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def adex_by_scipy(drive, until):
    """Spike times in ms, with the equations in mV, ms, pA, nS and pF."""

    def slopes(_, state):
        v, w, z, threshold = state
        current = -30 * (v + 70.6) + 60 * np.exp(min((v - threshold) / 2, 30)) - w + z + drive
        return [current / 281, (4 * (v + 70.6) - w) / 144, -z / 40, (-50.4 - threshold) / 50]

    def runs_away(_, state):
        return state[0] - state[3] - 24  # from where 20 mV is under a microsecond off

    runs_away.terminal = True
    rest = brentq(lambda v: 60 * np.exp((v + 50.4) / 2) - 34 * (v + 70.6), -71, -60)
    state, now, spikes = [rest, 4 * (rest + 70.6), 0, -50.4], 0, []
    while (run := solve_ivp(slopes, (now, until), state, events=runs_away, rtol=1e-9)).status:
        spikes.append(run.t[-1])
        state, now = [-49.5, run.y[1, -1] + 80.5, 400, -30.4], run.t[-1] + 2
    return spikes


def test_the_point_neuron_holds_its_spike(use_target):
    use_target("standalone", 0.0025 * ms)
    group = CableGroup(AdExCell(adaptation_jump=80.5 * pA), cells=2)
    blocked = CableGroup(AdExCell(block=["na"]))
    group.I = blocked.I = 1.2 * nA
    group.somas.g_clamp, group.somas.v_clamp = [0, 1] * msiemens, -10 * mV
    monitor = b2.StateMonitor(group, "v", True)
    b2.Network(group, blocked, monitor).run(300 * ms)
    times, v = monitor.t / ms, monitor.v / mV
    expected = adex_by_scipy(1200, 300)
    assert len(expected) > 4 and group.somas.spike_count[:].tolist() == [len(expected), 0]
    np.testing.assert_allclose(rises(times, v[0], 20), expected, atol=0.25)
    assert np.isclose(v[0], 33).sum() * 0.0025 == pytest.approx(2 * len(expected))
    assert v[1, -1] == pytest.approx(-10, abs=0.01) and blocked.somas.spike_count[0] == 0


def test_a_pool_that_is_faster_than_the_step_rests_at_its_steady_state(use_target):
    use_target("numpy", 0.05 * ms)
    pool, entry = CalciumPool(tau=0.01 * ms), Channel("entry", ion="ca", reversal=100 * mV)
    members = {
        "shape": Squid.shape,
        "membrane": lambda _: [Density(LEAK, PER_AREA), Density(entry, PER_AREA), pool],
    }
    group = CableGroup(type("Fast", (Cell,), members)())
    group.ca_inside = 1e-3 * mM
    b2.Network(group).run(1 * ms)
    inward = 10 * (0.1 + 0.0544) / 2  # A/m², with v halfway between the two reversal potentials
    steady = 1e-4 + 1e-5 * 0.05 * inward / (2 * 96485.3 * 1e-7)
    assert group.ca_inside[0] / mM == pytest.approx(steady, rel=1e-4)
