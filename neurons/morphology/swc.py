"""Reading the soma and dendrites of an SWC file, through MorphIO."""

import math
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import morphio
import numpy as np

from plasticity._fields import read_text

_SOMA, _AXON, _BASAL, _APICAL = 1, 2, 3, 4


@dataclass(eq=False)
class Branch:
    """An unbranched stretch of dendrite, in µm."""

    along: np.ndarray  # the path length to each point, from the first
    diameters: np.ndarray
    apical: bool
    children: list["Branch"] = field(default_factory=list)


class _Point(NamedTuple):
    line: int
    kind: int
    place: list[float]
    radius: float
    parent: int


def read_swc(path: Path) -> tuple[float, list[Branch]]:
    """The soma's area in µm², and the branches that leave it. The axon is left out."""
    points = _mend_radii(path, _read_points(path))
    # Each point stays on its line, so that MorphIO's messages name the user's lines.
    lines = [""] * max(point.line for point in points.values())
    for number, (line, kind, place, radius, parent) in points.items():
        lines[line - 1] = " ".join(map(str, [number, min(kind, 7), *place, radius, parent]))
    try:
        morphology = morphio.Morphology(
            "\n".join(lines),
            "swc",
            morphio.Option.allow_unifurcated_section_change,
            morphio.WarningHandlerCollector(),
        )
    except morphio.MorphioError as error:
        message = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        message = re.sub(r"\$STRING\$:(\d+):\w+", r"line \1:", message)
        raise ValueError(f"{path}, {' '.join(message.split()).rstrip(':')}") from None
    roots: list[Branch] = []
    pending: list[tuple[Any, list[Branch], bool]] = [
        (section, roots, False) for section in morphology.root_sections
    ]
    for section, siblings, on_apical in pending:
        kind = int(section.type)
        if kind == _AXON:
            continue
        # Other types, such as the fork and end points of some tracers, continue their parent.
        apical = kind == _APICAL or (on_apical and kind != _BASAL)
        gaps = np.linalg.norm(np.diff(section.points.astype(float), axis=0), axis=1)
        distinct = np.r_[True, gaps > 1e-3]
        if distinct.sum() > 1:
            along = np.r_[0, np.cumsum(gaps)][distinct]
            siblings.append(Branch(along, section.diameters[distinct].astype(float), apical))
            siblings = siblings[-1].children
        pending += [(child, siblings, apical) for child in section.children]
    if not roots:
        raise ValueError(f"{path} has no dendrite (points of type 3 or 4)")
    return _soma_area(path, morphology.soma), roots


def _read_points(path: Path) -> dict[int, _Point]:
    """The points, parents first. MorphIO misreads ids such as 2.0, and drops loops in silence."""
    points: dict[int, _Point] = {}
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        if not (words := text.partition("#")[0].split()):
            continue
        try:
            number, kind, x, y, z, radius, parent = values = list(map(float, words[:7]))
            valid = all(map(math.isfinite, values)) and radius >= 0 and min(number, kind) >= 0
            valid = valid and all(value.is_integer() for value in (number, kind, parent))
        except ValueError:
            valid = False
        if not valid:
            raise ValueError(
                f"{path}, line {line}: expected id, type, x, y, z, radius and parent, as numbers "
                f"with decimal points and between spaces, but got {text.strip()[:60]!r}"
            )
        if twin := points.get(int(number)):
            raise ValueError(f"{path}, line {line}: id {number:.0f} is on line {twin.line} too")
        points[int(number)] = _Point(line, int(kind), [x, y, z], radius, int(parent))
    children: dict[int, list[int]] = {}
    for key, point in points.items():
        children.setdefault(point.parent, []).append(key)
    order = [key for key in children.get(-1, []) if points[key].kind == _SOMA][:1]
    if not order:
        raise ValueError(f"{path} has no soma: a point of type 1 whose parent is -1")
    for key in order:
        order += children.get(key, [])
    reached = {key: points[key] for key in order}
    # Allen Institute files can hold loose pieces of axon, which is replaced in any case.
    for key, point in points.items():
        if key not in reached and point.kind != _AXON:
            raise ValueError(f"{path}, line {point.line}: point {key} is not connected to the soma")
    return reached


def _mend_radii(path: Path, points: dict[int, _Point]) -> dict[int, _Point]:
    """Give a dendritic point without a radius that of its parent, or else of its child."""
    empty = [k for k, point in points.items() if point.radius == 0 and point.kind not in (1, 2)]
    for key in empty:
        if points[points[key].parent].kind != _SOMA:
            points[key] = points[key]._replace(radius=points[points[key].parent].radius)
    for point in reversed(points.values()):
        if point.parent >= 0 and (up := points[point.parent]).radius == 0 and up.kind != _SOMA:
            points[point.parent] = up._replace(radius=point.radius)
    for key in empty:
        if points[key].radius == 0:
            raise ValueError(f"{path}, line {points[key].line}: this dendrite has no radius")
    if empty:
        warnings.warn(
            f"{path}: {len(empty)} dendritic points, from line {points[empty[0]].line}, have "
            "radius 0 and take their neighbour's",
            stacklevel=2,
        )
    return points


def _soma_area(path: Path, soma: Any) -> float:
    places = soma.points.astype(float)
    reach = np.linalg.norm(places - places.mean(axis=0), axis=1).mean()
    # Points that come back to their start trace the soma's outline, and not its axis.
    outline = len(places) > 3 and np.linalg.norm(places[0] - places[-1]) < 1.5 * reach
    area = 4 * math.pi * reach**2 if outline else float(soma.surface)
    if not 10 <= area <= 1e5:
        raise ValueError(f"{path}: the soma has an area of {area:.3g} µm²; is the file in µm?")
    return area
