"""A published cell, with its own channels, from a NeuroML 2 file."""

import warnings
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from neurons.cells.cell import Cell
from neurons.morphology.compartments import Compartments
from plasticity._fields import PATH, field, instance, measure

if TYPE_CHECKING:
    from neurons.morphology.neuroml.biophysics import Reading

_MOST_KEPT = 16
_READINGS: dict[tuple[Path, str | None, float | None], "Reading"] = {}


def _load(path: Path, cell_id: str | None, celsius: float | None) -> "Reading":
    """Cached by content, so that the cells of a sweep are read once and share their batches."""
    if find_spec("neuroml") is None:
        raise ValueError(
            f"{path}: reading NeuroML needs libNeuroML; install it with "
            "pip install 'brian2-plasticity[neuroml]'"
        )
    from neurons.channels.neuroml.documents import unchanged
    from neurons.morphology.neuroml.biophysics import read_cell

    reading = _READINGS.pop(key := (path, cell_id, celsius), None)
    if reading is None or not unchanged(reading.digests):
        try:
            reading = read_cell(*key)
        except (ValueError, OSError) as error:
            raise ValueError(f"{path}: {' '.join(str(error).split())}") from None
        for warning in reading.warnings:
            warnings.warn(f"{path}: {warning}", stacklevel=2)
    _READINGS[key] = reading
    if len(_READINGS) > _MOST_KEPT:
        del _READINGS[next(iter(_READINGS))]
    return reading


class NeuroMLCell(Cell):
    """A cell of NeuroML 2 with Hodgkin–Huxley channels, divided as NEURON would divide it.

    It needs the extra ``neuroml``. Whatever it cannot simulate, it refuses by name.

    Parameters
    ----------
    file
        The path of the cell's file. The files that it includes must be local.
    temperature
        In °C, which a cell's file does not state. It is needed only if the cell depends on it.
    cell_id
        Which cell to take from a file that has several.
    pulse_amplitude, pulse_duration
        The somatic current pulse with which protocols evoke a spike. With ``"auto"``, they find
        one that gives exactly one spike each time.
    block
        The ions, or the ids of the channels, that a drug silences, such as ``["na", "Ih"]``.
    """

    kind: ClassVar[str] = "neuroml"

    file: str | Path = field(..., PATH)
    temperature: float | None = field(None, measure(least=-20, most=60))
    cell_id: str | None = field(None, instance(str, "the id of a cell in the file"))

    def __post_init__(self) -> None:
        super().__post_init__()
        self.compartments  # noqa: B018  (a bad file is reported now, and later edits do not count)

    @property
    def included_files(self) -> tuple[Path, ...]:
        """The other files that the cell was read from, which a run's record hashes too."""
        return tuple(self._reading.digests)[1:]

    @cached_property
    def _reading(self) -> "Reading":
        return _load(Path(self.file), self.cell_id, self.temperature)

    def _unblocked(self) -> Compartments:
        return self._reading.compartments
