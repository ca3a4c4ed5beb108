"""A `brian2.Morphology` as compartments, which are those that it has already."""

from typing import Any

import numpy as np
from brian2 import Morphology, Soma

from neurons.morphology.compartments import Compartments

# A section's region by a word in its type or name. A plain dendrite gets its region later.
_WORDS = {
    "soma": "soma", "axon": "axon", "trunk": "trunk", "apic": "apical", "tuft": "apical",
    "oblique": "apical", "basal": "basal", "dend": "dendrite",
}  # fmt: skip
_COLUMNS = ("parent", "region", "distance", "axial", "length", "area", "position")


def from_sections(root: Morphology, resistivity: float, capacitance: float) -> Compartments:
    """The compartments, in SI units. Their ids are Brian2's indices, and the first is the soma."""
    rows: list[tuple[Any, ...]] = []
    numbered: list[int] = []
    # Each section comes with its parent's last row, region, end, and the resistance to that end.
    pending = [(root, "", -1, "dendrite", 0.0, 0.0)]
    while pending:
        section, name, row, inherited, start, carried = pending.pop()
        region, ball = _region(section, name, inherited), isinstance(section, Soma)
        if ball and section is not root:
            raise ValueError("the Soma must be the root of a cell's shape, and the only one")
        areas, lengths = np.asarray(section.area), np.asarray(section.length) * (not ball)
        if not (np.isfinite(areas) & (areas > 0) & (ball | (lengths > 0))).all():
            raise ValueError(
                f"each compartment of {name or 'the root'} needs a length and a diameter above 0"
            )
        near, far = (resistivity / np.asarray(x) for x in (section.r_length_1, section.r_length_2))
        places = np.full((section.n, 3), np.nan)
        if section.x_ is not None:
            places = np.column_stack([section.x_, section.y_, section.z_])
        for area, length, before, after, place in zip(
            areas, lengths, near, far, places, strict=True
        ):
            if row < 0:
                rows.append((-1, "soma", 0.0, 0.0, length, area, place))
                start = length / 2
            else:
                axial = 1 / (carried + before)
                rows.append((row, region, start + length / 2, axial, length, area, place))
                start += length
            row, carried = len(rows) - 1, 0.0 if ball else after
            numbered.append(row)
        children = list(section.children)
        if len(children) > 1 and not ball:
            end = [section.end_x_, section.end_y_, section.end_z_]
            place = np.full(3, np.nan) if end[0] is None else np.array(end)[:, -1]
            rows.append((row, region, start, 1 / carried, 0.0, 0.0, place))
            row, carried = len(rows) - 1, 0.0
        passed = {"soma": "dendrite", "trunk": "apical"}.get(region, region)
        pending += [
            (child, section.children.name(child), row, passed, start, carried)
            for child in reversed(children)
        ]
    columns: dict[str, Any] = dict(
        zip(_COLUMNS, map(np.array, zip(*rows, strict=True)), strict=True)
    )
    ends = columns["distance"] + columns["length"] / 2
    columns["region"] = _with_trunk(columns["region"], columns["parent"], ends)
    if np.isnan(columns["position"]).any():
        del columns["position"]
    return Compartments(
        **columns, capacitance=capacitance * columns["area"], rows_by_id=dict(enumerate(numbered))
    )


def _region(section: Morphology, name: str, inherited: str) -> str:
    labels = (str(section.type or "").lower(), name.lower())
    said = (region for label in labels for word, region in _WORDS.items() if word in label)
    return next((region for region in said if region != "dendrite"), None) or (
        "dendrite" if inherited == "axon" and "dend" in " ".join(labels) else inherited
    )


def _with_trunk(named: np.ndarray, parent: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Make the longest apical path the trunk, and plain dendrites apical if they leave it."""
    region = named.astype("U8")
    region[named == "trunk"] = "apical"
    for kind in ("trunk", "apical", "dendrite"):
        if len(rows := np.flatnonzero(named == kind)):
            row = rows[np.argmax(ends[rows])]
            while row > 0:
                if named[row] not in ("soma", "axon"):
                    region[row] = "trunk"
                row = parent[row]
            break
    for row in np.flatnonzero(region == "dendrite"):
        region[row] = "apical" if region[parent[row]] in ("trunk", "apical") else "basal"
    return region
