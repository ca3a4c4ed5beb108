"""The amplitudes of repeated trains, from a table or from sweeps."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plasticity._names import unknown
from plasticity.analysis.deconvolution import deconvolve
from plasticity.analysis.train_tables import as_sweeps, from_table
from plasticity.recordings import columns
from plasticity.recordings.sweeps import READERS, Sweeps, read_sweeps
from plasticity.recordings.tables import read_table


@dataclass(frozen=True, eq=False, kw_only=True)
class Trains:
    """Responses to trains that each start from rest, as `read_trains` returns them.

    Attributes
    ----------
    amplitudes : numpy.ndarray
        Sweeps × pulses, positive for a response, and NaN where missing.
    times : numpy.ndarray
        Of the same pulses, in ms.
    names : tuple of str
        Of the sweeps.
    unit : str or None
        mV, pA or pS, if known.
    polarity : int
        −1 if the responses were negative, as inward currents are.
    noise : float or None
        The standard deviation of the background, if it was given or measured.
    """

    amplitudes: np.ndarray
    times: np.ndarray
    names: tuple[str, ...]
    unit: str | None
    polarity: int
    noise: float | None
    _notes: tuple[str, ...] = ()

    def select(self, sweeps: Any) -> "Trains":
        """Some of the sweeps, by a slice, numbers or a mask."""
        rows = np.arange(len(self.names))[sweeps]
        names = tuple(self.names[row] for row in rows)
        return replace(self, amplitudes=self.amplitudes[rows], times=self.times[rows], names=names)

    def without(self, *names: str) -> "Trains":
        """All but the sweeps of these names."""
        for name in set(names) - set(self.names):
            raise ValueError(unknown("sweep", name, self.names))
        return self.select(~np.isin(self.names, names))

    @property
    def _gaps(self) -> np.ndarray:
        """The intervals; one row if all sweeps share them."""
        gaps = np.round(np.diff(self.times), 6)
        return gaps[:1] if (gaps == gaps[:1]).all() else gaps


def read_trains(
    data: Any,
    spikes: Any = None,
    *,
    noise: Any = None,
    unit: str | None = None,
    sampling_rate: Any = None,
    amplitudes: list[str] | None = None,
    channel: str | None = None,
    sheet: str | None = None,
) -> Trains:
    """The responses to a train, from sweeps by deconvolution or from a table of amplitudes.

    Parameters
    ----------
    data
        A file, `Sweeps`, a DataFrame or an array. A table is sweeps × pulses; or, without `spikes`,
        a column of amplitudes and one of the seconds since the last stimulus, where a pause of
        10 s starts a new train. With `sampling_rate`, a table's columns are sweeps.
    spikes
        The presynaptic spike times in ms, from the start of a sweep.
    noise
        The background's standard deviation, as ``"0.05 mV"`` or in the data's own unit, or a
        column of readings. In sweeps it is measured by default.
    unit, sampling_rate, channel, sheet
        Where the file leaves them open.
    amplitudes
        The columns to use, in the order of the pulses.
    """
    if isinstance(data, str | Path):
        if Path(data).suffix.lower() in READERS:
            data = read_sweeps(data, sampling_rate=sampling_rate, unit=unit, channel=channel)
        else:
            data = read_table(data, sheet)
    times = None if spikes is None else _spike_times(spikes)
    if hasattr(data, "dim"):  # a Brian2 quantity
        data, unit = np.asarray(data), str(data.dim)
        unit = {"m^2 kg s^-3 A^-1": "V", "m^-2 kg^-1 s^3 A^2": "S"}.get(unit, unit)
    if not isinstance(data, Sweeps) and sampling_rate is not None:
        data = as_sweeps(data, sampling_rate, unit)
    notes: list[str] = []
    measured = None
    if isinstance(data, Sweeps):
        if times is None:
            raise ValueError("sweeps need the times of the spikes, as in --spikes 100,150,200")
        values, measured = deconvolve(data, times)
        names, scale = data.names, data._scale
    else:
        table = pd.DataFrame(data)
        chosen = [columns.find_column(table, name) for name in amplitudes or ()]
        values, times, scale, notes = from_table(table, chosen, times, unit)
        names = [str(number) for number in range(len(values))]
        if columns.is_name(noise):
            readings = columns.amplitudes(table, columns.find_column(table, noise), scale)
            measured, noise = float(np.nanstd(readings, ddof=1)), None
    if np.isfinite(values).sum() < 3 or np.nanmean(values) == 0:
        raise ValueError("there are no responses in the data")
    polarity = 1 if np.nanmean(values) > 0 else -1
    sd = measured if noise is None else columns.amount("noise", noise, scale)
    if noise is not None and sd is not None and sd > 3 * np.nanstd(values):
        raise ValueError(
            f"a noise of {sd:g} {scale.unit or ''} is far above the spread of the responses; "
            "give it with its unit, as in '0.05 mV'"
        )
    return Trains(
        amplitudes=polarity * values,
        times=np.broadcast_to(times, values.shape),
        names=tuple(names),
        unit=scale.unit,
        polarity=polarity,
        noise=sd,
        _notes=tuple(notes),
    )


def _spike_times(spikes: Any) -> np.ndarray:
    quantities = [hasattr(spike, "dim") for spike in spikes]
    times = np.array(
        [float(s) * (1e3 if q else 1) for s, q in zip(spikes, quantities, strict=True)]
    )
    if not len(times) or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise ValueError(f"spikes must be times in ms that increase, but got {times.tolist()}")
    return times
