"""Igor Pro's binary waves and packed experiments."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from plasticity.recordings.formats.contents import Contents, Stored, library, seconds_in, text
from plasticity.recordings.formats.naming import channels_of, listed, natural


def _waves(folder: dict[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, item in folder.items():
        if isinstance(item, dict):
            yield from _waves(item, f"{prefix}{text(name)}:")
        elif hasattr(item, "wave"):
            yield prefix + text(name), item.wave["wave"]


def _letters(field: Any) -> str:
    return text(b"".join(np.ravel(field)))


def _sweeps(name: str, wave: Any, channel: str, notes: tuple[str, ...]) -> list[Stored]:
    header, values = wave["wave_header"], wave["wData"]
    # Units of more than three letters come after the data, those of all dimensions in a row.
    if "sfA" in header:
        step, long = header["sfA"][0], wave["bin_header"]["dimEUnitsSize"][0]
        x_unit = text(wave["dimension_units"][:long]) or _letters(header["dimUnits"][0])
    else:
        step, x_unit = header["hsA"], _letters(header["xUnits"])
    unit = text(wave.get("data_units")) or _letters(header["dataUnits"]) or None
    size = seconds_in(x_unit)
    # A wave that was never scaled has a step of 1 and no unit.
    scaled = step > 0 and (size or (step != 1 and not x_unit))
    rate = 1 / (float(step) * (size or 1)) if scaled else None
    guess = "" if size else "its x scaling, which has no unit, is in seconds"
    # Rows are Igor's x dimension, so a column is a sweep, and a layer is a channel.
    cube = values.reshape((*values.shape, 1, 1)[:3])
    _, columns, layers = cube.shape
    channel = name if columns > 1 else channel
    return [
        Stored(
            f"{name}{column}" if columns > 1 else name,
            f"{channel}[{layer}]" if layers > 1 else channel,
            len(cube),
            partial(cube.__getitem__, (slice(None), column, layer)),
            rate,
            unit,
            rate_guess=guess,
            notes=notes if columns == 1 else (),
        )
        for layer in range(layers)
        for column in range(columns)
    ]


def _is_signal(values: Any) -> bool:
    return values.dtype.kind in "fiu" and 0 < values.ndim <= 3 and len(values) > 1


def read(path: Path, stack: ExitStack) -> Contents:
    """List the sweeps of a file."""
    if path.suffix.lower() == ".pxp":
        waves = dict(_waves(library("igor2.packed", path).load(str(path))[1]["root"]))
    else:
        wave = library("igor2.binarywave", path).load(str(path))["wave"]
        waves = {text(wave["wave_header"]["bname"]): wave}
    others = [name for name, wave in waves.items() if not _is_signal(np.asarray(wave["wData"]))]
    channels = channels_of(name for name in waves if name not in others)
    sweeps = [
        sweep
        for name in sorted(channels, key=natural)
        for sweep in _sweeps(name, waves[name], *channels[name])
    ]
    return Contents(sweeps, notes=[f"left out {listed(others)}: not signals"] if others else [])
