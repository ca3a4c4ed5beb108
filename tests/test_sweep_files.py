import struct
import sys
import tracemalloc
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
import scipy.io
from support import shared_file
from sweep_writers import igor_wave, write_abf2, write_matlab_73

from plasticity import read_sweeps
from plasticity.recordings.folders import holds_sweeps, read_recordings

VOLTS = np.arange(12 * 50).reshape(12, 50) * 1e-3
COUNTS = np.random.default_rng(0).integers(-2000, 2000, (4, 640))


def read(path, **options):
    """All sweeps in order, and the notes as one text."""
    recordings, notes = read_recordings(path if isinstance(path, list) else [path], **options)
    return [trace for one in recordings for trace in one.traces], "\n".join(notes)


def assert_values(traces, expected):
    np.testing.assert_allclose([trace.values for trace in traces], expected, rtol=1e-5, atol=1e-6)


def starts(traces):
    return [trace.start for trace in traces]


def write_hdf5(path, sets, **attributes):
    with h5py.File(path, "w") as file:
        file.update(sets)
        file.attrs.update({"unit": "mV", "sampling_rate": 1e4} | attributes)
    return path


def write_nwb(path, fill):
    import pynwb

    file = pynwb.NWBFile("simulated", "1", datetime(2020, 1, 1, tzinfo=UTC))
    device = file.create_device("amplifier")
    fill(pynwb, file, file.create_icephys_electrode(name="e", description="e", device=device))
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)
    return path


def test_hdf5_sweeps_come_in_natural_order(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({f"v{number}": row for number, row in enumerate(VOLTS)})
    sweeps = read_sweeps(tmp_path / "a.h5", sampling_rate="10 kHz", unit="V")
    np.testing.assert_allclose(sweeps.values, VOLTS * 1e3)
    assert (sweeps.unit, sweeps.sampling_rate, sweeps.names[10]) == ("mV", 1e4, "v10")
    with pytest.raises(ValueError, match="--sampling-rate"):
        read_sweeps(tmp_path / "a.h5")


@pytest.mark.parametrize(
    "name", ["ch{c}/sweep{k}", "sweep{k}/ch{c}", "ad{c}_{k}", "Trace_1_{k}_{c}", "trial{k}_{c}"]
)
def test_channels_are_never_pooled(tmp_path, name):
    sets = {name.format(c=c, k=k): VOLTS[k] + c for c in range(2) for k in range(12)}
    path = write_hdf5(tmp_path / "a.h5", sets)
    with pytest.raises(ValueError, match="choose one with --channel"):
        read(path)
    traces, notes = read(path, channel="1")
    assert_values(traces, VOLTS + 1)
    assert ("counts sweeps" in notes) == name.startswith("Trace")


def test_integers_and_their_scale(tmp_path):
    sets = {"data": (COUNTS + 2000).astype("u2")}
    traces, _ = read(write_hdf5(tmp_path / "a.h5", sets, scale=0.5, offset=-1000, unit="nA"))
    assert_values(traces, COUNTS * 500)
    assert "integers have no scale" in read(write_hdf5(tmp_path / "a.h5", sets))[1]


def test_a_header_is_overruled_only_on_purpose(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"data": VOLTS})
    for option in ({"unit": "nA"}, {"sampling_rate": "20 kHz"}):
        with pytest.raises(ValueError, match="--overrule"):
            read_sweeps(path, **option)
    with pytest.warns(UserWarning, match="overruled its"):
        sweeps = read_sweeps(path, unit="nA", sampling_rate="20 kHz", overrule=True)
    np.testing.assert_allclose(sweeps.values, VOLTS * 1e3)
    assert (sweeps.unit, sweeps.sampling_rate) == ("pA", 2e4)


@pytest.mark.parametrize("transposed", [False, True])
def test_more_sweeps_than_samples(tmp_path, transposed):
    values = np.random.default_rng(1).normal(size=(600, 200)) + np.exp(-np.arange(200) / 30)
    np.save(tmp_path / "a.npy", values.T if transposed else values)
    traces, notes = read(tmp_path / "a.npy", sampling_rate=1e4)
    assert_values(traces, values)
    assert "600 sweeps of 200 samples" in notes


def test_a_column_of_times_is_not_a_sweep(tmp_path):
    np.save(tmp_path / "a.npy", np.vstack([np.arange(640) / 2e4, COUNTS]).T)
    traces, notes = read(tmp_path / "a.npy")
    assert_values(traces, COUNTS)
    assert traces[0].rate == 2e4 and "is in seconds" in notes


def test_nwb_with_channels_conversion_and_timestamps(tmp_path):
    def fill(pynwb, file, _):
        for k, row in enumerate(VOLTS):
            series = pynwb.TimeSeries(
                name=f"sweep{k}",
                data=np.column_stack([row, -row]) * 1e3,
                conversion=1e-3,
                offset=0.01,
                unit="volts",
                timestamps=7 + 10.0 * k + np.arange(50) / 2e4,
            )
            file.add_acquisition(series)

    path = write_nwb(tmp_path / "a.nwb", fill)
    with pytest.raises(ValueError, match="has the channels"):
        read_sweeps(path)
    with pytest.raises(ValueError, match="states its own unit"):
        read_sweeps(path, channel=0, unit="pA")
    traces, _ = read(path, channel=1)
    assert_values(traces, 10 - VOLTS * 1e3)
    assert {trace.rate for trace in traces} == {2e4}
    assert starts(traces) == pytest.approx(range(0, 120, 10))


@pytest.mark.parametrize("tied_by", ["table", "number"])
def test_nwb_protocols_and_their_stimuli(tmp_path, tied_by):
    def fill(pynwb, file, electrode):
        for k, (protocol, samples) in enumerate([("test", 500), ("pairing", 900), ("test", 500)]):
            about = {"electrode": electrode, "gain": 1.0, "rate": 1e4}
            about |= {"sweep_number": np.uint32(k)} if tied_by == "number" else {}
            command = np.zeros(samples)
            command[100:300] = -0.005 * (k + 1)
            response = pynwb.icephys.VoltageClampSeries(
                name=f"r{k}",
                data=np.full(samples, k * 1e-12),
                stimulus_description=protocol,
                starting_time=5.0 + 10 * k,
                **about,
            )
            stimulus = pynwb.icephys.VoltageClampStimulusSeries(name=f"c{k}", data=command, **about)
            if tied_by == "table":
                file.add_intracellular_recording(electrode, stimulus=stimulus, response=response)
            else:
                file.add_acquisition(response)
                file.add_stimulus(stimulus)

    path = write_nwb(tmp_path / "a.nwb", fill)
    np.testing.assert_allclose(
        [trace.steps for trace in read(path)[0]], [[(10, 30, -5 * k)] for k in (1, 2, 3)]
    )
    with pytest.warns(UserWarning, match="set aside r1: 900 samples.*pairing"):
        assert read_sweeps(path).values[:, 0] == pytest.approx([0, 2])
    assert read_sweeps(path, protocol="pairing").names == ["r1"]
    assert read_sweeps(path, samples=900).names == ["r1"]


@pytest.mark.parametrize(("step", "x_unit"), [(1e-4, "s"), (0.1, "ms"), (0.1, "msec")])
def test_an_igor_wave(tmp_path, step, x_unit):
    (tmp_path / "a.ibw").write_bytes(igor_wave(VOLTS, step=step, x_unit=x_unit))
    sweeps = read_sweeps(tmp_path / "a.ibw")
    np.testing.assert_allclose(sweeps.values, VOLTS * 1e3)
    assert sweeps.sampling_rate == 1e4


def test_an_igor_wave_with_no_unit_of_time(tmp_path):
    (tmp_path / "a.ibw").write_bytes(igor_wave(VOLTS, step=0.1, x_unit=""))
    with pytest.raises(ValueError, match="only 10 Hz.*--sampling-rate"):
        read_sweeps(tmp_path / "a.ibw")
    assert read_sweeps(tmp_path / "a.ibw", sampling_rate="10 kHz").sampling_rate == 1e4


@pytest.mark.parametrize("packed", [True, False])
def test_igor_waves_of_two_channels(tmp_path, packed):
    for channel, k in np.ndindex(2, 12):
        wave = igor_wave(VOLTS[k] + channel, name := f"ad{channel}_{k}")
        with (tmp_path / ("a.pxp" if packed else f"{name}.ibw")).open("ab") as file:
            file.write(struct.pack("<Hhi", 3, 0, len(wave)) * packed + wave)
    for unclear in (None,) if packed else (None, 0):
        with pytest.raises(ValueError, match="'ad0_', 'ad1_'"):
            read(tmp_path, channel=unclear)
    assert_values(read(tmp_path, channel="ad1")[0], (VOLTS + 1) * 1e3)


def test_atf_has_its_own_times_and_signals(tmp_path):
    head = ["ATF\t1.0", "2\t5", '"SweepStartTimesMS=21.000,5021.000"']
    head += ['"Signals="' + '\t"IN 0"\t"IN 1"' * 2]
    head += ['"Time (ms)"' + "".join(f'\t"Trace #{k} (nA)"\t"Trace #{k} (µV)"' for k in (1, 2))]
    rows = ["\t".join(map(str, [k / 5, *row])) for k, row in enumerate(COUNTS.T)]
    (path := tmp_path / "a.atf").write_bytes("\r\n".join(head + rows).encode("cp1252"))
    with pytest.raises(ValueError, match="'IN 0', 'IN 1'"):
        read(path)
    traces, _ = read(path, channel="IN 1")
    assert_values(traces, COUNTS[1::2] / 1e3)
    assert (traces[0].rate, starts(traces)) == (5000, pytest.approx([0, 5]))
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(ValueError, match="cut short"):
        read(path, channel=0)


@pytest.mark.parametrize("version", [7, 7.3])
@pytest.mark.parametrize("layout", ["matrix", "struct", "cell", "structs"])
def test_matlab_files(tmp_path, version, layout):
    values, about = COUNTS / 7, {"fs": 5000.0, "units": "nA"}
    cells = [{"trace": row} | about for row in values] if layout == "structs" else list(values)
    if version == 7:
        cells, listed = np.empty(4, object), cells
        cells[:] = listed
    variables = {
        "matrix": {"data": values.T} | about,
        "struct": {"cell": {"data": values} | about},
        "cell": {"sweeps": cells} | about,
        "structs": {"trials": cells},
    }[layout]
    (scipy.io.savemat if version == 7 else write_matlab_73)(tmp_path / "a.mat", variables)
    traces, _ = read(tmp_path / "a.mat")
    assert_values(traces, values * 1e3)
    assert traces[0].rate == 5000


def test_abf1_from_the_writer_of_pyabf(tmp_path):
    from pyabf.abfWriter import writeABF1

    values = COUNTS / 10
    # This sample lies where the long header says that a telegraphed gain applies.
    values[1, (4512 - 2048) // 2 - 640] = 0.04
    writeABF1(values, str(tmp_path / "a.abf"), 1e4)
    traces, _ = read(tmp_path / "a.abf")
    np.testing.assert_allclose([trace.values for trace in traces], values, atol=0.04)
    assert (traces[0].rate, traces[0].steps, starts(traces)) == (1e4, (), [None] * 4)
    assert starts(read(tmp_path / "a.abf", interval="10 s")[0]) == [0, 10, 20, 30]


def test_abf1_with_a_long_header_agrees_with_pyabf(tmp_path):
    import pyabf
    from pyabf.abfWriter import writeABF1

    writeABF1(COUNTS / 10, str(path := tmp_path / "a.abf"), 1e4)
    raw = bytearray(path.read_bytes())
    raw[2048:2048] = bytes(4096)
    for start, kind, *values in [
        (4, "f", 1.83), (20, "ii", 20050611, 3600), (40, "i", 12), (178, "f", 2.0),
        (1346, "8s", b"mV"), (2296, "h", 1), (2300, "h", 1), (2308, "2h", 1, 1),
        (2348, "2f", 0, -10), (2508, "2i", 90, 200), (4512, "h", 1), (4576, "f", 5),
    ]:  # fmt: skip
        struct.pack_into(f"<{kind}", raw, start, *values)
    path.write_bytes(raw)
    (recording,), _ = read_recordings([path])
    theirs = pyabf.ABF(path)
    assert_values(recording.traces, theirs.data.reshape(4, -1))
    step = np.flatnonzero(theirs.sweepC)
    assert recording.traces[0].steps == ((step[0] / 10, (step[-1] + 1) / 10, -10),)
    assert (recording.started, starts(recording.traces)) == (theirs.abfDateTime, [0, 2, 4, 6])


def test_abf_epochs_and_alternating_outputs(tmp_path):
    epochs = [
        {"lEpochInitDuration": 40},
        {"lEpochInitDuration": 100, "fEpochInitLevel": -75, "fEpochLevelInc": -1},
        {"lEpochInitDuration": 50},
        {"lEpochInitDuration": 2},
        # Every other sweep follows the epochs of the second output.
        {"nDACNum": 1, "nEpochNum": 0, "lEpochInitDuration": 220},
        {"nDACNum": 1, "nEpochNum": 4, "lEpochInitDuration": 400}
        | {"lEpochPulsePeriod": 200, "lEpochPulseWidth": 2},
    ]
    digital = [{}, {}, {}, {"nDigitalValue": 1}, {"nAlternateDigitalTrainValue": 2}]
    path = tmp_path / "a.abf"
    write_abf2(path, COUNTS, epochs=epochs, digital=digital, nAlternateDigitalOutputState=1)
    traces, _ = read(path)
    assert_values(traces, COUNTS / 10)
    assert [trace.stimuli_ms for trace in traces] == [(20,), (23, 43)] * 2
    assert [trace.steps for trace in traces] == [((5, 15, -5 - k),) for k in range(4)]
    assert (traces[0].protocol, starts(traces)) == ("test", [0, 5, 10, 15])
    slower, _ = read(path, sampling_rate="5 kHz", overrule=True)
    assert slower[0].stimuli_ms == (40,)


def test_recorded_triggers_and_commands(tmp_path):
    trigger, command = np.random.default_rng(2).normal(0, 1, (2, 4, 640))
    trigger[:, 400:403] += 50
    command[:, 100:300] -= 50
    channels = [("Im", "pA"), ("Vm", "mV"), ("TTL", "V")]
    write_abf2(tmp_path / "a.abf", np.dstack([COUNTS, command - 700, trigger]), channels)
    traces, notes = read(tmp_path / "a.abf", channel="im")
    assert_values(traces, COUNTS / 10)
    assert {trace.stimuli_ms for trace in traces} == {(40,)}
    np.testing.assert_allclose([trace.steps for trace in traces], [[(10, 30, -5)]] * 4, atol=0.11)
    assert "from TTL" in notes and "took Vm for the command" in notes


def test_a_gap_free_file_is_one_sweep_in_little_memory(tmp_path):
    counts = np.resize(COUNTS, (4, 500_000, 2))
    write_abf2(tmp_path / "a.abf", counts, [("a", "nA"), ("b", "nA")], nOperationMode=3)
    tracemalloc.start()
    (trace,), _ = read(tmp_path / "a.abf", channel="b")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(trace.values, counts[..., 1].ravel() * 100, rtol=1e-6)
    assert peak < 8 * trace.values.size


def test_a_real_abf_file_agrees_with_pyabf():
    import pyabf

    path = shared_file("data/recordings/2022_07_01_0012.abf")
    traces, _ = read(path)
    assert_values(traces, pyabf.ABF(path).data.reshape(240, -1))
    artefact = np.argmax(abs(traces[0].values)) / 10
    assert traces[0].stimuli_ms == traces[1].stimuli_ms == pytest.approx([artefact], abs=0.3)
    assert traces[-1].start == pytest.approx(239 * 2.5)


def test_a_folder_comes_in_the_order_of_its_clocks(tmp_path):
    write_abf2(tmp_path / "baseline.abf", COUNTS, seconds=100)
    write_abf2(tmp_path / "induction.abf", COUNTS[:1], [("IN 0", "mV")], seconds=130)
    write_abf2(tmp_path / "after.abf", -COUNTS, seconds=160)
    (tmp_path / "cut.abf").write_bytes((tmp_path / "after.abf").read_bytes()[:-2000])
    (tmp_path / "foreign.h5").write_text("something else")
    (tmp_path / "notes.txt").write_text("a good cell")
    traces, notes = read(tmp_path)
    assert_values(traces, np.vstack([COUNTS, -COUNTS]) / 10)
    assert starts(traces) == [0, 5, 10, 15, 60, 65, 70, 75]
    for words in (
        "cut.abf: it is cut",
        "foreign.h5",
        "notes.txt",
        "induction.abf in mV",
        "by their start",
    ):
        assert words in notes
    with pytest.warns(UserWarning):
        assert read_sweeps(tmp_path).names[4] == "after.abf:0"


@pytest.mark.parametrize(
    ("clocks", "expected", "words"),
    [
        (("2024-03-01T10:00:00", "2024-03-01T10:01:00"), [0, 10, 60, 70], ""),
        (("2024-03-01T10:00:00", "2024-03-01T10:00:00"), [0, 10, 20, 30], "same start time"),
        (("2024-03-01T10:00:00", "2024-03-01T10:00:03"), [0, 10, 20, 30], "starts before"),
        (("2024-03-01T10:00:00", None), [0, 10, 20, 30], "no start time is recorded in f10.h5"),
    ],
)
def test_clocks_that_are_sound_or_not(tmp_path, clocks, expected, words):
    for name, clock, values in zip(("f2", "f10"), clocks, (VOLTS[:2], VOLTS[2:4]), strict=True):
        about = {"start_time": clock} if clock else {}
        write_hdf5(tmp_path / f"{name}.h5", {"sweeps": values}, sweep_interval=10, **about)
    traces, notes = read(sorted(tmp_path.iterdir()))
    assert_values(traces, VOLTS[:4])
    assert starts(traces) == expected
    assert (words in notes and "end to end" in notes) if words else not notes
    traces, notes = read(tmp_path, interval="2 s")
    assert traces[1].start == 10 and "--overrule" in notes
    assert read(tmp_path, interval="2 s", overrule=True)[0][1].start == 2


def test_files_with_no_clocks_keep_an_order_that_the_user_chose(tmp_path):
    paths = [
        write_hdf5(tmp_path / f"{n}.h5", {"v": VOLTS[k]}) for k, n in enumerate(["pre", "post"])
    ]
    traces, notes = read(paths)
    assert_values(traces, VOLTS[:2])
    assert starts(traces) == [None, None] and "in the order given" in notes


def test_an_export_beside_its_original_is_not_read_twice(tmp_path):
    write_abf2(tmp_path / "a.abf", COUNTS)
    write_hdf5(tmp_path / "a.h5", {"data": COUNTS / 10}, unit="pA")
    traces, notes = read(tmp_path)
    assert len(traces) == 4 and "copy of a.abf" in notes


def test_a_folder_asks_for_what_it_lacks(tmp_path):
    with pytest.raises(ValueError, match="no files of sweeps.*MATLAB"):
        read(tmp_path)
    write_hdf5(tmp_path / "a.h5", {"data": VOLTS})
    np.save(tmp_path / "b.npy", VOLTS)
    with pytest.raises(ValueError, match="b.npy does not state its sampling rate"):
        read(tmp_path)
    with pytest.raises(ValueError, match="a.h5 in mV; b.npy in no known unit"):
        read(tmp_path, sampling_rate=1e4)
    assert holds_sweeps(tmp_path) and holds_sweeps("A.ABF") and not holds_sweeps("a.csv")


@pytest.mark.parametrize("suffix", ["abf", "atf", "nwb", "ibw", "pxp", "h5", "mat", "npy", "wcp"])
@pytest.mark.parametrize("content", [b"", b"time,EPSC\n1,2\n" * 99], ids=["empty", "table"])
def test_a_foreign_file_gets_one_line(tmp_path, suffix, content):
    (tmp_path / f"a.{suffix}").write_bytes(content)
    words = r"ABF \(.abf\), ATF" if suffix == "wcp" else f"a.{suffix}"
    with pytest.raises(ValueError, match=words) as error:
        read_sweeps(tmp_path / f"a.{suffix}")
    assert "\n" not in str(error.value)


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    write_abf2(tmp_path / "a.abf", COUNTS)
    monkeypatch.setitem(sys.modules, "neo", None)
    with pytest.raises(ValueError, match=r"pip install .*recordings"):
        read_sweeps(tmp_path / "a.abf")


def test_an_oversized_file_is_refused_at_once(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("v0", (10**11,), float, chunks=True)
    with pytest.raises(ValueError, match="limit is 250,000,000"):
        read_sweeps(tmp_path / "a.h5", sampling_rate=1)
