"""NeuroML's quantities, such as ``"-65 mV"``, as numbers in SI units."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from neurons.channels.kinetics import ZERO_CELSIUS
from neurons.channels.neuroml.elements import Element, quoted, required

NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"([-+]?{NUMBER})\s*([A-Za-z_]\w*)?", re.ASCII)
_SIZES = {
    "none": {"": 1},
    "time": {"s": 1, "ms": 1e-3, "min": 60, "hour": 3600},
    "per_time": {"per_s": 1, "Hz": 1, "per_ms": 1e3, "per_min": 1 / 60, "per_hour": 1 / 3600},
    "length": {"m": 1, "cm": 1e-2, "um": 1e-6},
    "area": {"m2": 1, "cm2": 1e-4, "um2": 1e-12},
    "volume": {"m3": 1, "cm3": 1e-6, "litre": 1e-3, "um3": 1e-18},
    "voltage": {"V": 1, "mV": 1e-3},
    "per_voltage": {"per_V": 1, "per_mV": 1e3},
    "resistance": {"ohm": 1, "kohm": 1e3, "Kohm": 1e3, "Mohm": 1e6},
    "resistivity": {"ohm_m": 1, "kohm_cm": 10, "ohm_cm": 1e-2},
    "conductance": {"S": 1, "mS": 1e-3, "uS": 1e-6, "nS": 1e-9, "pS": 1e-12},
    "conductanceDensity": {"S_per_m2": 1, "mS_per_cm2": 10, "S_per_cm2": 1e4, "uS_per_cm2": 1e-2},
    "conductance_per_voltage": {"S_per_V": 1, "nS_per_mV": 1e-6},
    "capacitance": {"F": 1, "uF": 1e-6, "nF": 1e-9, "pF": 1e-12},
    "specificCapacitance": {"F_per_m2": 1, "uF_per_cm2": 1e-2},
    "charge": {"C": 1, "e": 1.602176634e-19},
    "charge_per_mole": {"C_per_mol": 1, "nA_ms_per_amol": 1e6, "pC_per_umol": 1e-6},
    "current": {"A": 1, "uA": 1e-6, "nA": 1e-9, "pA": 1e-12},
    "currentDensity": {"A_per_m2": 1, "uA_per_cm2": 1e-2, "mA_per_cm2": 10},
    "concentration": {"mol_per_m3": 1, "mol_per_cm3": 1e6, "M": 1e3, "mM": 1},
    "substance": {"mol": 1},
    "permeability": {"m_per_s": 1, "cm_per_s": 1e-2, "um_per_ms": 1e-3, "cm_per_ms": 10},
    "temperature": {"K": 1, "degC": 1},
    "idealGasConstantDims": {"J_per_K_per_mol": 1, "fJ_per_K_per_umol": 1e-9},
    "rho_factor": {"mol_per_m_per_A_per_s": 1, "mol_per_cm_per_uA_per_ms": 1e11,
                   "umol_per_cm_per_nA_per_ms": 1e8},
}  # fmt: skip


class _Unit(NamedTuple):
    dimension: str
    size: float
    offset: float


class Units:
    """NeuroML's units, and those that a cell's files declare."""

    def __init__(self, declared: Iterable[Element] = ()) -> None:
        self._units = {
            symbol: _Unit(dimension, size, ZERO_CELSIUS * (symbol == "degC"))
            for dimension, sizes in _SIZES.items()
            for symbol, size in sizes.items()  # type: ignore[attr-defined]
        }
        for node in declared:
            power, scale, offset = (
                self.read(node, name, "none") if name in node.attrib else usual
                for name, usual in (("power", 0), ("scale", 1), ("offset", 0))
            )
            if abs(power) > 100:
                raise ValueError(f"the unit {quoted(node.get('symbol'))} has too large a power")
            unit = _Unit(required(node, "dimension"), scale * 10.0**power, offset)
            self._units[required(node, "symbol")] = unit

    def read(self, node: Element, attribute: str, dimension: str | None) -> float:
        """An attribute's value. Its unit is checked if the dimension is one of NeuroML's."""
        text = required(node, attribute)
        said = f"{attribute}={quoted(text)}"
        if len(text) > 100 or not (match := _QUANTITY.fullmatch(text)):
            raise ValueError(f"{said} is not a number with a unit")
        number, symbol = float(match[1]), match[2] or ""
        if (unit := self._units.get(symbol)) is None:
            raise ValueError(f"{said} has an unknown unit")
        if dimension in _SIZES and unit.dimension != dimension and (number or symbol):
            symbols = [name for name, x in self._units.items() if x.dimension == dimension]
            raise ValueError(f"{said} must be in {' or '.join(symbols) or 'no unit'}")
        if not math.isfinite(value := number * unit.size + unit.offset):
            raise ValueError(f"{said} is too large")
        return value
