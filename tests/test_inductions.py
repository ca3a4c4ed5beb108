import numpy as np
import pytest
from brian2 import Hz, ms, mV, second
from scipy import stats

from neurons import PyramidalCell
from plasticity import Sparseness
from plasticity._fields import from_description
from protocols import (
    Clamp,
    History,
    LowFrequency,
    Motif,
    Pairing,
    Poisson,
    Priming,
    Rest,
    Result,
    SpikeTimes,
    Stages,
    Tetanus,
    ThetaBurst,
    load_experiment,
    simulate,
)
from protocols.inductions.schedule import Protocol, Rig

RIG = Rig(1e-3, 3, (0,))


@pytest.mark.parametrize(
    ("protocol", "pre", "post", "duration"),
    [
        (Pairing(pairs=2, delay=-5 * ms), [5, 1005], [0, 1000], 2000),
        (
            Pairing(pairs=2, rate=50 * Hz, bursts=2, burst_interval=1 * second),
            [0, 20, 1000, 1020],
            [10, 30, 1010, 1030],
            1040,
        ),
        (Tetanus(pulses=2, trains=2), [0, 10, 20000, 20010], [], 20020),
        (ThetaBurst(pulses=1, bursts=2, post_delay=5 * ms), [0, 200], [5, 205], 210),
        (LowFrequency(pulses=3), [0, 1000, 2000], [], 3000),
        (Motif(repeats=2), [10, 1010], [0, 20, 1000, 1020], 2000),
        (SpikeTimes(pre=[30, 4] * ms, post=[9] * ms), [4, 30], [9], 31),
        (Clamp(pulses=2), [500, 1000], [], 1500),
        (
            Stages(a=Priming(duration=20 * ms), b=Rest(duration=1 * second), c=Pairing(pairs=1)),
            [1120],
            [0, 10, 1130],
            2120,
        ),
    ],
)  # fmt: skip
def test_schedules_and_descriptions(protocol, pre, post, duration):
    schedule = protocol.schedule(RIG)
    assert (schedule.pre[0].tolist(), schedule.post().tolist()) == (pre, post)
    assert schedule.duration == duration
    assert from_description(Protocol, protocol.describe()) == protocol


@pytest.mark.parametrize("rate", [0.5, 10, 200])
def test_poisson_trains_keep_their_rate_despite_the_dead_time(rate):
    protocol = Poisson(pre_rate=rate * Hz, post_rate=rate * Hz, duration=20_000 / rate * second)
    schedule = protocol.schedule(Rig(1e-4, 30, (0,)))
    assert len(schedule.pre[0]) == pytest.approx(20_000, abs=500)
    assert len(schedule.pulses) == pytest.approx(20_000, abs=500)
    assert np.diff(schedule.pulses).min() >= 30
    assert stats.variation(np.diff(schedule.pre[0])) == pytest.approx(1, abs=0.04)


def test_stages_draw_their_own_random_numbers():
    train = Poisson(duration=5 * second)
    (pre,) = Stages(a=train, b=train).schedule(RIG).pre
    assert pre[pre < 5000].tolist() != (pre[pre >= 5000] - 5000).tolist()


def run(protocol, **options):
    return simulate(protocol, Sparseness(), PyramidalCell(), **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Pairing(pairs=20, bursts=2), "burst_interval must leave at least the 20 s"),
        (lambda: ThetaBurst(burst_rate=50 * Hz), "burst_rate must leave"),
        (lambda: Motif(rate=60 * Hz), "below 50 Hz"),
        (lambda: SpikeTimes(pre=[1, 2]), "unit such as ms"),
        (lambda: Stages(kind=Rest()), "cannot be named"),
        (lambda: run(Stages(a=Rest(), b=History())), "first stage"),
        (lambda: run(Poisson(post_rate=400 * Hz)), "overlap"),
        (lambda: run(SpikeTimes(pre=[1, 1] * ms)), "one step"),
        (lambda: run(Rest(), record=["w_amp"]), "did you mean 'w_ampa'"),
        (lambda: run(Rest(duration=1e7 * second), record=True), "GB of memory"),
        (lambda: run(Rest(), placement="branches"), "lumps its branches"),
        (
            lambda: run(Stages(priming=Priming(), pairing=Pairing()), sweep={"rate": [1] * Hz}),
            "use 'priming.rate' or 'pairing.rate'",
        ),
    ],
)
def test_bad_protocols_are_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_delay_can_end_at_the_spike():
    result = run(
        Pairing(pairs=1, delay=-10 * ms, delay_to="spike"),
        record=["v_soma", "g_ampa"],
        record_every=0.05 * ms,
    )
    traces = result.traces.set_index("time_ms")
    released = traces.index[traces.g_ampa_pS > 0][0] - 0.05
    assert traces.v_soma_mV.idxmax() - released == pytest.approx(-10, abs=0.051)


def test_a_history_is_the_mean_voltage_of_poisson_firing():
    stated = run(Stages(history=History(), rest=Rest(duration=1 * ms))).table.u_mean_before_mV[0]
    firing = Poisson(pre_rate=0 * Hz, duration=20 * second)
    with pytest.warns(UserWarning, match="failed to fire"):
        traces = run(firing, trials=8, record=["u"], record_every=1 * ms).traces
    assert stated == pytest.approx(traces.query("0 < time_ms < 20000").u_mV.mean(), abs=0.4)


def test_the_clamp_holds_and_is_no_spike():
    result = run(Clamp(voltage=-10 * mV, pulses=1), record=["v_soma"])
    assert result.traces.query("10 < time_ms < 990").v_soma_mV.between(-10.1, -9.9).all()
    assert result.table.post_spikes[0] == 0


def test_a_seed_repeats_and_trials_differ():
    protocol = Poisson(duration=1 * second, post_rate=0 * Hz)
    one, same, other = (run(protocol, trials=3, seed=seed).table for seed in (1, 1, 2))
    assert one.equals(same)
    assert len({*one.change_percent, *other.change_percent}) == 6


def test_a_file_with_stages_and_recording_is_saved_whole(tmp_path):
    (tmp_path / "a.toml").write_text("""
        [protocol]
        kind = "stages"
        priming = {kind = "priming", duration = "0.1 s"}
        tetanus = {kind = "tetanus", pulses = 5, synapses = 3, post_delay = "5 ms"}
        [synapse]
        kind = "sparseness"
        [cell]
        [run]
        record = true
        snapshots = 2
        [sweep]
        priming.rate = ["0 Hz", "50 Hz"]
    """)
    result = simulate(**load_experiment(tmp_path / "a.toml"))
    result.save(tmp_path / "out")
    again = Result.load(tmp_path / "out")
    assert again.table["priming.rate_Hz"].tolist() == [0, 50]
    assert len(again.synapses) == 2 * 3 * 3
    last = again.traces.query("row == 1 and synapse == 2").iloc[-1]
    assert last.w_ampa_pS == pytest.approx(again.table.w_ampa_after_pS[1], rel=1e-6)
    assert len(again.plot_traces(1)) == 3
    assert simulate(**load_experiment(tmp_path / "out/run.json")).table.equals(result.table)

    with pytest.raises(ValueError, match="other parameters"):
        run(Rest()).save(tmp_path / "out")
    run(Rest()).save(tmp_path / "out", overwrite=True)
    assert Result.load(tmp_path / "out").traces is None
