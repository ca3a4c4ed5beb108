"""Cutting a shape into compartments."""

from typing import Any

from brian2 import Morphology

from neurons.morphology.compartments import Compartments
from neurons.morphology.sections import from_sections


def cut(shape: Any, resistivity: float, capacitance: float) -> Compartments:
    """A `brian2.Morphology` or a file as compartments with no channels; SI units."""
    if isinstance(shape, Morphology):
        return from_sections(shape, resistivity, capacitance)
    raise NotImplementedError
