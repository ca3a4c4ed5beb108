"""The channel densities of a NeuroML cell as currents."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from neurons.channels.kinetics import FARADAY, GAS_CONSTANT, Current, Kinetics, inside
from neurons.channels.neuroml.documents import Library
from neurons.channels.neuroml.elements import (
    Element,
    check_attributes,
    children,
    kind,
    only,
    quoted,
    required,
    unsupported,
    within,
)
from neurons.channels.neuroml.expressions import OWN, statements, translate
from neurons.channels.neuroml.gates import Gating
from neurons.morphology.neuroml.cables import Division
from neurons.morphology.neuroml.segments import Segments
from plasticity._code.evaluation import evaluate
from plasticity._code.parsing import Expression, fresh_name

MOST_CURRENTS = 100
MOST_GATES = 200
PLACE = ("segmentGroup", "segment")
_ATTRIBUTES = {
    "channelDensity": ("condDensity", "erev", *PLACE),
    "channelDensityVShift": ("condDensity", "erev", "vShift", *PLACE),
    "channelDensityNernst": ("condDensity", *PLACE),
    "channelDensityGHK": ("permeability", *PLACE),
    "channelDensityNonUniform": ("erev",),
    "channelDensityNonUniformGHK": (),
    "channelDensityNonUniformNernst": (),
}
_DIMENSIONS = {"condDensity": "conductanceDensity", "permeability": "permeability"}
# These belong to the cable group and to synapses.
_TAKEN = (
    *("g_syn", "g_clamp", "g_ampa", "g_nmda", "g_gaba", "v_soma", "v_clamp", "gate_steps"),
    *("gates_due", "cable_diagonal", "cable_right", "membrane_area", "ca_inside", "ca_outside"),
    *("not_refractory", "spike_count"),
)


def place(segments: Segments, node: Element) -> np.ndarray:
    """Whether an element applies to each segment."""
    if "segment" not in node.attrib:
        return segments.members(node.get("segmentGroup", "all"))
    if not (text := required(node, "segment")).isdecimal():
        raise ValueError(f"there is no segment {quoted(text)}")
    return np.arange(len(segments)) == segments.index(int(text))


def _ghk(name: str, kelvin: float, outside: float) -> tuple[Kinetics, float]:
    """The Goldman–Hodgkin–Katz current of calcium as a chord conductance about Nernst's potential.

    That is exactly the permeability times the number returned times an instantaneous gate.
    """
    slope = 2 * FARADAY / (GAS_CONSTANT * kelvin)
    formulas = {
        "ratio": f"{inside('ca')}*{1 / outside!r}",
        "u": f"v*{slope!r}",
        "steady": "ratio*exprel(-log(ratio) - u)/exprel(-u)",
    }
    definitions = {key: Expression(text) for key, text in formulas.items()}
    steps = statements(definitions, ["steady"], ("v", inside("ca")))
    return Kinetics(name, steps, instant=True), 2 * FARADAY * slope * outside


class Densities:
    """Collects a cell's densities. Its currents have a conductance for each node of a division.

    `outside` is the calcium around each node. `replaced` has the channels for which one density
    took the place of another.
    """

    def __init__(
        self,
        library: Library,
        segments: Segments,
        division: Division,
        given: Mapping[str, float],
        outside: np.ndarray,
    ) -> None:
        self._library, self._segments, self._division = library, segments, division
        self._given, self._outside, self._taken = given, outside, set(_TAKEN)
        self._path = np.array([node.path for node in division.nodes])
        # For each channel, ion, reversal potential, shift and GHK law: the current with its scale,
        # and each density as the segments that it covers and its value at every node.
        self._currents: dict[tuple[Any, ...], tuple[Current, float]] = {}
        self._placed: list[tuple[tuple[Any, ...], np.ndarray, Any]] = []
        self._varied: list[tuple[tuple[Any, ...], np.ndarray, Any]] = []
        self.replaced: set[str] = set()

    def add(self, node: Element) -> None:
        """Take in one element, which is refused unless it is a density that we can simulate."""
        if (attributes := _ATTRIBUTES.get(kind(node))) is None:
            raise unsupported(node)
        with within(node):
            check_attributes(node, ("ionChannel", "ion", *attributes))
            nernst, ghk = "erev" not in attributes, kind(node).endswith("GHK")
            size = "permeability" if ghk else "condDensity"
            found: list[tuple[np.ndarray, Any]]
            if size in attributes:
                children(node, ())
                value = self._library.units.read(node, size, _DIMENSIONS[size])
                into, found = self._placed, [(place(self._segments, node), value)]
            elif parts := children(node, ["variableParameter"]):
                into = self._varied
                found = [(place(self._segments, x), self._varying(x, size)) for x in parts]
            else:
                raise ValueError("it has no variableParameter")
            for where, value in found:
                key = self._current(node, nernst, self._bath(where) if ghk else None)
                into.append((key, where, value))

    def currents(self) -> tuple[Current, ...]:
        """As in NEURON, a channel's last density in a segment holds. Non-uniform ones go last."""
        totals = {key: np.zeros(len(self._path)) for key in self._currents}
        covered = {key[0]: np.zeros(len(self._segments), bool) for key in self._currents}
        for key, where, value in reversed(self._placed + self._varied):
            if (where & covered[key[0]]).any():
                self.replaced.add(key[0])
            area = self._division.total(where & ~covered[key[0]])
            covered[key[0]] |= where
            density = np.where(area > 0, value, 0) * self._currents[key][1]
            if not (np.isfinite(density) & (density >= 0)).all():
                raise ValueError(f"the density of {quoted(key[0])} is negative or not finite")
            totals[key] += area * density
        return tuple(replace(x, conductance=totals[key]) for key, (x, _) in self._currents.items())

    def _name(self, wanted: str, prefix: str = "") -> str:
        """A name that Brian2 accepts, and that no other variable has once it gets a prefix."""
        word = re.sub(r"[^A-Za-z0-9]+", "_", wanted).strip("_")[:60]
        word = word if word[:1].isalpha() else f"channel_{word}"
        word += "_" * f"_{word}".endswith(("_pre", "_post"))
        self._taken.add(name := fresh_name(prefix + word, self._taken))
        return name.removeprefix(prefix)

    def _bath(self, where: np.ndarray) -> float:
        """The one concentration of calcium outside some segments."""
        levels = np.unique(self._outside[self._division.total(where) > 0])
        if len(levels) > 1:
            raise ValueError("a GHK current with several concentrations outside is not supported")
        return float(levels[0] if len(levels) else self._outside[0])

    def _current(self, node: Element, nernst: bool, bath: float | None) -> tuple[Any, ...]:
        """Its key. Only a GHK current has a `bath`, the concentration outside."""
        read, identifier = self._library.units.read, required(node, "ionChannel")
        channel = self._library.component(identifier, "channel")
        ion = node.get("ion", channel.get("species", "")).strip().lower()
        ion = "" if ion == "non_specific" else ion
        if nernst and ion != "ca":
            law = "Nernst potential" if bath is None else "GHK current"
            raise ValueError(f"a {law} of {quoted(ion)} is not supported, only of ca")
        if bath is not None and "temperature" not in self._given:
            raise ValueError("it depends on temperature, so give the cell's temperature, in °C")
        reversal = None if nernst else read(node, "erev", "voltage")
        shifts = [read(x, "vShift", "voltage") for x in (node, channel) if "vShift" in x.attrib]
        key = (identifier, ion, reversal, shift := shifts[0] if shifts else 0.0, bath)
        if key not in self._currents:
            if len(self._currents) >= MOST_CURRENTS:
                raise ValueError(f"a cell may have at most {MOST_CURRENTS} different currents")
            name = self._name(identifier, "g_")

            def gate_name(gate: str) -> str:
                if len(self._taken) - len(_TAKEN) - len(self._currents) > MOST_GATES:
                    raise ValueError(f"a cell may have at most {MOST_GATES} gates")
                return self._name(f"{name[:40]}_{gate or 'gate'}")

            own = Gating(self._library, channel, {**self._given, "vShift": shift}, gate_name)
            gates, opened, scale = (*own.gates,), own.opened, own.scale
            if bath is not None:
                flux, factor = _ghk(gate_name("ghk"), self._given["temperature"], bath)
                gates, scale = (*gates, flux), scale * factor
                opened = Expression(f"{opened}*{flux.name}")
            current = Current(name, identifier, ion, gates, opened, np.zeros(0), reversal)
            self._currents[key] = (current, scale)
        return key

    def _varying(self, node: Element, size: str) -> np.ndarray:
        """The density at each node, in S/m² or for GHK in m/s, from a path length in µm."""
        check_attributes(node, ("parameter", "segmentGroup"))
        if (varied := required(node, "parameter")) != size:
            raise ValueError(f"a variableParameter for {quoted(varied)} is not supported")
        children(node, ["inhomogeneousValue"])
        formula = only(node, "inhomogeneousValue")
        check_attributes(formula, ("inhomogeneousParameter", "value"))
        wanted = required(formula, "inhomogeneousParameter")
        found = {
            name: parameter
            for name, group in self._segments.groups.items()
            for parameter in group.inhomogeneous_parameters
            if parameter.id == wanted
        }
        if not found:
            raise ValueError(f"there is no inhomogeneousParameter {quoted(wanted)}")
        group = node.get("segmentGroup") if node.get("segmentGroup") in found else next(iter(found))
        parameter = found[group]
        if parameter.metric != "Path Length from root":
            raise ValueError(f"the metric {quoted(parameter.metric)} is not supported")
        extent = self._division.extent[self._segments.members(group)] * 1e6
        if not len(extent):
            return np.zeros(len(self._path))
        start, origin, scale = 0.0, 0.0, 1.0
        if parameter.proximal is not None:
            start, origin = parameter.proximal.translation_start, extent.min()
        if parameter.distal is not None:
            scale = (parameter.distal.normalization_end - start) / (extent.max() - origin)
        expression = translate(required(formula, "value"), step_at_zero=1.0)
        for name in sorted(expression.names - {OWN + parameter.variable}):
            raise ValueError(f"it reads {quoted(name.removeprefix(OWN))}, which is not available")
        values = {OWN + parameter.variable: start + (self._path * 1e6 - origin) * scale}
        return evaluate(expression, values)
