"""The layer 5 pyramidal cell on which Krieg & Triesch (2014) ran their rule."""

from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

from neurons.cells.cell import PULSE_AMPLITUDE, Cell
from neurons.cells.membrane import from_table
from neurons.cells.reduced import reduced_cell
from neurons.cells.traced import traced_cell
from neurons.morphology.compartments import Compartments
from neurons.morphology.rest import resting_state
from neurons.morphology.table import read_table
from plasticity._fields import PATH, field, read_text


@lru_cache(maxsize=16)
def _load(path: Path, content: str) -> Compartments:
    """Cached by content, so that the cells of a sweep are read once and share their batches."""
    cell = traced_cell(path) if path.suffix.lower() == ".swc" else from_table(read_table(path))
    resting_state(cell)
    return cell


class PyramidalCell(Cell):
    """The cell of Mainen et al. (1995) at 23 °C, and the pulse that makes it fire.

    Parameters
    ----------
    morphology
        The path of an SWC file or a compartment table. By default, a built-in reduction to 74
        compartments.
    pulse_amplitude, pulse_duration
        The somatic current pulse with which protocols evoke a spike. With ``"auto"``, they find
        one that gives exactly one spike each time.
    block
        What a drug silences: ``"na"`` or ``"k"``.

    Examples
    --------
    >>> len(PyramidalCell().compartments)
    74
    """

    kind: ClassVar[str] = "pyramidal"

    morphology: str | Path | None = field(None, PATH)
    pulse_amplitude: Any = field("2 nA", PULSE_AMPLITUDE)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.compartments  # noqa: B018  (a bad file is reported now, and later edits do not count)

    def _unblocked(self) -> Compartments:
        if self.morphology is None:
            return reduced_cell()
        path = Path(self.morphology)
        return _load(path, read_text(path))
