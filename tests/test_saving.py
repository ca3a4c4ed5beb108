"""A network that is saved and continued equals one that ran through."""

import brian2 as b2
import numpy as np
import pytest
from brian2 import ms, mV

from neurons import CableGroup, PyramidalCell
from plasticity import Calcium, PairSTDP, Rule, StatLTSP, load_network, save_network

CUT = 60  # ms; no spike is on its way then
INPUT = np.array([2, 9, 15, 22, 31, 40, 47, 62, 66, 75, 83, 99])
OWN = Rule(
    "own",
    "w : 1\nheard : second\nlast : second\ngap : second\ndx/dt = -x/(20*ms) : 1 (event-driven)",
    on_pre="x += 1; gap = t - last; last = t; heard = lastspike_post; touched_post = t",
    on_post="w += 0.01*x + (gap + t - last + t - touched + clip(t - heard, 0*ms, second))/second",
)
MODELS = {
    "stat": StatLTSP(stochastic=False, sites=3),
    "calcium": Calcium(stochastic=False),
    "own": OWN,
}


def network(start, names, fresh=True):
    """The groups, for input from `start` on. They are connected at random unless `fresh` is off."""
    times = INPUT[start <= INPUT] - start
    source = b2.SpikeGeneratorGroup(3, np.tile([0, 1, 2], len(times)), np.repeat(times, 3) * ms)
    cells = b2.NeuronGroup(
        4,
        "dv/dt = (12*mV - v)/(15*ms) : volt (unless refractory)\ntouched : second",
        threshold="v > 8*mV",
        reset="v = 0*mV",
        refractory=14 * ms,
        method="exact",
    )
    groups = {"cells": cells}
    random = np.random.default_rng(0)
    for name in names:
        i, j = np.nonzero(random.random((3, 3)) < 0.7)
        delay = random.integers(0, 4, len(i)) * ms
        options = {"i": i, "j": j, "delay": delay} if fresh else {"condition": False}
        groups[name] = MODELS[name].connect(source, cells[1:], **options)
    return b2.Network(source, *groups.values()), groups


def outcome(groups):
    learnt = [(groups[key], MODELS[key].learnt) for key in groups if key in MODELS]
    values = [getattr(group, f"{name}_")[:] for group, names in learnt for name in names]
    return np.concatenate([groups["cells"].v_[:], *values])


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        ("numpy", "numpy", list(MODELS)),
        ("standalone", "numpy", ["own", "calcium"]),
        ("numpy", "standalone", ["own", "calcium"]),
        pytest.param("cython", "cython", list(MODELS), marks=pytest.mark.slow),
    ],
)
def test_a_saved_network_goes_on_as_it_would_have(use_target, tmp_path, first, second, names):
    use_target("numpy", 1 * ms)
    whole, groups = network(0, names)
    whole.run(110 * ms)
    expected = outcome(groups)

    use_target(first, 1 * ms)
    early, groups = network(0, names)
    early.run(CUT * ms)
    save_network(tmp_path / "trained.npz", **groups)
    assert not np.allclose(outcome(groups), expected)

    use_target(second, 1 * ms)
    late, groups = network(CUT, names, fresh=False)
    load_network(tmp_path / "trained.npz", **groups)
    late.run((110 - CUT) * ms)
    np.testing.assert_allclose(outcome(groups), expected, rtol=1e-9)


def cells(count=3):
    return b2.NeuronGroup(count, "v : volt", threshold="True", reset="")


def test_a_changed_field_and_plain_synapses(use_target, tmp_path):
    use_target("numpy")
    group, path = cells(), tmp_path / "trained.npz"
    trained = PairSTDP().connect(group, group, p=0.9, delay=1 * ms)
    trained.w, trained.a_minus = "1 + rand()", 0.5
    plain = b2.Synapses(group, group, "k : integer", on_pre="v += k*mV")
    plain.connect(i=[2, 0], j=[1, 1])
    plain.k, plain.delay = [7, 8], [1, 2] * ms
    save_network(path, trained=trained, plain=plain)

    tested = PairSTDP(plastic=False).connect(group, group, condition=False)
    again = b2.Synapses(group, group, "k : integer", on_pre="v += k*mV")
    load_network(path, trained=tested, plain=again)
    assert tested.w[:].tolist() == trained.w[:].tolist() and not tested.plastic[:].any()
    assert tested.a_minus[:] == 0.5 and (tested.delay[:] == 1 * ms).all()
    assert [again.i[:].tolist(), again.k[:].tolist()] == [[2, 0], [7, 8]]
    assert again.delay[1] == 2 * ms


def test_times_are_those_of_the_groups_own_network(use_target, tmp_path):
    use_target("numpy", 1 * ms)
    source, group = b2.SpikeGeneratorGroup(1, [0], [2] * ms), cells(1)
    trained = PairSTDP().connect(source, group, delay="(1 + j)*ms")
    b2.Network(source, group, trained).run(8 * ms)
    b2.Network(cells()).run(50 * ms)
    save_network(tmp_path / "trained.npz", cells=group, synapses=trained)
    loaded = PairSTDP().connect(source, group, condition=False, delay=3 * ms)
    load_network(tmp_path / "trained.npz", synapses=loaded)
    assert loaded.pre_time[0] / ms == pytest.approx(-5) and loaded.delay[:] == 3 * ms


def test_a_cable_group_with_its_somas(use_target, tmp_path):
    use_target("numpy")
    before, after = (CableGroup(PyramidalCell()) for _ in range(2))
    before.v, before.somas.spike_count = -60 * mV, 4
    save_network(tmp_path / "cell.npz", cable=before)
    load_network(tmp_path / "cell.npz", cable=after)
    assert after.v[5] == -60 * mV and after.somas.spike_count[0] == 4


def test_what_does_not_fit_is_refused_before_anything_changes(use_target, tmp_path):
    use_target("numpy")
    group, path = cells(), tmp_path / "trained.npz"
    group.v = 5 * mV
    save_network(path, cells=group, synapses=PairSTDP().connect(group, group, i=0, j=1))
    group.v = 0 * mV
    attempts = {
        "other connections": {"synapses": PairSTDP().connect(group, group)},
        "was saved as": {"synapses": Calcium().connect(group, group, condition=False)},
        "3 onto 3 neurons": {"synapses": PairSTDP().connect(group, cells(2), condition=False)},
        "did you mean 'synapses'": {"synapse": group},
        "whole group": {"part": group[1:]},
    }
    for words, groups in attempts.items():
        with pytest.raises(ValueError, match=words):
            load_network(path, cells=group, **groups)
    assert group.v[0] == 0 * mV
    np.savez(tmp_path / "pickled.npz", description=np.array({}, object))
    (tmp_path / "cut.npz").write_bytes(path.read_bytes()[:300])
    for name in ("pickled.npz", "cut.npz"):
        with pytest.raises(ValueError, match="not written by save_network"):
            load_network(tmp_path / name, cells=group)
