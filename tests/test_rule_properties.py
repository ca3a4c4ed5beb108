"""Seeded properties of generated rules, and of the shipped models' pasted blocks."""

import re

import brian2 as b2
import numpy as np
import pytest
from brian2 import ms, mV, nS
from test_network_idioms import MODELS

from plasticity import Rule
from plasticity._code.evaluation import clock_times
from plasticity._code.parsing import parse_statements

PARAMETERS = {"up": 0.05, "tau": 12 * ms}
DECOYS = ["v_post", "dw/dt = 1 : 1", "w += 1; ge += w", "it's (shared, constant)", "# twice"]


def generated(random):
    """The lines of a rule's equations, on_pre and on_post."""

    def term(depth=2):
        if depth == 0:
            return str(random.choice(["w", "x", "y", "up", "0.3", "both"]))
        shapes = ["({} + {})", "({} - {})", "{}*{}", "tanh({}*{})", "int({} > {})"]
        return str(random.choice(shapes)).format(term(depth - 1), term(depth - 1))

    def change():
        shapes = ["w += up*tanh({})", "w -= up*tanh({})", "w *= 1 + up*tanh({})"]
        shapes += ["w = clip({}, 0.2, 2)", "before = {}\nw += up*tanh(before)"]
        return str(random.choice(shapes)).format(term()).split("\n")

    weight = random.choice(["w : 1", "dw/dt = (z - w)/(9*tau) : 1 (clock-driven)"])
    equations = [
        str(weight),
        "z : 1",
        "dx/dt = -x/tau : 1 (event-driven)",
        "dy/dt = -y/(2*tau) : 1 (event-driven)",
        "both = x*y : 1",
    ]
    return equations, ["x += 1", *change(), *change()], [*change(), "y += 1", "z += up"]


def untidy(lines, random, shuffled=False):
    """The same code as another hand would type it."""
    typed = []
    for line in random.permutation(lines) if shuffled else lines:
        tokens = re.findall(r"\([a-z-]+driven\)|[\w.]+|[-+*]=|\S", line)
        text = "".join(token + " " * random.integers(3) for token in tokens)
        comment = f" # {random.choice(DECOYS)}" * random.integers(2)
        typed += [" " * random.integers(9) + text + comment] + [comment] * random.integers(2)
    return "\n".join(typed)


def groups(random):
    trains = (np.sort(random.choice(50, 8, replace=False)) for _ in range(2))
    source = b2.SpikeGeneratorGroup(1, [0] * 8, next(trains) * ms)
    due = " or ".join(f"timestep(t, dt) == {step}" for step in next(trains))
    equations = "v = -65*mV + 40*mV*sin(t/(3*ms)) : volt\ng_syn : siemens\nkicks : volt"
    return source, b2.NeuronGroup(8, equations, threshold=due, reset="")


@pytest.mark.parametrize("seed", range(12))
def test_layout_names_and_freezing_of_a_generated_rule(use_target, seed):
    use_target("numpy", 1 * ms)
    random = np.random.default_rng(seed)
    blocks = generated(random)
    tidy = ["\n".join(lines) for lines in blocks]
    messy = [untidy(lines, random, shuffled=lines is blocks[0]) for lines in blocks]
    source, target = groups(random)

    def connected(texts, j, plastic=True, **options):
        rule = Rule("generated", texts[0], on_pre=texts[1], on_post=texts[2], parameters=PARAMETERS)
        assert not rule.needs_cell
        return rule.replace(plastic=plastic).connect(source, target, "kicks", i=0, j=j, **options)

    plain = b2.Synapses(
        source,
        target,
        tidy[0],
        on_pre="kicks += w*mV\n" + tidy[1],
        on_post=tidy[2],
        namespace=PARAMETERS,
    )
    plain.connect(i=0, j=0)
    plain.w = 1
    names = {"w": "x", "x": "before", "up": "w_proposed", "plastic": "on", "both": "w"}
    own = [connected(tidy, 1), connected(messy, 2), connected(messy, 3, rename=names)]
    frozen = connected(messy, 4, plastic=False)
    frozen.w = start = random.normal(0, 3)
    b2.Network(source, target, plain, own, frozen).run(50 * ms, namespace={})

    assert plain.w[0] != 1 and own[0].w[0] == own[1].w[0]
    np.testing.assert_allclose([own[0].w[0], own[2].x[0]], plain.w[0], rtol=1e-12)
    np.testing.assert_allclose(target.kicks_[1:4], target.kicks_[0], rtol=1e-12)
    assert frozen.w[0] == start and target.kicks[4] / mV == pytest.approx(8 * start)


def pasted(model, source, target):
    """As the manual says to paste a model."""
    equations, on_pre = model.equations, {"pre": model.on_pre + "\nkicks_post += amplitude"}
    if model.summed_conductance:
        equations += f"\ng_syn_post = {model.summed_conductance} : siemens (summed)"
        on_pre = {"pre": model.on_pre}
    on_pre |= {"later": model.on_pre_later} if model.on_pre_later else {}
    options = {"namespace": model.namespace, "dtype": model.dtype}
    synapses = b2.Synapses(source, target, equations, on_pre, on_post=model.on_post, **options)
    if model.on_step:
        synapses.run_regularly(model.on_step, when="before_groups")
    synapses.connect()
    values = dict(model.initial_values)
    if model.on_pre_later:
        synapses.later.delay = values.pop("later.delay")
    synapses.set_states(values)
    return synapses


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.kind)
def test_a_model_equals_its_pasted_blocks_and_can_be_frozen(use_target, model):
    def outcome(make, **settings):
        use_target("numpy", 1 * ms)
        b2.seed(3)
        source, target = groups(np.random.default_rng(1))
        synapses = make(source, target)
        synapses.set_states(settings)
        before = [getattr(synapses, name + "_")[:].tolist() for name in model.learnt]
        b2.Network(source, target, synapses).run(60 * ms, namespace={})
        after = [getattr(synapses, name + "_")[:].tolist() for name in model.learnt]
        return before, after, [*target.kicks / mV, *target.g_syn / nS]

    onto = "g_syn" if model.needs_cell else "kicks"
    makers = (lambda *two: model.connect(*two, onto), lambda *two: pasted(model, *two))
    before, after, received = outcome(makers[0])
    assert (before, after, received) == outcome(makers[1]) and any(received)
    if model.plastic:
        assert before != after
        odd = {
            model.learnt[0]: 3.3 * np.mean(before[0]) / 7 * (b2.siemens if model.needs_cell else 1)
        }
        for make in makers:
            before, after, _ = outcome(make, plastic=False, **odd)
            assert before == after


def test_times_on_the_clock_are_told_from_durations():
    statements = parse_statements(
        """interval = t - last; last = t; due = t + 5*ms; total += interval; counted += dt
        kept = int(x > 1.5)*t + int(x <= 1.5)*kept; moment = t; copied = moment"""
    )
    seconds = ["interval", "last", "due", "total", "counted", "kept", "copied", "tau"]
    assert clock_times(statements, seconds) == {"last", "due", "kept", "copied"}
