"""MATLAB's files: up to version 7 through SciPy, and version 7.3, which is HDF5."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from plasticity.recordings.formats.arrays import Array, from_arrays, key
from plasticity.recordings.formats.contents import Contents, require_size, text

_DEEPEST = 12  # A cell of version 7.3 can refer to itself.


def _unpacked(item: Any, depth: int = 0) -> Any:
    """A variable of version 7.3 as SciPy gives older ones, but with large arrays left unread."""
    import h5py

    if depth > _DEEPEST:
        raise ValueError("its variables are nested too deeply")
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            return None
        stored = {name: item[name] for name in item if not name.startswith("#")}
        fields = {name: _unpacked(one, depth + 1) for name, one in stored.items()}
        # An array of structs keeps each field as a list of references with no class.
        if fields and all(
            isinstance(fields[name], list) and "MATLAB_class" not in one.attrs
            for name, one in stored.items()
        ):
            rows = zip(*fields.values(), strict=True)
            return [dict(zip(fields, row, strict=True)) for row in rows]
        return fields
    if item.attrs.get("MATLAB_empty") or item.attrs.get("MATLAB_object_decode"):
        return None
    if h5py.check_ref_dtype(item.dtype):
        require_size(item.size)
        references = np.squeeze(item[()].T)
        cells = np.empty(references.shape, object)
        for index in np.ndindex(cells.shape):
            cells[index] = _unpacked(item.file[references[index]], depth + 1)
        return cells if cells.ndim > 1 else list(cells.ravel())
    if text(item.attrs.get("MATLAB_class")) == "char":
        return "".join(map(chr, item[()].ravel())) if item.size < 1000 else None
    return item[()].item() if item.size == 1 else item


def _transposed(item: Any) -> np.ndarray:
    return item[()].T


def _arrays(name: str, value: Any, about: dict[str, Any]) -> Iterator[Array]:
    if hasattr(value, "_fieldnames"):
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, dict):
        settings = {key(field): one for field, one in value.items() if np.isscalar(one)}
        for field, one in value.items():
            if not field.startswith("__"):
                yield from _arrays(f"{name}/{field}".lstrip("/"), one, about | settings)
    elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
        for index in np.ndindex(value.shape):
            yield from _arrays(name + "_".join(str(k + 1) for k in index), value[index], about)
    elif isinstance(value, list):
        for number, one in enumerate(value, 1):
            yield from _arrays(f"{name}{'_' * name[-1:].isdigit()}{number}", one, about)
    elif isinstance(value, np.ndarray):
        yield Array(name, value.shape, value.dtype.kind, partial(np.asarray, value), about)
    elif hasattr(value, "attrs"):  # HDF5 lists MATLAB's dimensions backwards.
        yield Array(name, value.shape[::-1], value.dtype.kind, partial(_transposed, value), about)


def read(path: Path, stack: ExitStack) -> Contents:
    """List the sweeps of a file."""
    import h5py
    from scipy.io import loadmat, whosmat

    if h5py.is_hdf5(path):
        variables = _unpacked(stack.enter_context(h5py.File(path)))
    else:
        require_size(sum(int(np.prod(shape)) for _, shape, _ in whosmat(path)))
        # MATLAB stores whole-numbered doubles as integers, which mat_dtype undoes.
        variables = loadmat(path, squeeze_me=True, struct_as_record=False, mat_dtype=True)
    return from_arrays(list(_arrays("", variables, {})), time_first=True)
