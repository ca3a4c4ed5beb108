"""A protocol from a user's script works wherever ours do."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from brian2 import Hz, Quantity, ms, mV, second

from plasticity import PairSTDP, ReleaseSites, Rule, parameter
from protocols import (
    Dataset,
    Pairing,
    Protocol,
    Rest,
    Result,
    Rig,
    Stages,
    fit_rule,
    load_experiment,
    score,
    simulate,
)
from protocols.inductions.schedule import schedule_of


class Burst(Protocol):
    spikes: int = 3
    rate: Quantity = 100 * Hz
    delay: Quantity = parameter(10 * ms, least=-100 * ms, most=100 * ms)

    def schedule(self, rig):
        start = 100 * ms
        post = start + self.delay + np.arange(self.spikes) / self.rate
        return rig.schedule(pre=[start], post=post, duration=1 * second)


def window(**parameters):
    """Each postsynaptic spike adds gain·exp(−lag/20 ms) for each presynaptic one before it."""
    return Rule(
        "window",
        "w : 1\ndx/dt = -x/(20*ms) : 1 (event-driven)",
        on_pre="x += 1",
        on_post="w += gain*x",
        parameters={"gain": 0.1} | parameters,
    )


def expected(spikes, delay_ms):
    lags = delay_ms + 10 * np.arange(spikes)
    return 10 * np.exp(-lags[lags > 0] / 20).sum()


def giving(make):
    return type("Mine", (Protocol,), {"schedule": lambda self, rig: make(rig)})()


def test_a_sweep_is_saved_and_runs_again_on_other_processes(tmp_path):
    sweep = {"spikes": [1, 3], "delay": [-15, 5] * ms}
    table = simulate(Burst(), window(), sweep=sweep, out=tmp_path).table
    wanted = [expected(spikes, delay) for spikes in (1, 3) for delay in (-15, 5)]
    np.testing.assert_allclose(table.change_percent, wanted, atol=1e-9)
    assert Result.load(tmp_path).settings["protocol"]["kind"] == "burst"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert simulate(**load_experiment(tmp_path / "run.json"), executor=pool).table.equals(table)


@pytest.mark.parametrize("name", ["burst", "schedule", "estimate_spikes"])
def test_it_is_a_stage_under_any_name(name):
    stages = Stages(wait=Rest(), inner=Stages(**{name: Burst()}))
    assert getattr(stages.inner, name) == Burst()
    table = simulate(stages, window(), sweep={f"{name}.spikes": [1, 2]}).table
    np.testing.assert_allclose(table.change_percent, [expected(1, 10), expected(2, 10)])


def test_a_list_of_words_can_be_swept():
    class Labelled(Burst):
        words: tuple[str, ...] = ()

    table = simulate(Labelled(), window(), sweep={"words": [["a", "b"], ["c"]]}).table
    assert table.words.tolist() == ["a b", "c"]


@pytest.fixture
def bursts(tmp_path):
    points = (
        f"[[points]]\nspikes = {n}\nchange_percent = {2 * expected(n, 10)}\nsem_percent = 1\n"
        for n in (1, 2)
    )
    (tmp_path / "bursts.toml").write_text('[protocol]\nkind = "burst"\n' + "".join(points))
    return Dataset.load(tmp_path / "bursts.toml")


def test_a_rule_is_scored_on_it(bursts):
    error = score(window(), bursts).table.error.iloc[-1]
    assert error == pytest.approx((expected(1, 10) ** 2 + expected(2, 10) ** 2) / 2)


class Unbounded(PairSTDP):
    fit_bounds = {}  # noqa: RUF012
    count: int = 2
    offset: float = 0
    share: float = parameter(0, least=0, most=1)
    chance: float = parameter(0.5, above=0.1, most=1)


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        (None, "is 0, which gives no scale"),
        (["count"], "count is a whole number"),
        ({"offset": 3}, r"must be \(low, high\)"),
    ],
)
def test_a_field_that_cannot_be_fitted_says_why(bursts, vary, words):
    with pytest.raises(ValueError, match=words):
        fit_rule(Unbounded(), bursts, vary)


def test_the_usual_bounds_keep_within_a_fields_limits(bursts):
    table = fit_rule(Unbounded(), bursts, ["share", "chance"], generations=1).table
    np.testing.assert_allclose(table[["low", "high"]], [[0, 1], [0.14, 1]])


def test_random_numbers_follow_the_seed_and_reach_the_table():
    def jittered(rig):
        first, second = rig.random.integers(1, 400, 1)[0], rig.random.integers(1, 400, 1)[0]
        lag = first * rig.dt
        return rig.schedule(pre=0 * ms, post=lag, realised={"lag": lag, "other": second})

    one, same = (simulate(giving(jittered), window(), trials=3).table for _ in range(2))
    assert one.equals(same) and one.realised_lag_ms.nunique() == 3
    assert not np.allclose(one.realised_lag_ms, one.realised_other * 0.05)
    np.testing.assert_allclose(one.change_percent, 10 * np.exp(-one.realised_lag_ms / 20))


def test_frozen_stretches_and_probes():
    def half(rig):
        pre = [0, 2000] * ms
        return rig.schedule(pre=pre, post=pre + 10 * ms, frozen=[(0, 1 * second)])

    table = simulate(giving(half), window()).table
    assert table.change_percent[0] == pytest.approx(expected(1, 10))
    probing = giving(lambda rig: rig.schedule(probes=[[0, 1] * ms, [50, 50.001] * second]))
    responses = simulate(probing, ReleaseSites(sites=4, p_release=1, q=1 * mV)).responses
    assert responses.amplitude_mV.tolist() == pytest.approx([4, 0, 4, 0])


@pytest.mark.parametrize(
    ("arguments", "pre", "post", "duration"),
    [
        ({}, [], [], 0),
        ({"pre": [5.4, 0.6] * ms, "post": (9 * ms, 2 * ms)}, [[1, 5]], [2, 9], 12),
        ({"pre": [[1 * ms], [], [3, 2] * ms]}, [[1], [], [2, 3]], [], 4),
        ({"pre": [[1, 2], [3, 4]] * ms, "probes": 0 * ms}, [[0, 1, 2], [0, 3, 4]], [], 5),
        ({"post": [], "clamp": [(5 * ms, 8 * ms, 0 * mV), (0, 5 * ms, -9 * mV)]}, [], [], 8),
    ],
)
def test_times_become_steps(arguments, pre, post, duration):
    made = Rig(1e-3, 3, (0,)).schedule(**arguments)
    assert [train.tolist() for train in made.pre] == pre
    assert (made.post().tolist(), made.duration) == (post, duration)


def test_a_sequence_tells_its_columns_apart():
    both = giving(lambda rig: rig.in_sequence(a=Pairing(pairs=1), b=Pairing(delay=-2.4 * ms)))
    made = schedule_of(both, Rig(1e-3, 1, (0,)))
    assert made.columns == {"a.realised_delay_ms": 10, "b.realised_delay_ms": -2}
    assert made.pre[0][:2].tolist() == [0, 1002]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"pre": [1, 2]}, "pre must be in a unit of time"),
        ({"pre": np.array([1 * ms, 2 * ms])}, "pre must be in a unit of time"),
        ({"post": [1] * mV}, "post must be in a unit of time"),
        ({"post": "10 ms"}, "post must be in a unit of time"),
        ({"post": [[1], [2]] * ms}, "post must be a flat list"),
        ({"post": [5, -1] * ms}, "at -1 ms, before the start"),
        ({"pre": [np.nan, 1] * ms}, "pre must be finite"),
        ({"pre": [1e30] * ms}, "pre must be finite"),
        ({"pre": [9] * ms, "duration": 5 * ms}, "reach the last stimulus, at 0.009 s"),
        ({"duration": 5}, "duration must be in a unit of time"),
        ({"duration": np.nan * ms}, "duration must be one finite time"),
        ({"delay_to": "peak"}, "one of 'pulse', 'spike'"),
        ({"clamp": (0, 1 * ms, 0 * mV)}, r"a list of \(start, stop, voltage\)"),
        ({"clamp": [(0, 1 * ms, -30)]}, "unit such as mV"),
        ({"frozen": [(0, 5 * ms), (4 * ms, 6 * ms)]}, "before the next"),
        ({"frozen": [(5 * ms, 1 * ms)]}, "after its start"),
        ({"probes": [5, 1] * ms}, "rising times"),
        ({"probes": [[1] * ms, [2, 3] * ms]}, "rows of one length"),
        ({"history": 10}, "unit such as Hz"),
        ({"realised": {"a": "b"}}, "a number or quantity"),
    ],
)
def test_bad_stimuli_get_one_line(arguments, words):
    with pytest.raises(ValueError, match=f"^Mine.schedule: .*{words}") as caught:
        simulate(giving(lambda rig: rig.schedule(**arguments)), window())
    assert "\n" not in str(caught.value)


def test_a_broken_contract_is_named():
    with pytest.raises(ValueError, match="Mine.schedule must return .* but returned None"):
        simulate(giving(lambda rig: None), window())
    with pytest.raises(ValueError, match="in_sequence takes protocols"):
        simulate(giving(lambda rig: rig.in_sequence(a=Pairing)), window())
    with pytest.raises(NotImplementedError, match="Empty must define schedule"):
        simulate(type("Empty", (Protocol,), {})(), window())


def test_the_memory_guard_counts_a_schedule_or_takes_the_estimate():
    class Huge(Protocol):
        def estimate_spikes(self):
            return 1e13

    for protocol, trials in ((Burst(spikes=10**6, rate=1e7 * Hz), 10**5), (Huge(), 1)):
        with pytest.raises(ValueError, match="GB of (memory|disk)"):
            simulate(protocol, window(), trials=trials)
