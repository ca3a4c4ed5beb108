"""Sweeps of equal length, as one array."""

import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from plasticity._names import unknown
from plasticity.recordings.columns import amplitude_scale
from plasticity.recordings.folders import read_recordings
from plasticity.recordings.formats.contents import hertz
from plasticity.recordings.formats.naming import listed
from plasticity.recordings.recording import READERS as READERS
from plasticity.recordings.recording import Trace


class Sweeps:
    """Traces of equal length, in mV or pA where their unit is known.

    Parameters
    ----------
    values
        An array of sweeps × samples.
    sampling_rate
        Such as ``"10 kHz"``, or a number of Hz.
    unit
        Of the values, such as ``"V"``.
    names
        Of the sweeps; their numbers by default.
    """

    def __init__(
        self,
        values: Any,
        sampling_rate: Any,
        unit: str | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._scale = amplitude_scale(None, unit, "")
        self.values = np.array(values, float, ndmin=2)
        self.values *= self._scale.factor
        self.sampling_rate, self.unit = hertz(sampling_rate), self._scale.unit
        self.names = [str(name) for name in names or range(len(self.values))]
        if self.values.ndim != 2 or len(self.names) != len(self.values) or not self.values.size:
            raise ValueError(f"sweeps must be sweeps × samples, but have shape {self.values.shape}")

    def __repr__(self) -> str:
        count, samples = self.values.shape
        return f"<{count} sweeps of {samples} samples at {self.sampling_rate:g} Hz, in {self.unit}>"


def _chosen(traces: list[Trace], protocol: str | None, samples: int | None) -> list[Trace]:
    if protocol is not None:
        known = dict.fromkeys(trace.protocol for trace in traces if trace.protocol)
        if protocol not in known:
            raise ValueError(unknown("protocol", protocol, known or ["none is named"]))
        traces = [trace for trace in traces if trace.protocol == protocol]
    if samples is not None:
        lengths = sorted({len(trace.values) for trace in traces})
        if samples not in lengths:
            raise ValueError(f"no sweep has {samples} samples; their lengths are {lengths}")
        traces = [trace for trace in traces if len(trace.values) == samples]
    return traces


def _commonest(traces: list[Trace], notes: list[str]) -> list[Trace]:
    """The sweeps of the commonest length and rate."""
    kinds = [(len(trace.values), trace.rate) for trace in traces]
    (usual, _), *others = Counter(kinds).most_common()
    for other, _ in others:
        aside = [trace for trace, kind in zip(traces, kinds, strict=True) if kind == other]
        named = listed(list(dict.fromkeys(trace.protocol for trace in aside if trace.protocol)))
        notes.append(
            f"set aside {listed([trace.name for trace in aside])}: {other[0]} samples at "
            f"{other[1]:g} Hz{f' (protocol {named})' if named else ''}, and not {usual[0]} at "
            f"{usual[1]:g} Hz; read_sweeps chooses others with samples= or protocol="
        )
    kept = [trace for trace, kind in zip(traces, kinds, strict=True) if kind == usual]
    if len(protocols := list(dict.fromkeys(t.protocol for t in kept if t.protocol))) > 1:
        notes.append(
            f"the sweeps are of the protocols {listed(protocols)}; read_sweeps chooses one with "
            "protocol="
        )
    return kept


def read_sweeps(
    path: str | Path,
    *,
    sampling_rate: Any = None,
    unit: str | None = None,
    channel: str | int | None = None,
    overrule: bool = False,
    protocol: str | None = None,
    samples: int | None = None,
) -> Sweeps:
    """Read an ABF, ATF, NWB, Igor, HDF5, MATLAB or NumPy file, or a folder of them.

    Sweeps come in the order of recording. Where they differ in length or rate, those of the
    commonest are returned. A warning names whatever was set aside or assumed. ABF2 and Igor files
    need the ``recordings`` extra.

    Parameters
    ----------
    path
        A file of at most 2 GB and 250 million samples, or a folder.
    sampling_rate, unit
        Where the file does not say, as in ``"10 kHz"`` and ``"V"``.
    channel
        Its name, or its number from 0, where the file has several.
    overrule
        Whether `sampling_rate` and `unit` hold even where the file states others.
    protocol, samples
        Take only the sweeps of the protocol of this name, or of this length.
    """
    recordings, notes = read_recordings(
        [path], channel=channel, sampling_rate=sampling_rate, unit=unit, overrule=overrule
    )
    if len(recordings) > 1:
        for recording in recordings:
            for trace in recording.traces:
                trace.name = f"{recording.path.name}:{trace.name}"
    traces = [trace for recording in recordings for trace in recording.traces]
    traces = _commonest(_chosen(traces, protocol, samples), notes)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    scale, names = recordings[0].scale, [trace.name for trace in traces]
    sweeps = Sweeps([trace.values for trace in traces], traces[0].rate, scale.unit, names)
    sweeps._scale = scale  # A bare number, such as a noise level, is in the file's own unit.
    return sweeps
