"""Finding the compartments at a place on a cell. Distances are in metres."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

DENDRITES = ("trunk", "apical", "basal")
PLACEMENTS = ("trunk", "branches", "basal")
_USUAL = 200e-6
_PATHS = {"trunk": "apical trunk", "basal": "longest basal dendrite"}


class Tree(Protocol):
    """The part of `Compartments` that says where things are."""

    @property
    def parent(self) -> np.ndarray: ...
    @property
    def region(self) -> np.ndarray: ...
    @property
    def distance(self) -> np.ndarray: ...
    @property
    def length(self) -> np.ndarray: ...
    @property
    def capacitance(self) -> np.ndarray: ...
    @property
    def rows_by_id(self) -> Mapping[int, int]: ...


def find_rows(
    tree: Tree, *, distance: float | None, placement: str, site: int | None
) -> np.ndarray:
    """The compartments at a distance, or at a site: the id of a point in the cell's file.

    With neither, those at the `usual_distance`.
    """
    _check(placement)
    if site is not None:
        if distance is not None:
            raise ValueError("give either site or distance, since each names a place")
        return np.array([_at_site(tree, site)])
    if distance is None:
        distance = usual_distance(tree, placement)
    if not distance >= 0:
        raise ValueError(f"distance must be at least 0 um, but got {distance * 1e6:g} um")
    if placement == "branches":
        return _on_branches(tree, distance)
    return np.array([_on_path(tree, distance, placement)])


def usual_distance(tree: Tree, placement: str) -> float:
    """200 µm, or halfway along a shorter dendrite, or 0, the soma, on a cell without one."""
    _check(placement)
    if length := reach(tree, placement):
        return _USUAL if length > _USUAL + 1e-12 else round(length / 2, 6)
    # A basal place is never the default, so its absence is left for `find_rows` to report.
    return _USUAL if placement == "basal" and len(tree.parent) > 1 else 0.0


def reach(tree: Tree, placement: str) -> float:
    """The distance to the farthest tip that a placement can use."""
    return float(max(_ends(tree)[_candidates(tree, placement)], default=0.0))


def _check(placement: str) -> None:
    if placement not in PLACEMENTS:
        raise ValueError(f"placement must be 'trunk', 'branches' or 'basal', but got {placement!r}")


def _ends(tree: Tree) -> np.ndarray:
    return tree.distance + tree.length / 2


def _candidates(tree: Tree, placement: str) -> np.ndarray:
    """The compartments with a membrane and a known distance among which a placement chooses."""
    usable = np.isin(tree.region, DENDRITES) & (tree.capacitance > 0) & np.isfinite(tree.distance)
    rows = np.flatnonzero(usable & ((tree.region == placement) | (placement == "branches")))
    if placement != "basal" or not len(rows):
        return rows
    path = [rows[np.argmax(_ends(tree)[rows])]]
    while path[-1] > 0:
        path.append(tree.parent[path[-1]])
    return np.array([row for row in reversed(path) if usable[row]])


def _regions(tree: Tree) -> str:
    return f"its regions are {', '.join(np.unique(tree.region))}"


def _on_path(tree: Tree, distance: float, placement: str) -> int:
    if distance == 0:
        return 0
    rows, tip = _candidates(tree, placement), reach(tree, placement)
    if not len(rows):
        lacks = "apical trunk" if placement == "trunk" else "basal dendrite"
        raise ValueError(
            f"this cell has no {lacks} for a place at {distance * 1e6:g} um ({_regions(tree)}); "
            "distance 0 is the soma"
        )
    if distance > tip + 1e-12:
        raise ValueError(
            f"distance must be at most {int(tip * 1e6 + 1e-6)} um, the tip of this cell's "
            f"{_PATHS[placement]}, but got {distance * 1e6:g} um"
        )
    gaps = abs(tree.distance[rows] - distance)
    # Rounding gives the border of two basal compartments to the one nearer the soma.
    return int(rows[np.argmin(gaps.round(12) if placement == "basal" else gaps)])


def _on_branches(tree: Tree, distance: float) -> np.ndarray:
    dendrite = np.isin(tree.region, DENDRITES) & (tree.capacitance > 0)
    if distance == 0 and not dendrite.any():
        return np.array([0])
    if np.isnan(tree.distance[dendrite]).any() or not tree.length[dendrite].all():
        raise ValueError(
            "placement on all branches needs a morphology with the place and length of each; "
            "the built-in cell lumps its branches"
        )
    beyond = np.round((distance - tree.distance + tree.length / 2)[dendrite], 12)
    rows = np.flatnonzero(dendrite)[(beyond >= 0) & (beyond < tree.length[dendrite])]
    if not len(rows):
        tip = reach(tree, "branches")
        has = f"the longest ends at {tip * 1e6:.0f} um" if tip else _regions(tree)
        raise ValueError(f"no dendrite of this cell reaches {distance * 1e6:g} um; {has}")
    return rows


def _at_site(tree: Tree, site: int) -> int:
    known = tree.rows_by_id
    if not known:
        raise ValueError("this cell has no numbered sites, so give a distance")
    if site not in known:
        nearest = min(known, key=lambda other: abs(other - site))
        raise ValueError(
            f"this cell has no site {site}: it has {len(known):,}, with ids from {min(known)} to "
            f"{max(known)}, of which the nearest is {nearest}"
        )
    row = known[site]
    # A branch point has no membrane, so the compartment that ends there stands for it.
    while row > 0 and tree.capacitance[row] == 0:
        row = tree.parent[row]
    return int(row)
