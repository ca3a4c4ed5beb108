import struct
import sys
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from support import shared_file

from plasticity import read_sweeps

VOLTS = np.arange(12 * 50).reshape(12, 50) * 1e-3


def test_hdf5_sweeps_come_in_natural_order(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({f"v{number}": row for number, row in enumerate(VOLTS)})
    sweeps = read_sweeps(tmp_path / "a.h5", sampling_rate="10 kHz", unit="V")
    np.testing.assert_allclose(sweeps.values, VOLTS * 1e3)
    assert (sweeps.unit, sweeps.sampling_rate, sweeps.names[10]) == ("mV", 1e4, "v10")
    with pytest.raises(ValueError, match="--sampling-rate"):
        read_sweeps(tmp_path / "a.h5")


def test_nwb_states_its_own_rate_and_unit(tmp_path):
    import pynwb

    file = pynwb.NWBFile("simulated", "1", datetime(2020, 1, 1, tzinfo=UTC))
    for number, row in enumerate(VOLTS):
        series = pynwb.TimeSeries(
            name=f"s{number}", data=row * 1e3, conversion=1e-3, unit="volts", rate=2e4
        )
        file.add_acquisition(series)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
        io.write(file)
    sweeps = read_sweeps(tmp_path / "a.nwb")
    np.testing.assert_allclose(sweeps.values, VOLTS * 1e3)
    assert sweeps.sampling_rate == 2e4
    with pytest.raises(ValueError, match="states its own unit"):
        read_sweeps(tmp_path / "a.nwb", unit="pA")


def test_an_igor_wave(tmp_path):
    # Version 5 of WaveMetrics' binary wave: 64 and 320 bytes of headers, then columns of doubles.
    wave = bytearray(320)
    struct.pack_into("<ih", wave, 12, VOLTS.size, 4)
    struct.pack_into("32s", wave, 28, b"sweep")
    struct.pack_into("<4i4d", wave, 68, 50, 12, 0, 0, 1e-4, 1, 1, 1)
    struct.pack_into("4s4s", wave, 148, b"V", b"s")
    header = struct.pack("<hhi56x", 5, 0, 320 + VOLTS.nbytes)
    (tmp_path / "a.ibw").write_bytes(header + wave + VOLTS.tobytes())
    sweeps = read_sweeps(tmp_path / "a.ibw")
    np.testing.assert_allclose(sweeps.values, VOLTS * 1e3)
    assert sweeps.sampling_rate == pytest.approx(1e4)


def test_a_real_abf_file():
    sweeps = read_sweeps(shared_file("data/recordings/2022_07_01_0012.abf"))
    assert (len(sweeps.values), sweeps.unit) == (240, "mV")
    artefact = np.argmax(abs(sweeps.values.mean(axis=0))) / sweeps.sampling_rate
    assert artefact == pytest.approx(6.7e-3, abs=3e-4)


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    (tmp_path / "a.abf").write_bytes(b"ABF2")
    with pytest.raises(ValueError, match="cannot read"):
        read_sweeps(tmp_path / "a.abf")
    monkeypatch.setitem(sys.modules, "neo", None)
    with pytest.raises(ValueError, match=r"pip install .*recordings"):
        read_sweeps(tmp_path / "a.abf")


def test_an_oversized_file_is_refused_at_once(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("v0", (10**11,), float, chunks=True)
    with pytest.raises(ValueError, match="limit is 250,000,000"):
        read_sweeps(tmp_path / "a.h5", sampling_rate=1)
