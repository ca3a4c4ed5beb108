"""A cell of a NeuroML file as compartments: its morphology, filled with its biophysics."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurons.channels import kinetics
from neurons.channels.kinetics import Ion, Pool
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
from neurons.channels.neuroml.pools import concentration_model
from neurons.morphology.compartments import Compartments
from neurons.morphology.neuroml.cables import Division
from neurons.morphology.neuroml.densities import PLACE, Densities, place
from neurons.morphology.neuroml.segments import Segments
from neurons.morphology.neuroml.tree import Tree
from neurons.morphology.rest import initial_state
from plasticity._code.parsing import Statement

MOST_PROPERTIES = 5000
_SECTIONS = ("membraneProperties", "intracellularProperties", "extracellularProperties")
_DIMENSIONS = {
    "specificCapacitance": "specificCapacitance",
    "resistivity": "resistivity",
    "initMembPotential": "voltage",
    "spikeThresh": "voltage",
}
_INITIAL = ("initialConcentration", "initialExtConcentration")
_USUAL_CALCIUM = (5e-5, 2.0)  # NEURON's concentrations inside and outside, where no species is


class Reading(NamedTuple):
    """A cell, the digest of each file that it came from, and what its user should be told."""

    compartments: Compartments
    digests: dict[Path, bytes]
    warnings: list[str]


def _choose(library: Library, wanted: str | None) -> Element:
    """The cells of the file itself come before those that it includes."""
    by_file = [[x for x in root if "cell" in x.tag.lower()] for root in library.roots]
    cells = [x for own in by_file for x in own]
    if not cells:
        raise ValueError("it has no <cell>")
    chosen = [x for x in cells if x.get("id") == wanted] if wanted else by_file[0] or cells
    if len(chosen) != 1:
        names = ", ".join(quoted(x.get("id")) for x in cells[:10])
        problem = f"it has {len(chosen) or 'no'} cells" + f" called {wanted!r}" * bool(wanted)
        raise ValueError(f"{problem}; set cell_id to one of {names}")
    if kind(chosen[0]) != "cell":
        raise unsupported(chosen[0])
    return chosen[0]


def _section(library: Library, cell: Element, tag: str) -> Element:
    """The morphology or the biophysics, which the cell holds or refers to."""
    if tag in cell.attrib and cell.find(tag) is None:
        if (node := library.component(required(cell, tag), tag)).tag != tag:
            raise unsupported(node)
        return node
    with within(cell):
        return only(cell, tag)


def _by_segment(library: Library, segments: Segments, parts: list[Element], tag: str) -> np.ndarray:
    """A property of each segment, or NaN. Of two elements for one segment, the later holds."""
    values = np.full(len(segments), np.nan)
    for node in (x for x in parts if x.tag == tag):
        with within(node):
            children(node, ())
            check_attributes(node, ("value", *PLACE))
            value = library.units.read(node, "value", _DIMENSIONS[tag])
            if _DIMENSIONS[tag] != "voltage" and value <= 0:
                raise ValueError("its value must be above 0")
            values[place(segments, node)] = value
    return values


def _calcium(
    library: Library,
    segments: Segments,
    division: Division,
    species: list[Element],
    given: dict[str, float],
) -> tuple[tuple[Ion, ...], tuple[Pool, ...]]:
    inside, outside = (np.full(len(division.area), x) for x in _USUAL_CALCIUM)
    owner = np.full(len(division.area), -1)
    models: dict[tuple[Statement, ...], int] = {}
    for node in species:
        with within(node):
            children(node, ())
            check_attributes(node, ("ion", "concentrationModel", *_INITIAL, *PLACE))
            if (ion := node.get("ion", node.get("id", ""))).lower() != "ca":
                raise ValueError(f"a species of {quoted(ion)} is not supported, only of ca")
            initial = {name: library.units.read(node, name, "concentration") for name in _INITIAL}
            source = library.component(required(node, "concentrationModel"), "concentrationModel")
            model = concentration_model(library, source, given | initial)
            if model.inside < 0 or model.outside < 0:
                raise ValueError("a concentration cannot be negative")
            # A compartment has one pool, so it goes to the species that covers half of it or more.
            rows = division.total(place(segments, node)) > division.area * (0.5 - 1e-9)
        owner[rows] = models.setdefault(model.steps, len(models))
        inside[rows], outside[rows] = np.maximum(model[1:], kinetics.LEAST_CONCENTRATION)
    pools = (Pool("ca", steps, np.flatnonzero(owner == k)) for steps, k in models.items())
    ions = (Ion("ca", 2, inside, outside),) if species else ()
    return ions, tuple(pool for pool in pools if len(pool.rows))


def _check(cell: Compartments, celsius: float | None) -> None:
    for current in cell.currents:
        name, nernst = quoted(current.channel), current.reversal is None
        read = {x for gate in current.gates for step in gate.steps for x in step.reads}
        if not cell.ions and (nernst or kinetics.inside("ca") in read):
            raise ValueError(f"{name} needs the concentration of ca, and there is no such species")
        if nernst and celsius is None:
            raise ValueError(
                f"the Nernst potential of {name} depends on temperature, so give the cell's "
                "temperature, in °C"
            )
    with np.errstate(all="ignore"):
        state = initial_state(cell)
    for name, values in state.items():
        if not np.isfinite(values).all():
            raise ValueError(f"the gate {name} has no steady state at the initial potential")


def read_cell(path: Path, cell_id: str | None, celsius: float | None) -> Reading:
    """Read a cell, or raise a ValueError that gives the cause."""
    library = Library(path)
    cell = _choose(library, cell_id)
    children(cell, ("morphology", "biophysicalProperties"))
    check_attributes(cell, ("morphology", "biophysicalProperties"))
    sections = children(_section(library, cell, "biophysicalProperties"), _SECTIONS)
    for section in sections:
        check_attributes(section, ())
        children(section, () if section.tag == "extracellularProperties" else None)
    parts = [part for section in sections for part in children(section)]
    if sum(1 + len(part) for part in parts) > MOST_PROPERTIES:
        raise ValueError(f"its biophysics may have at most {MOST_PROPERTIES:,} elements")

    segments = Segments(_section(library, cell, "morphology"))
    values = {tag: _by_segment(library, segments, parts, tag) for tag in _DIMENSIONS}
    branched = sum(divisions for _, divisions in segments.cables) > 1
    for tag in ("specificCapacitance", *["resistivity"] * branched):
        if (missing := np.isnan(values[tag])).any():
            raise ValueError(f"segment {segments.ids[np.argmax(missing)]} has no {tag}")
    division = Division(segments, values["resistivity"])
    tree = Tree(segments, division)

    given = {} if celsius is None else {"temperature": celsius + kinetics.ZERO_CELSIUS}
    species = [x for x in parts if x.tag == "species"]
    ions, pools = _calcium(library, segments, division, species, given)
    outside = ions[0].outside if ions else np.full(len(division.area), _USUAL_CALCIUM[1])
    if ions and len(levels := np.unique(outside[division.area > 0])) == 1:
        given["caConcExt"] = float(levels[0])
    densities = Densities(library, segments, division, given, outside)
    for part in (x for x in parts if x.tag not in (*_DIMENSIONS, "species")):
        densities.add(part)

    def at_soma(tag: str, usual: float) -> float:
        known = np.append(values[tag][tree.segment[tree.soma]], [*values[tag], usual])
        return float(known[~np.isnan(known)][0])

    guess, start = at_soma("initMembPotential", -0.065), values["initMembPotential"][tree.segment]
    compartments = tree.compartments(
        capacitance=division.total(values["specificCapacitance"]),
        currents=densities.currents(),
        ions=ions,
        pools=pools,
        start=None if np.isnan(start).all() else np.nan_to_num(start, nan=guess),
        guess=guess,
        threshold=at_soma("spikeThresh", 0.0),
        celsius=Compartments.celsius if celsius is None else celsius,
    )
    _check(compartments, celsius)
    warnings = ["it names no apical dendrite, so the longest one is the trunk"] * tree.guessed
    if densities.replaced:
        warnings.append(
            f"the densities of {', '.join(sorted(densities.replaced))} overlap; as in NEURON the "
            "last one holds, whereas LEMS would add them"
        )
    if lost := segments.unlike_export():
        warnings.append(
            f"segment {lost[0]} is a sphere, a gap or a step in diameter within a cable; its shape "
            "is kept, whereas an export to NEURON drops it"
        )
    return Reading(compartments, library.digests, warnings)
