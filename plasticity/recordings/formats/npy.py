"""NumPy's files of one array."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from plasticity.recordings.formats.arrays import Array, from_arrays
from plasticity.recordings.formats.contents import Contents


def read(path: Path, stack: ExitStack) -> Contents:
    """List the sweeps of a file."""
    with path.open("rb") as file:
        np.lib.format.read_magic(file)  # Otherwise NumPy suggests unpickling a foreign file.
    header = np.load(path, mmap_mode="r", allow_pickle=False)
    load = partial(np.load, path, allow_pickle=False)
    return from_arrays([Array("", header.shape, header.dtype.kind, load, {})])
