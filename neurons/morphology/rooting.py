"""Making one tree of a file's points, which hangs from the soma."""

import math
from pathlib import Path

from neurons.morphology.points import AXON, SOMA, Points, tally, tell, where
from neurons.morphology.soma import Body

NEAR = 15  # µm from the soma's surface, within which a neurite is taken to start on it
_MOST_LOOSE = 0.1  # of the dendrites' length


def rooted(path: Path, points: Points, soma: Body) -> Points:
    """The points that the soma reaches: its own first, and then parents before children."""
    pieces = _pieces(path, points)
    neighbours: dict[int, list[int]] = {key: [] for key in points}
    for key, point in points.items():
        if point.parent in points:
            neighbours[key].append(point.parent)
            neighbours[point.parent].append(key)
    tree = {key: x._replace(parent=None) for key, x in points.items() if x.kind == SOMA}
    order, loose, joined = list(tree), [], []
    for piece in pieces:
        if any(key in tree for key in piece if points[key].kind == SOMA):
            continue
        ends = [key for key in piece if len(neighbours[key]) < 2 or key == piece[0]]
        start = min(ends, key=lambda key: soma.gap(points[key].place))
        whole = points[piece[0]].parent is None
        if whole and len(piece) > 1 and soma.gap(points[start].place) <= NEAR:
            neighbours[order[0]].append(start)
            joined.append(start)
        else:
            loose += piece
    for key in order:
        for other in neighbours[key]:
            if other not in tree:
                point = points[other]
                tree[other] = point if point.parent == key else point._replace(parent=key)
                order.append(other)
            elif other != tree[key].parent and points[key].kind != SOMA:
                stray = max(_soma_above(tree, key), _soma_above(tree, other), key=order.index)
                raise ValueError(
                    f"{path}, {where(points, stray)}: Found a soma point that only a neurite "
                    "joins to the rest of the soma"
                )
    if joined:
        tell(
            path,
            "neurites with no parent that start beside the soma are joined to it "
            + tally(points, joined),
        )
    if loose:
        _report_loose(path, points, loose)
    return tree


def _soma_above(tree: Points, key: int) -> int:
    while (parent := tree[key].parent) is not None:
        key = parent
    return key


def _pieces(path: Path, points: Points) -> list[list[int]]:
    """The connected pieces, each with its root first. Loops and lost parents are refused."""
    children: dict[int | None, list[int]] = {}
    for key, point in points.items():
        # A piece of axon whose parent is lost is only loose, as in the Allen Institute's files.
        root = point.kind == AXON and point.parent not in points
        children.setdefault(None if root else point.parent, []).append(key)
    pieces = [[key] for key in children.get(None, [])]
    for piece in pieces:
        for key in piece:
            piece += children.get(key, [])
    reached = {key for piece in pieces for key in piece}
    if len(reached) == len(points):
        return pieces
    key, seen = next(key for key in points if key not in reached), set()
    while (parent := points[key].parent) in points and key not in seen:
        seen.add(key)
        key = parent
    cause = "its parents form a loop" if key in seen else f"its parent {parent} is not in the file"
    raise ValueError(
        f"{path}, {where(points, key)}: point {key} is not connected to the soma: {cause}"
    )


def _report_loose(path: Path, points: Points, loose: list[int]) -> None:
    lengths = {
        key: math.dist(point.place, points[point.parent].place)
        for key, point in points.items()
        if point.kind not in (SOMA, AXON) and point.parent in points
    }
    lost = sum(lengths.get(key, 0) for key in loose)
    if lost > _MOST_LOOSE * sum(lengths.values()):
        key = next(key for key in loose if points[key].kind != AXON)
        raise ValueError(
            f"{path}, {where(points, key)}: point {key} is not connected to the soma, nor is "
            f"{lost / sum(lengths.values()):.0%} of the dendrites' length"
        )
    only_axon = all(points[key].kind == AXON for key in loose)
    tell(
        path,
        f"points that are not connected to the soma are left out {tally(points, loose)}; "
        + ("all are axon" if only_axon else f"they hold {lost:.0f} µm of dendrite"),
    )
