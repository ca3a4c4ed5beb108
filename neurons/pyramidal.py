"""The layer 5 pyramidal cell on which Krieg & Triesch (2014) ran their rule."""

from functools import cached_property, lru_cache
from pathlib import Path
from typing import ClassVar

from brian2 import Quantity

from neurons.compartments import Compartments, read_table
from neurons.reduced import reduced_cell
from neurons.solver import resting_state
from neurons.traced import traced_cell
from plasticity._fields import PATH, Parameters, field, measure, read_text


@lru_cache(maxsize=16)
def _load(path: Path, content: str) -> Compartments:
    """Cached by content, so that the cells of a sweep are read once and share their batches."""
    cell = traced_cell(path) if path.suffix.lower() == ".swc" else read_table(path)
    resting_state(cell)
    return cell


class PyramidalCell(Parameters):
    """The cell of Mainen et al. (1995) at 23 °C, and the pulse that makes it fire.

    Parameters
    ----------
    morphology
        The path of an SWC file or a compartment table. By default, a built-in reduction to 74
        compartments.
    pulse_amplitude, pulse_duration
        The somatic current pulse with which protocols evoke a spike.

    Examples
    --------
    >>> len(PyramidalCell().compartments)
    74
    """

    kind: ClassVar[str] = "pyramidal"

    morphology: str | Path | None = field(None, PATH)
    pulse_amplitude: Quantity = field("2 nA", measure("nA", least=0))
    pulse_duration: Quantity = field("3 ms", measure("ms", above=0))

    def __post_init__(self) -> None:
        super().__post_init__()
        self.compartments  # noqa: B018  (a bad file is reported now, and later edits do not count)

    @cached_property
    def compartments(self) -> Compartments:
        """The cell's compartments, as arrays in SI units."""
        if self.morphology is None:
            return reduced_cell()
        path = Path(self.morphology)
        return _load(path, read_text(path))
