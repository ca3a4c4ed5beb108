"""Cutting a shape into compartments."""

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from brian2 import Morphology

from neurons.morphology.compartments import Compartments
from neurons.morphology.points import tell
from neurons.morphology.sections import from_sections
from neurons.morphology.soma import frusta
from neurons.morphology.tracing import Branch, Tracing, read_tracing

# A compartment is at most this share of the length constant at 100 Hz. Those of the trunk are
# also short enough to put a synapse within 10 µm of where it was asked for.
_SHARE, _LONGEST_ON_TRUNK = 0.1, 20
_MOST_COMPARTMENTS = 100_000
_ORDER = ("soma", "axon", "basal", "trunk", "apical")


class Piece(NamedTuple):
    """A compartment of a traced cell, in µm and nS. One with no area is a fork."""

    parent: int
    region: str
    area: float
    axial: float
    distance: float
    length: float
    position: np.ndarray
    left_trunk_at: float  # the distance of the last place on its path that is on the trunk


def cut(shape: Any, resistivity: float, capacitance: float) -> Compartments:
    """A `brian2.Morphology` or a file as compartments with no channels; SI units."""
    if isinstance(shape, Morphology):
        return from_sections(shape, resistivity, capacitance)
    if not isinstance(shape, str | os.PathLike):
        raise ValueError(
            "a cell's shape must be a brian2.Morphology or the path of a morphology file, but got "
            f"{type(shape).__name__}"
        )
    tracing = read_tracing(Path(shape).expanduser(), axon=True)
    pieces, ids = cut_tracing(tracing, resistivity * 100, capacitance * 100)
    # With each region in one run, a channel that is only there is computed in one loop.
    order = np.argsort([_ORDER.index(piece.region) for piece in pieces], kind="stable")
    rows = np.argsort(order)
    parent, region, area, axial, distance, length, position, _ = (
        np.array(column)[order] for column in zip(*pieces, strict=True)
    )
    return Compartments(
        parent=np.where(parent < 0, -1, rows[parent]),
        region=region,
        distance=distance * 1e-6,
        axial=axial * 1e-9,
        capacitance=capacitance * area * 1e-12,
        length=length * 1e-6,
        area=area * 1e-12,
        position=position * 1e-6,
        rows_by_id={key: int(rows[row]) for key, row in ids.items()},
    )


def cut_tracing(
    tracing: Tracing, resistivity: float, capacitance: float
) -> tuple[list[Piece], dict[int, int]]:
    """The pieces, parents first, and the piece of each of the file's points; Ω·cm and µF/cm²."""
    branches = list(tracing.roots)
    for branch in branches:
        branches += branch.children
    trunk = _trunk(tracing, branches)
    counts = {x: _count(x, x in trunk, resistivity * capacitance) for x in branches}
    if sum(count + bool(x.children) for x, count in counts.items()) > _MOST_COMPARTMENTS:
        raise ValueError(
            f"{tracing.path} needs over {_MOST_COMPARTMENTS:,} compartments; is it in µm?"
        )
    pieces = [Piece(-1, "soma", tracing.soma.area, 0.0, 0.0, 0.0, tracing.soma.centre, 0.0)]
    ids = dict.fromkeys(tracing.soma_ids, 0)
    pending = [(branch, 0, 0.0, 0.0) for branch in tracing.roots]
    for branch, row, start, left in pending:
        on_trunk, count = branch in trunk, counts[branch]
        region = "trunk" if on_trunk else branch.region
        halves = np.linspace(0, branch.along[-1], 2 * count + 1)
        areas, resistances = _integrate(branch, halves, resistivity)
        places = np.column_stack([np.interp(halves, branch.along, x) for x in branch.places.T])
        length, carried = halves[2], 0.0
        for key, along in branch.ids.items():
            ids[key] = len(pieces) + min(int(along / length), count - 1)
        for near in range(0, 2 * count, 2):
            distance = start + halves[near] + length / 2
            area, axial = areas[near] + areas[near + 1], 1 / (carried + resistances[near])
            left = distance if on_trunk else left
            pieces.append(Piece(row, region, area, axial, distance, length, places[near + 1], left))
            row, carried = len(pieces) - 1, resistances[near + 1]
        end = start + halves[-1]
        left = end if on_trunk else left
        if branch.children:
            pieces.append(Piece(row, region, 0.0, 1 / carried, end, 0.0, places[-1], left))
        pending += [(child, len(pieces) - 1, end, left) for child in branch.children]
    return pieces, ids


def _trunk(tracing: Tracing, branches: list[Branch]) -> set[Branch]:
    """The dendrite on the way to the farthest apical tip; the thicker of two that are as long."""
    parents = {child: branch for branch in branches for child in branch.children}
    ways: dict[Branch | None, np.ndarray] = {None: np.zeros(2)}
    for branch in branches:
        girth = np.diff(branch.along) @ (branch.diameters[1:] + branch.diameters[:-1])
        ways[branch] = ways[parents.get(branch)] + (branch.along[-1], girth)
    dendrites = [branch for branch in branches if branch.region != "axon"]
    last = max(dendrites, key=lambda x: (x.region == "apical", *ways[x]), default=None)
    if last and last.region != "apical":
        tell(
            tracing.path, "it has no apical dendrite (type 4), so its longest dendrite is the trunk"
        )
    trunk = set()
    while last:
        if last.region != "axon":
            trunk.add(last)
        last = parents.get(last)
    return trunk


def _count(branch: Branch, on_trunk: bool, resistivity_capacitance: float) -> int:
    diameters = (branch.diameters[1:] + branch.diameters[:-1]) / 2
    constants = 1e5 * np.sqrt(diameters / (4 * math.pi * 100 * resistivity_capacitance))
    pieces = np.sum(np.diff(branch.along) / constants) / _SHARE
    return math.ceil(max(pieces, branch.along[-1] / _LONGEST_ON_TRUNK if on_trunk else 1))


def _integrate(
    branch: Branch, edges: np.ndarray, resistivity: float
) -> tuple[np.ndarray, np.ndarray]:
    """The area in µm² and axial resistance in GΩ between edges, over the traced frusta."""
    places = np.union1d(branch.along, edges)
    radii, lengths = np.interp(places, branch.along, branch.diameters) / 2, np.diff(places)
    near, far = radii[:-1], radii[1:]
    areas = frusta(lengths, near, far)
    resistances = resistivity * 1e-5 * lengths / (math.pi * near * far)
    starts = np.searchsorted(places, edges[:-1])
    return np.add.reduceat(areas, starts), np.add.reduceat(resistances, starts)
