"""A morphology file of any format as a soma and unbranched stretches of neurite, in µm."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurons.morphology.formats import read_hdf5, read_neurolucida
from neurons.morphology.points import (
    APICAL,
    AXON,
    BASAL,
    LARGEST_FILE,
    SOMA,
    Points,
    tally,
    tell,
    where,
)
from neurons.morphology.rooting import NEAR, rooted
from neurons.morphology.soma import Body, measure_soma
from neurons.morphology.swc import read_swc
from plasticity._fields import require_file

READERS = {".swc": read_swc, ".asc": read_neurolucida, ".h5": read_hdf5, ".hdf5": read_hdf5}
_REGIONS = {AXON: "axon", BASAL: "basal", APICAL: "apical"}
_SAME = 1e-3  # µm, within which two points are one


@dataclass(eq=False)
class Branch:
    """An unbranched stretch of neurite."""

    along: np.ndarray  # the path length to each point, from the first
    diameters: np.ndarray
    places: np.ndarray
    region: str
    ids: dict[int, float]  # the path length to each of the file's points
    children: list["Branch"] = field(default_factory=list)


class Tracing(NamedTuple):
    """A traced cell."""

    path: Path
    soma: Body
    soma_ids: list[int]
    roots: list[Branch]


def read_tracing(path: Path, *, axon: bool) -> Tracing:
    """Read a file. Without `axon`, only as much of the axon is kept as carries a dendrite."""
    if path.suffix.lower() not in READERS:
        raise ValueError(f"{path} is not a morphology: its name must end in {', '.join(READERS)}")
    require_file(path, LARGEST_FILE)
    written = READERS[path.suffix.lower()](path)
    soma = measure_soma(path, written)
    points = rooted(path, written, soma)
    children: dict[int | None, list[int]] = {key: [] for key in (None, *points)}
    for key, point in points.items():
        children[point.parent].append(key)
    regions = _regions(path, points)
    if not axon:
        regions = _without_axon(path, points, regions)
    _mend_radii(path, points, children, regions)

    tracing = Tracing(path, soma, [key for key in children[None] if key >= 0], [])
    stems = [key for above in children[None] for key in children[above] if key in regions]
    grown = _grow(tracing, points, children, regions, stems)
    _lone_points(tracing, points, regions, [key for key in stems if key not in grown])
    if apart := [key for key in stems if key in grown and soma.gap(points[key].place) > NEAR]:
        tell(
            path,
            f"neurites start up to {max(soma.gap(points[key].place) for key in apart):.0f} µm "
            f"outside the soma {tally(points, apart)}; they are joined to it, and the gap is left "
            "out of areas and distances",
        )
    return tracing


def _regions(path: Path, points: Points) -> dict[int, str]:
    """Other types, such as the fork and end points of some tracers, continue their parent."""
    regions: dict[int, str] = {}
    for key, point in points.items():
        if point.parent is not None:
            regions[key] = _REGIONS.get(point.kind) or regions.get(point.parent, "basal")
    if odd := [key for key in regions if points[key].kind not in _REGIONS]:
        kinds = ", ".join(map(str, sorted({points[key].kind for key in odd})[:10]))
        tell(
            path,
            f"points of unknown type {kinds} continue their parent, or are basal dendrite on the "
            f"soma {tally(points, odd)}",
        )
    return regions


def _without_axon(path: Path, points: Points, regions: dict[int, str]) -> dict[int, str]:
    kept: set[int | None] = set()
    for key in reversed(regions):
        if key in kept or regions[key] != "axon":
            kept |= {key, points[key].parent}
    axon = {key for key in regions if key in kept and regions[key] == "axon"}
    if hung := [key for key in regions if regions[key] != "axon" and points[key].parent in axon]:
        tell(
            path,
            "dendrites that hang on the axon are kept, with the axon that leads to them "
            + tally(points, hung),
        )
    return {key: region for key, region in regions.items() if key in kept}


def _mend_radii(
    path: Path, points: Points, children: dict[int | None, list[int]], regions: dict[int, str]
) -> None:
    """Give a point without a radius that of its parent, or else of its thickest child."""
    empty = [key for key in regions if points[key].radius == 0]
    for key in empty:
        if (parent := points[key].parent) is not None and points[parent].kind != SOMA:
            points[key] = points[key]._replace(radius=points[parent].radius)
    for key in reversed(empty):
        below = max((points[child].radius for child in children[key]), default=0)
        points[key] = points[key]._replace(radius=points[key].radius or below)
    for key in empty:
        if points[key].radius == 0:
            what = "axon" if regions[key] == "axon" else "dendrite"
            raise ValueError(f"{path}, {where(points, key)}: this {what} has no radius")
    if empty:
        what = "points" if any(regions[key] == "axon" for key in empty) else "dendritic points"
        tell(
            path,
            f"{len(empty)} {what}, from {where(points, empty[0])}, have radius 0 and take their "
            "neighbour's",
        )


def _grow(
    tracing: Tracing,
    points: Points,
    children: dict[int | None, list[int]],
    regions: dict[int, str],
    stems: list[int],
) -> set[int]:
    """Add the branches, which end at forks and changes of type. Return the stems that gave any."""
    grown = set()
    pending: list[tuple[int, int, Branch | None]] = [(key, key, None) for key in stems]
    for first, stem, above in pending:
        keys = [first]
        while len(below := children[keys[-1]]) == 1 and below[0] in regions:
            if points[below[0]].kind != points[first].kind:
                break
            keys += below
        run = [points[key] for key in keys]
        # A branch starts at its parent's last point, unless it repeats that with its own radius.
        if first != stem and (up := run[0].parent) is not None and points[up].place != run[0].place:
            run.insert(0, points[up])
        places = np.array([point.place for point in run])
        gaps = np.linalg.norm(np.diff(places, axis=0), axis=1)
        along, distinct = np.r_[0, np.cumsum(gaps)], np.r_[True, gaps > _SAME]
        if distinct.sum() > 1:
            diameters = 2 * np.array([point.radius for point in run])[distinct]
            ids = dict(zip(keys, along[-len(keys) :].tolist(), strict=True))
            branch = Branch(along[distinct], diameters, places[distinct], regions[first], ids)
            (above.children if above else tracing.roots).append(branch)
            above = branch
            grown.add(stem)
        elif above:
            above.ids |= dict.fromkeys(keys, above.along[-1])
        else:
            tracing.soma_ids.extend(keys)
        pending += [(key, stem, above) for key in below if key in regions]
    return grown


def _lone_points(
    tracing: Tracing, points: Points, regions: dict[int, str], stems: list[int]
) -> None:
    """A neurite of one point is a cylinder from the soma's surface to that point."""
    inside = []
    for key in stems:
        end, length = np.array(points[key].place), tracing.soma.gap(points[key].place)
        if length <= _SAME:
            inside.append(key)
            continue
        inwards = tracing.soma.centre - end
        places = np.array([end + inwards * length / max(np.linalg.norm(inwards), length), end])
        diameters = np.full(2, 2 * points[key].radius)
        tracing.roots.append(
            Branch(np.array([0, length]), diameters, places, regions[key], {key: length})
        )
    for keys, what in (
        (inside, "inside the soma are left out"),
        (sorted(set(stems) - set(inside)), "are kept as cylinders from the soma's surface"),
    ):
        if keys:
            tell(tracing.path, f"neurites of one point {what} {tally(points, keys)}")
