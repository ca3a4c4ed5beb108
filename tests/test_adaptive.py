"""Long steps in single precision, against fixed steps in double precision."""

import json
import warnings

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms, mV, nA, psiemens, second, um
from support import shared_file
from test_own_cells import CALCIUM, LEAK, PER_AREA, POTASSIUM, SLOW, SODIUM

from neurons import CalciumPool, Cell, Channel, Density, Gate, NeuroMLCell, PyramidalCell
from plasticity import Rule, Sparseness
from protocols import (
    Clamp,
    CurrentStep,
    History,
    Pairing,
    Poisson,
    Rest,
    Stages,
    Together,
    load_experiment,
    simulate,
)
from protocols.engine.workers import Workers
from protocols.running.conditions import Condition, Run
from protocols.running.measurement import measure_conditions

pytestmark = pytest.mark.xdist_group("adaptive")
SAG = Channel(
    "sag", reversal=-40 * mV, gates=[Gate("q", steady="1/(1 + exp((v/mV + 70)/7))", tau="2*second")]
)


class Forked(Cell):
    """With instant, fast and very slow gates, and calcium in only a part of it."""

    temperature: float = 10.0

    def shape(self):
        shape = b2.Soma(20 * um)
        shape.apical = b2.Cylinder(length=300 * um, diameter=2 * um, n=15)
        shape.apical.left = b2.Cylinder(length=200 * um, diameter=1 * um, n=10)
        shape.apical.right = b2.Cylinder(length=100 * um, diameter=0.7 * um, n=5)
        return shape

    def membrane(self):
        return [
            Density(SODIUM, 120 * PER_AREA),
            Density(POTASSIUM, 36 * PER_AREA),
            Density(LEAK, 0.3 * PER_AREA),
            Density(SAG, 0.1 * PER_AREA, "dendrites"),
            Density(CALCIUM, 0.05 * PER_AREA),
            Density(SLOW, 0.5 * PER_AREA, "soma"),
            CalciumPool(tau=30 * ms),
        ]


def both(*arguments, **options):
    return [simulate(*arguments, **options, method=method) for method in ("adaptive", "fixed")]


def random_protocol(random):
    rate = random.choice([2, 10, 25, 40]) * Hz
    pairs = Pairing(delay=random.uniform(-20, 20) * ms, pairs=random.integers(2, 7), rate=rate)
    pre, post = random.uniform(1, 30, 2) * Hz
    trains = Poisson(
        pre_rate=pre, post_rate=post / 3, duration=1 * second, synapses=random.integers(1, 6)
    )
    held = CurrentStep(amplitude=random.uniform(-0.1, 0.02) * nA, duration=300 * ms)
    clamp = Clamp(voltage=random.uniform(-80, -55) * mV, pulses=3, rate=rate, lead=50 * ms)
    primed = Stages(history=History(rate=0 * Hz), rest=Rest(duration=2 * second), pairs=pairs)
    return [pairs, pairs, trains, Together(held=held, pairs=pairs), clamp, primed][
        random.integers(6)
    ]


def compare_at_random(cell, count, furthest_um, seed):
    random = np.random.default_rng(seed)
    built_in = isinstance(cell, PyramidalCell) and cell.morphology is None
    placements = ["trunk"] if built_in else ["trunk", "branches"]
    conditions = [
        Condition(
            protocol=random_protocol(random),
            synapse=Sparseness(
                ampa=10 ** random.uniform(0.5, 3.2) * psiemens,
                nmda=random.uniform(0, 1500) * psiemens,
            ),
            cell=cell,
            distance=random.uniform(0, furthest_um) * um,
            placement=str(random.choice(placements)),
        )
        for _ in range(count)
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*evoked spikes failed|.*extra spike|.*strong enough")
        fast, plain = (
            measure_conditions(conditions, Run(method=method), Workers(progress=False))
            for method in ("adaptive", "fixed")
        )
    assert abs(plain.table.change_percent).max() > 2 and len(plain.spikes) > count
    assert fast.spikes.row.tolist() == plain.spikes.row.tolist()
    np.testing.assert_allclose(fast.spikes.time_ms, plain.spikes.time_ms, atol=0.2, rtol=0)
    np.testing.assert_allclose(
        fast.table.change_percent, plain.table.change_percent, atol=0.5, rtol=0.01
    )
    np.testing.assert_allclose(fast.table.epsp_before_mV, plain.table.epsp_before_mV, rtol=0.005)
    assert not fast.table.equals(plain.table), "two methods ran"


@pytest.mark.parametrize(
    ("cell", "count", "furthest_um"),
    [
        (PyramidalCell(), 48, 800),
        (Forked(pulse_amplitude=0.8 * nA, pulse_duration=1 * ms), 24, 450),
    ],
)
def test_random_protocols_and_places_give_the_fixed_steps_answer(cell, count, furthest_um):
    compare_at_random(cell, count, furthest_um, seed=0)


@pytest.mark.slow
def test_so_do_they_on_published_cells(reconstruction):
    compare_at_random(reconstruction, 24, 800, seed=1)
    file = shared_file("data/cells/hay2011/L5PC.cell.nml")
    compare_at_random(NeuroMLCell(file=file, temperature=6.3, pulse_amplitude=2.4 * nA), 16, 400, 2)


def test_a_condition_does_not_depend_on_its_neighbours():
    arguments = Pairing(pairs=3, rate=5 * Hz), Sparseness(), PyramidalCell()
    alone = simulate(*arguments).table.change_percent[0]
    among = simulate(*arguments, sweep={"delay": [-30, 3, 10, 70] * ms}).table.change_percent[2]
    assert among == pytest.approx(alone, rel=1e-4)


def test_recordings_follow_within_long_steps_and_under_clamp():
    protocol = Stages(pairs=Pairing(pairs=1), clamp=Clamp(voltage=-80 * mV, pulses=1, lead=90 * ms))
    names = ["v_soma", "v_dendrite", "u_mean", "I_clamp"]
    fast, plain = (x.traces for x in both(protocol, Sparseness(), PyramidalCell(), record=names))
    assert plain.v_soma_mV.max() > 0 and plain.I_clamp_pA.min() < -100
    for column, error in {"v_soma_mV": 0.02, "v_dendrite_mV": 0.02, "u_mean_mV": 1e-4}.items():
        np.testing.assert_allclose(fast[column], plain[column], atol=error, rtol=0)
    np.testing.assert_allclose(fast.I_clamp_pA, plain.I_clamp_pA, atol=0.2, rtol=0.002)


def test_voltages_beyond_the_tables_of_the_gates_are_computed():
    clamp = Clamp(pulses=0, lead=5 * ms, duration=20 * ms)
    options = {"sweep": {"voltage": [-190, 190] * mV}, "record": ["v_dendrite"]}
    fast, plain = (
        x.traces.v_dendrite_mV for x in both(clamp, Sparseness(), PyramidalCell(), **options)
    )
    assert plain.min() < -135 and plain.max() > 135
    np.testing.assert_allclose(fast, plain, atol=0.1, rtol=0)


def test_an_own_rule_sees_every_step_and_the_cells_calcium_and_spikes(tmp_path):
    rule = Rule(
        "watching",
        """
        dw/dt = quick**2/(10*ms) : 1 (clock-driven)
        dsteps/dt = 1/(0.05*ms) : 1 (clock-driven)
        fired : second
        dcalcium/dt = ca_inside_post/umolar/second : 1 (clock-driven)
        dquick/dt = (tanh((v_post + 65*mV)/(20*mV)) - quick)/(0.1*ms) : 1 (clock-driven)
        """,
        on_post="fired = t",
        read_after=0.2 * second,
    )
    cell = Forked(pulse_amplitude=0.8 * nA, pulse_duration=1 * ms)
    arguments = Pairing(pairs=2, rate=10 * Hz), rule, cell
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*still moving")
        results = both(*arguments, record=["w", "steps", "fired", "calcium"])
    fast, plain = (result.traces.iloc[-1] for result in results)
    assert fast.w != plain.w, "two methods ran"
    assert fast.steps == plain.steps == pytest.approx(fast.time_ms / 0.05)
    assert fast.fired_ms == plain.fired_ms == pytest.approx(results[1].spikes.time_ms.iloc[-1])
    assert [fast.w - 1, fast.calcium] == pytest.approx([plain.w - 1, plain.calcium], rel=0.002)


def test_the_record_says_which_method_ran(tmp_path):
    def stepping(folder):
        record = json.loads((folder / "run.json").read_text())
        return record["run"]["method"], record["stepping"]

    arguments = Pairing(pairs=1), Sparseness(), PyramidalCell()
    for method in ("adaptive", "fixed"):
        simulate(*arguments, method=method, out=tmp_path / method)
        assert stepping(tmp_path / method) == (method, [method])
        assert load_experiment(tmp_path / method / "run.json")["method"] == method
    with pytest.raises(ValueError, match="other parameters"):
        simulate(*arguments, out=tmp_path / "fixed")
    with pytest.raises(ValueError, match="method must be .*adaptive"):
        simulate(*arguments, method="cvode")

    # An adaptive cell does not show its gates, so a rule that reads one keeps the fixed step.
    gated = Rule("gated", "w : 1\nx : volt", on_pre="x = v_post; w += h_post")
    simulate(Pairing(pairs=1), gated, PyramidalCell(), out=tmp_path / "gated")
    assert stepping(tmp_path / "gated") == ("adaptive", ["fixed"])

    # A record from before there was a choice runs as it did, and its folder takes either method.
    record = json.loads((old := tmp_path / "fixed/run.json").read_text())
    del record["run"]["method"], record["stepping"]
    old.write_text(json.dumps(record))
    assert load_experiment(old)["method"] == "idling"
    simulate(*arguments, out=old.parent)
