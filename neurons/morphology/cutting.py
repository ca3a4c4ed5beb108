"""Cutting a shape into compartments."""

from typing import Any

from neurons.morphology.compartments import Compartments


def cut(shape: Any, resistivity: float, capacitance: float) -> Compartments:
    """A `brian2.Morphology` or a file as compartments with no channels; SI units."""
    raise NotImplementedError
