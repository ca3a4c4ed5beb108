"""The area of a soma, however it is drawn. No rule depends on the order or root of its points."""

import math
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from neurons.morphology.points import SOMA, Points, tell

_WIDEST = 200  # µm
_MOST_POINTS = 20_000


class Body(NamedTuple):
    """A soma, in µm."""

    area: float
    centre: np.ndarray
    balls: np.ndarray  # rows of x, y, z and radius, which together fill it

    def gap(self, place: tuple[float, ...]) -> float:
        """How far a place is outside the soma."""
        return float((np.linalg.norm(self.balls[:, :3] - place, axis=1) - self.balls[:, 3]).min())


def measure_soma(path: Path, points: Points) -> Body:
    """The soma of a file's points of type 1."""
    own = {key: point for key, point in points.items() if point.kind == SOMA}
    if not own:
        raise ValueError(f"{path} has no soma: a point of type 1, or a CellBody outline")
    if len(own) > _MOST_POINTS:
        raise ValueError(f"{path} has over {_MOST_POINTS:,} soma points, which is the limit")
    rows = {key: row for row, key in enumerate(own)}
    joined = [(rows[key], rows[x.parent]) for key, x in own.items() if x.parent in rows]
    edges = np.array(joined, int).reshape(-1, 2)
    places = np.array([point.place for point in own.values()])
    radii = np.array([point.radius for point in own.values()])
    if (width := np.ptp(places, axis=0).max()) > _WIDEST:
        raise ValueError(
            f"{path}: its soma points lie {width:.0f} µm apart; is the file one cell, and in µm?"
        )
    labels = np.array([point.outline for point in own.values()])
    if outlines := _outlines(places, radii, edges, labels):
        area = _area_within(path, outlines)
        balls = np.array([[*x.mean(axis=0), _mean_radius(x)] for x in outlines])
    else:
        area, balls = _area_along(path, places, radii, edges), np.column_stack([places, radii])
    if not 10 <= area <= 1e5:
        raise ValueError(f"{path}: the soma has an area of {area:.3g} µm²; is the file in µm?")
    return Body(area, balls[:, :3].mean(axis=0), balls)


def frusta(lengths: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
    """The side areas of truncated cones, from their radii."""
    return math.pi * (near + far) * np.hypot(lengths, near - far)


def _sphere(radius: float) -> float:
    return float(4 * math.pi * radius**2)


def _mean_radius(places: np.ndarray) -> float:
    return float(np.linalg.norm(places - places.mean(axis=0), axis=1).mean())


def _axes(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spread of points along their principal axes, widest first, and those axes."""
    return np.linalg.svd(places - places.mean(axis=0), full_matrices=False)[1:]


def _straight(places: np.ndarray) -> bool:
    spread = _axes(places)[0]
    return len(places) < 3 or spread[1] <= 0.1 * spread[0]


def _parts(count: int, edges: np.ndarray) -> np.ndarray:
    """The number of each point's connected part."""
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), (count, count))
    return connected_components(graph, directed=False)[1]


def _joined(path: Path, places: np.ndarray, radii: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The edges, with the shortest that make one soma of parts that touch."""
    while (parts := _parts(len(places), edges)).any():
        inner, outer = np.flatnonzero(parts == 0), np.flatnonzero(parts)
        gaps, nearest = KDTree(places[inner]).query(places[outer])
        edge = [inner[nearest[gaps.argmin()]], outer[gaps.argmin()]]
        if gaps.min() > radii[edge].sum() or parts.max() > 100:
            raise ValueError(
                f"{path}: its soma is in {parts.max() + 1} separate parts; is the file one cell?"
            )
        edges = np.vstack([edges, edge])
    return edges


def _outlines(
    places: np.ndarray, radii: np.ndarray, edges: np.ndarray, labels: np.ndarray
) -> list[np.ndarray]:
    """The outlines that the points trace, or none if they trace the soma's axis."""
    if _straight(places):
        return []
    if labels.max() > 1:
        return [places[labels == label] for label in np.unique(labels)]
    degrees, reach = np.bincount(edges.ravel(), minlength=len(places)), _mean_radius(places)
    ends = places[degrees == 1]
    chain = len(places) > 3 and len(ends) == 2 and len(edges) == len(places) - 1
    closed = chain and np.linalg.norm(ends[0] - ends[1]) < 1.5 * reach
    # On an outline, a point's radius is only the width of the tracer's pen.
    thin = np.median(radii) <= min(1, reach / 4)
    if not (closed or thin or labels.any()):
        return []
    parts = _parts(len(places), edges)
    apart = (places[parts == part] for part in range(parts.max() + 1))
    if parts.any() and not any(map(_straight, apart)):
        return [places[parts == part] for part in range(parts.max() + 1)]
    # Some programs hang the outline on a point in its middle.
    rim = np.linalg.norm(places - places.mean(axis=0), axis=1) > reach / 4
    if (~rim).sum() == 1:
        places = places[rim]
    return _slices(places) or [places]


def _slices(places: np.ndarray) -> list[np.ndarray]:
    """The outlines in several planes of focus, if that is what the points are."""
    for levels in places.round(2).T[::-1]:
        counts = Counter(levels.tolist())
        if not 1 < len(counts) <= 1000 or sum(n >= 4 for n in counts.values()) < 2:
            continue
        slices = [places[levels == level] for level in counts]
        wide = [x for x in slices if len(x) > 1]  # a single point can close either end
        if len(slices) - len(wide) > 2 or any(map(_straight, wide)):
            continue
        # The arcs of one outline that drifts in depth lie side by side, and not above each other.
        widest = max(wide, key=_mean_radius)
        aside = np.array([x.mean(axis=0) - widest.mean(axis=0) for x in wide]) @ _axes(widest)[1].T
        if np.hypot(*aside.T[:2]).max() < 0.75 * _mean_radius(widest):
            return slices
    return []


def _area_within(path: Path, outlines: list[np.ndarray]) -> float:
    widest = max(outlines, key=_mean_radius)
    area = _sphere(radius := _mean_radius(widest))
    if len(outlines) == 1:
        return area
    centres = np.array([outline.mean(axis=0) for outline in outlines])
    normal = _axes(widest)[1][-1]
    heights, radii = centres @ normal, np.array(list(map(_mean_radius, outlines)))
    aside = np.linalg.norm(np.cross(centres - widest.mean(axis=0), normal), axis=1)
    if (aside > 2 * (radii + radius)).any():
        raise ValueError(f"{path}: the outlines of its soma lie side by side; is it one cell?")
    taken = "the sphere of the widest"
    # Outlines that span less than a radius in depth do not show where the soma ends.
    if np.ptp(heights) >= radius:
        order = np.lexsort((radii, heights))
        heights, radii = heights[order], radii[order]
        caps = math.pi * (radii[0] ** 2 + radii[-1] ** 2)
        area, taken = frusta(np.diff(heights), radii[:-1], radii[1:]).sum() + caps, "a closed stack"
    tell(path, f"the soma's {len(outlines)} outlines are taken as {taken}, of {area:.0f} µm²")
    return float(area)


def _area_along(path: Path, places: np.ndarray, radii: np.ndarray, edges: np.ndarray) -> float:
    radius = radii.max()
    if np.ptp(places, axis=0).max() < 1e-3:
        return _sphere(radius)
    edges = _joined(path, places, radii, edges)
    if _straight(places):
        along = places @ _axes(places)[1][0]
        order = np.argsort(along, kind="stable")
        # NeuroMorpho.Org writes a sphere as its centre and two poles.
        poles = len(places) == 3 and np.allclose(np.diff(along[order]), radius, rtol=0.02)
        if poles and (np.isclose(radii, radius, rtol=0.02) | (radii == 0)).all():
            return _sphere(radii[order[1]] or radius)
        # A stack that doubles back is still one row of discs.
        drawn = abs(np.diff(along[edges], axis=1)).sum()
        if drawn > 1.05 * np.ptp(along):
            edges = np.column_stack([order[:-1], order[1:]])
    lengths = np.linalg.norm(places[edges[:, 0]] - places[edges[:, 1]], axis=1)
    if lengths.sum() <= radius:
        tell(path, f"the soma's points lie within its radius of {radius:g} µm, so it is a sphere")
        return _sphere(radius)
    return float(frusta(lengths, *radii[edges].T).sum())
