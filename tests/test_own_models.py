"""Models and rules from a user's script, under protocols and in networks."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, Quantity, ms, mV, nS, second
from brian2.core.base import BrianObjectException
from test_networks import cell, spikes

from neurons import PyramidalCell
from plasticity import Calcium, PairSTDP, Rule, SynapseModel, parameter
from protocols import (
    Pairing,
    Probe,
    SpikeTimes,
    Stages,
    fit_rule,
    load_experiment,
    score,
    simulate,
)


class Textbook(SynapseModel):
    a_pre: float = parameter(5.3e-3, least=0, most=0.1)
    a_post: float = 3.5e-3
    tau_pre: Quantity = parameter(16.8 * ms, above=0)
    tau_post = 33.7 * ms

    equations = """
        w : volt
        dx/dt = -x/tau_pre : 1 (event-driven)
        dy/dt = -y/tau_post : 1 (event-driven)
    """
    on_pre = "x += 1; amount = a_post*y; w -= amount*mV"
    on_post = "y += 1; w += a_pre*x*mV"
    initial_values = {"w": 1 * mV}  # noqa: RUF012


def test_a_subclass_is_swept_on_workers_saved_and_frozen(tmp_path):
    sweep = {"delay": [-10, 10] * ms, "tau_pre": [10, 20] * ms}
    with ProcessPoolExecutor(1) as pool:
        result = simulate(Pairing(pairs=1), Textbook(), sweep=sweep, executor=pool, out=tmp_path)
    expected = [-0.35 * np.exp(-10 / 33.7)] * 2 + [0.53 * np.exp(-1), 0.53 * np.exp(-0.5)]
    np.testing.assert_allclose(result.table.change_percent, expected)
    again = simulate(**load_experiment(tmp_path / "run.json"))
    np.testing.assert_allclose(again.table.w_after_mV, result.table.w_after_mV)
    assert simulate(Pairing(), Textbook(plastic=False)).table.change_percent[0] == 0
    probed = Stages(probe=Probe(sweeps=2), pairing=Pairing(pairs=1))
    assert simulate(probed, Textbook()).table.change_percent[0] == pytest.approx(
        0.53 * np.exp(-10 / 16.8)
    )


def test_a_subclass_is_scored_and_fitted():
    _, own, shipped = score([Textbook(), PairSTDP()], "wang2005").table.error
    assert own == pytest.approx(shipped)
    fit, twin = (
        fit_rule(model, "wang2005", {name: (0, 0.02)}, generations=15, progress=False)
        for model, name in ((Textbook(), "a_pre"), (PairSTDP(), "a_plus"))
    )
    assert isinstance(fit.model, Textbook) and fit.model.a_pre == pytest.approx(twin.model.a_plus)


def test_a_subclass_in_a_network(use_target):
    use_target("numpy", 1 * ms)
    source = spikes(2, 12)
    neuron = b2.NeuronGroup(1, "v : volt\namount : 1", threshold="timestep(t, dt) == 7", reset="")
    synapses = Textbook(a_pre=0.1).connect(source, neuron)
    synapses.tau_pre = 5 * ms
    network = b2.Network(source, neuron, synapses)
    network.run(15 * ms)
    assert neuron.v[0] / mV == pytest.approx(2 + 0.1 * np.exp(-1)) and neuron.amount[0] == 0
    synapses.a_pre = 0.2
    with pytest.raises(BrianObjectException, match="error occurred") as refusal:
        network.run(1 * ms)
    assert "<= 0.1" in str(refusal.value.__cause__)


class Late(SynapseModel):
    """Two learnt variables, one of them a field, and a second pathway."""

    pre_delay: Quantity = 700 * ms
    gain: float = 2.0
    learnt = ("gain", "count")
    equations = "count : integer\namplitude : volt"
    on_pre = "amplitude = gain*mV"
    on_pre_later = "count += 1; gain *= 2"

    def expected_response(self, state):
        return state["gain"] + state["count"]


def test_the_rest_of_the_contract(use_target):
    row = simulate(SpikeTimes(pre=[0, 10] * ms), Late()).table.iloc[0]
    assert (row.gain_after, row.count_after, row.change_percent) == (8, 2, 400)
    use_target("numpy", 1 * ms)
    source, neuron = spikes(1, 5, 9), cell(99)
    synapses = Late(pre_delay=6 * ms).connect(source, neuron)
    b2.Network(source, neuron, synapses).run(10 * ms)
    assert neuron.v[0] / mV == pytest.approx(2 + 2 + 4)


class Gated(SynapseModel):
    """Its names are also those of the cell's gates."""

    equations = "w : siemens\ndn/dt = -n/(5*ms) : 1 (clock-driven)"
    on_pre = "n += 1; m = 0; w += 1*nS*int(v_post < -60*mV) + m*nS"
    summed_conductance = "n*w"
    initial_values = {"w": 0.1 * nS}  # noqa: RUF012


def test_a_subclass_on_the_cell():
    row = simulate(Pairing(pairs=2, rate=10 * Hz), Gated(), PyramidalCell()).table.iloc[0]
    assert row.w_after_pS == pytest.approx(2100) and row.post_spikes == 2
    assert 10 < row.epsp_after_mV / row.epsp_before_mV < 21


@contextmanager
def no_warning():
    with warnings.catch_warnings(record=True) as given:
        yield
    assert not [one for one in given if one.category is UserWarning]


ELIGIBILITY = {
    "name": "eligibility",
    "equations": """dw/dt = 0.1*c/second : 1 (clock-driven)
                    dc/dt = -c/second : 1 (clock-driven)
                    dx/dt = -x/(20*ms) : 1 (event-driven)""",
    "on_pre": "x += 1",
    "on_post": "c += x",
}


def test_a_weight_that_is_still_moving_is_named_or_waited_for(tmp_path):
    sweep = {"rate": [0.1, 1, 10] * Hz}
    with pytest.warns(UserWarning, match="w was still moving when it was read, in 2 of 3"):
        simulate(Pairing(pairs=1), Rule(**ELIGIBILITY), sweep=sweep)
    patient = Rule(**ELIGIBILITY, read_after=15 * second)
    with no_warning():
        result = simulate(Pairing(pairs=1), patient, sweep=sweep, out=tmp_path)
        frozen = simulate(Pairing(pairs=1), Rule(**ELIGIBILITY, plastic=False))
    np.testing.assert_allclose(result.table.change_percent, 10 * np.exp(-0.5), rtol=1e-4)
    assert frozen.table.change_percent[0] == 0
    assert load_experiment(tmp_path / "run.json")["synapse"] == patient


def filtering(**initial):
    return Rule(
        "voltage",
        "w : 1\ndslow/dt = (v_post - slow)/(10*ms) : volt (clock-driven)",
        on_pre="w -= 0.001*abs(slow - v_post)/mV",
        initial=initial,
    )


def test_a_filter_starts_at_rest_or_says_that_it_does_not(tmp_path):
    arguments = {"protocol": SpikeTimes(pre=[0] * ms), "cell": PyramidalCell()}
    with no_warning():
        row = simulate(synapse=filtering(slow="v_post"), **arguments, out=tmp_path).table.iloc[0]
    assert row.w_after == pytest.approx(1, abs=1e-9)
    assert row.slow_before_mV == pytest.approx(-70.2, abs=0.1)
    assert load_experiment(tmp_path / "run.json")["synapse"] == filtering(slow="v_post")
    with pytest.warns(UserWarning, match="slow follows the voltage and would be at -70 mV"):
        assert simulate(synapse=filtering(), **arguments).table.w_after[0] < 0.94


def test_initial_expressions_are_ordered_and_drawn_for_each_trial():
    rule = Rule("drawn", "w : 1\na : 1", initial={"w": "a + k", "a": "rand()"}, parameters={"k": 2})
    table = simulate(SpikeTimes(pre=[0] * ms), rule, trials=200).table
    np.testing.assert_allclose(table.w_before - table.a_before, 2)
    assert table.a_before.std() == pytest.approx(12**-0.5, rel=0.15)


def test_up_to_date_forms_can_be_recorded():
    protocol, options = SpikeTimes(post=[0] * ms), {"record_every": 10 * ms}
    calcium = Calcium(population=1)
    for model, name, jump, tau in [
        (calcium, "calcium_now", calcium.c_post, 22.6936),
        (Textbook(), "y_now", 1, 33.7),
    ]:
        traces = simulate(protocol, model, record=[name], **options).traces[1:20]
        np.testing.assert_allclose(traces[name], jump * np.exp(-traces.time_ms / tau))


def test_what_a_rule_does_to_a_networks_neurons_is_left_out():
    rule = Rule("pasted", "w : 1  # not v_post", on_pre="ge_post += w", on_post="w += 0.1")
    assert simulate(Pairing(pairs=2), rule).table.w_after[0] == pytest.approx(1.2)


def under_protocol(**code):
    rule = Rule("r", "w : 1\nx : volt", **code)
    simulate(Pairing(), rule, PyramidalCell() if rule.needs_cell else None)


class Forgetful(SynapseModel):
    equations = "weight : 1"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: filtering(slow=-70), "initial slow must be in volt"),
        (lambda: filtering(slow=-70 * ms), "initial slow must be in volt"),
        (
            lambda: under_protocol(initial={"x": "3*ms"}),
            "must be in volt, but 3 \\* ms is in second",
        ),
        (lambda: under_protocol(initial={"w": "x/mV", "x": "w*mV"}), "defined by each other"),
        (lambda: Rule("r", "w : siemens"), "w must have no unit"),
        (lambda: Rule("r", "w : 1\nx : mV"), "not a base unit"),
        (lambda: Rule("r", "w : 1\namplitude : 1"), "every rule has a variable amplitude"),
        (lambda: Rule("r", "w : 1\nk : 1", parameters={"k": 1}), "k is a parameter"),
        (lambda: Rule("r", "w : 1", on_pre="if w: w = 1"), "a statement assigns"),
        (lambda: under_protocol(on_pre="w += v/mV"), "write v_post"),
        (lambda: under_protocol(on_pre="ge += w"), "write ge_post"),
        (lambda: under_protocol(on_pre="w += ca_post"), "only the neurons of a network have"),
        (lambda: under_protocol(on_pre="x = v_post/N_incoming"), "cannot count on a cell"),
        (lambda: under_protocol(on_pre="w += mine(w)"), "it calls mine"),
        (lambda: under_protocol(on_pre="x = v_post; g_syn_post += w*nS"), "does not decay"),
        (lambda: simulate(Pairing(), Forgetful()), "Forgetful: the equations must declare w"),
    ],
)
def test_a_refusal_names_its_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call()
