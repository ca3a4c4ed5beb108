"""A traced morphology, cut into compartments and given the membrane of Mainen et al. (1995)."""

import contextlib
import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from neurons.cells.membrane import CAPACITANCE, EXCITABLE, RESISTIVITY, Tree, half_resistance
from neurons.morphology.compartments import Compartments
from neurons.morphology.rest import resting_state
from neurons.morphology.swc import Branch, read_swc

_SPINE_AREA = 0.83  # µm²
_SPINES_PER_UM = {"trunk": 6.3, "oblique": 1.5, "tuft": 0.91, "basal": 1.43}
_TUFT_FROM = 550  # µm along the trunk
# A compartment is at most this share of the length constant at 100 Hz. Those of the trunk are
# also short enough to put a synapse within 10 µm of where it was asked for.
_SHARE, _LONGEST_ON_TRUNK = 0.1, 20
_MOST_COMPARTMENTS = 100_000
_HIGHEST_REST = -0.069  # volts


def traced_cell(path: Path) -> Compartments:
    """The compartments of an SWC file's soma and dendrites, with the axon stub."""
    soma_area, roots = read_swc(path)
    trunk = _trunk(path, roots)
    tree = Tree(soma_area)
    tree.axon(internodes=5)
    pending = [(branch, 0, 0.0, 0.0) for branch in roots]
    for branch, row, start, left_trunk_at in pending:
        on_trunk = branch in trunk
        region = "trunk" if on_trunk else "apical" if branch.apical else "basal"
        edges = _edges(branch, on_trunk)
        if row + len(edges) > _MOST_COMPARTMENTS:
            raise ValueError(f"{path} needs over {_MOST_COMPARTMENTS:,} compartments; is it in µm?")
        areas, resistances = _integrate(branch, np.linspace(0, edges[-1], 2 * len(edges) - 1))
        length, carried = edges[1], 0.0
        for piece, area in enumerate(areas[::2] + areas[1::2]):
            distance = start + edges[piece] + length / 2
            if region == "basal":
                zone = "basal"
            elif (distance if on_trunk else left_trunk_at) > _TUFT_FROM:
                zone = "tuft"
            else:
                zone = "trunk" if on_trunk else "oblique"
            spiny = CAPACITANCE * (1 + _SPINE_AREA * _SPINES_PER_UM[zone] * length / area)
            axial = 1 / (carried + resistances[2 * piece])
            row = tree.lump(row, region, area, axial, spiny, distance=distance, length=length)
            carried = resistances[2 * piece + 1]
        end = start + edges[-1]
        if branch.children:  # a fork is a compartment without membrane
            row = tree.lump(row, region, 0, 1 / carried, CAPACITANCE, distance=end)
        left = end if on_trunk else left_trunk_at
        pending += [(child, row, end, left) for child in branch.children]
    return _calmed(path, tree.finish())


def _calmed(path: Path, cell: Compartments) -> Compartments:
    """The stub was made for a large cell, and its sodium would fire a small one unprompted."""
    axon = np.isin(cell.region, EXCITABLE)
    leak, sodium, potassium = cell.currents
    for share in 0.5 ** np.arange(8):
        thinned = replace(sodium, conductance=np.where(axon, share, 1) * sodium.conductance)
        calmer = replace(cell, currents=(leak, thinned, potassium))
        with contextlib.suppress(ValueError):
            if resting_state(calmer)["v"][0] < _HIGHEST_REST:
                break
    if share < 1:
        warnings.warn(
            f"{path}: this cell is too small to rest near -70 mV with the standard axon stub, so "
            f"the stub has 1/{1 / share:.0f} of its sodium channels",
            stacklevel=2,
        )
    return calmer


def _trunk(path: Path, roots: list[Branch]) -> set[Branch]:
    """The branches on the way to the farthest apical tip."""
    ways = [(root.along[-1], [root]) for root in roots]
    for length, way in ways:
        ways += [(length + child.along[-1], [*way, child]) for child in way[-1].children]
    _, way = max(ways, key=lambda entry: (entry[1][-1].apical, entry[0]))
    if not way[-1].apical:
        warnings.warn(
            f"{path} has no apical dendrite (type 4), so its longest dendrite is the trunk",
            stacklevel=2,
        )
    return set(way)


def _edges(branch: Branch, on_trunk: bool) -> np.ndarray:
    diameters = (branch.diameters[1:] + branch.diameters[:-1]) / 2
    constants = 1e5 * np.sqrt(diameters / (4 * math.pi * 100 * RESISTIVITY * CAPACITANCE))
    pieces = np.sum(np.diff(branch.along) / constants) / _SHARE
    pieces = max(pieces, branch.along[-1] / _LONGEST_ON_TRUNK if on_trunk else 1)
    return np.linspace(0, branch.along[-1], math.ceil(min(pieces, _MOST_COMPARTMENTS)) + 1)


def _integrate(branch: Branch, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The area in µm² and axial resistance in GΩ between edges, over the traced frusta."""
    places = np.union1d(branch.along, edges)
    diameters, lengths = np.interp(places, branch.along, branch.diameters), np.diff(places)
    near, far = diameters[:-1], diameters[1:]
    areas = math.pi * (near + far) / 2 * np.hypot(lengths, (near - far) / 2)
    resistances = 2 * half_resistance(lengths, np.sqrt(near * far))
    starts = np.searchsorted(places, edges[:-1])
    return np.add.reduceat(areas, starts), np.add.reduceat(resistances, starts)
