"""A simulated LTP experiment, as a rig would leave it: a folder of raw sweeps.

Two pathways take turns onto one cell in voltage clamp. After the induction, the release probability
of the first is higher, and the second is the control.
"""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

FOLDER = "simulated_ltp"
_SITES, _QUANTUM_PA, _NOISE_PA = 12, -8.0, 3.0
_BEFORE, _AFTER = (0.25, 0.35), (0.55, 0.35)  # the release probability of each pathway
_RATE_HZ, _INTERVAL_S, _STIMULUS_MS = 10_000, 5.0, 50.0
_PULSE_MV, _PULSE_MS, _INPUT_MOHM, _CAPACITANCE_PF = -5.0, (10, 30), 180.0, 60.0
_NOTE = (
    f"Simulated, not recorded: N {_SITES}, q {_QUANTUM_PA:g} pA; p goes from {_BEFORE[0]} to "
    f"{_AFTER[0]} in pathway 0, and stays at {_BEFORE[1]} in pathway 1"
)


def _test_pulse(t: np.ndarray, series_mohm: float) -> np.ndarray:
    tau = 1e-3 * _CAPACITANCE_PF / (1 / series_mohm + 1 / _INPUT_MOHM)
    first, steady = (1e3 * _PULSE_MV / r for r in (series_mohm, series_mohm + _INPUT_MOHM))
    on, off = (
        (t >= edge) * (steady + (first - steady) * np.exp(-(t - edge).clip(0) / tau))
        for edge in _PULSE_MS
    )
    return on - off


def _evoked(since: np.ndarray, quanta: int, pathway: int) -> np.ndarray:
    """A biphasic artefact with a tail, of another size for each electrode, and the EPSC."""
    after = (since - 2.5 - pathway).clip(0)
    shape = np.exp(-after / 6) - np.exp(-after / 0.7)
    tail = -0.6 * (since >= 0.2) * np.exp(-(since - 0.2).clip(0) / 0.3)
    artefact = (900, -600)[pathway] * (((since >= 0) & (since < 0.2)) + tail)
    return artefact + quanta * _QUANTUM_PA * shape / shape.max()


def write_ltp_experiment(folder: Path, seed: int = 0) -> list[Path]:
    """Write 10 minutes of baseline, two tetani, and 20 minutes more, as three HDF5 files."""
    import h5py

    random, start = np.random.default_rng(seed), datetime(2025, 1, 1, 14)
    folder.mkdir(parents=True, exist_ok=True)
    parts = [("0_baseline", 120, _BEFORE), ("1_induction", 2, _BEFORE), ("2_after", 240, _AFTER)]
    paths, minutes = [], 0.0
    for name, count, release in parts:
        stimuli = _STIMULUS_MS + 10 * np.arange(100 if count == 2 else 1)
        t = np.arange(round((stimuli[-1] + 70) * _RATE_HZ / 1e3)) * 1e3 / _RATE_HZ
        sweeps = random.normal(-40, _NOISE_PA, (count, len(t)))
        for number, sweep in enumerate(sweeps):
            pathway = 0 if count == 2 else number % 2
            sweep += _test_pulse(t, 12 + 0.04 * (minutes + number * _INTERVAL_S / 60))
            for time in stimuli:
                sweep += _evoked(t - time, random.binomial(_SITES, release[pathway]), pathway)
        paths.append(folder / f"{name}.h5")
        with h5py.File(paths[-1], "w") as file:
            file.create_dataset("current", data=sweeps.astype(np.float32), track_times=False)
            file.attrs.update(unit="pA", sampling_rate=_RATE_HZ, sweep_interval=_INTERVAL_S)
            began = start + timedelta(minutes=minutes)
            file.attrs.update(start_time=began.isoformat(), description=_NOTE)
        minutes += max(count * _INTERVAL_S / 60, 1)
    return paths
