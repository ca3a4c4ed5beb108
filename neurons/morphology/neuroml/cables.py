"""Cables divided into compartments as NEURON divides its sections."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from neurons.morphology.neuroml.segments import Segments

_AT_END = 1e-9  # of a cable's length


@dataclass
class Node:
    """A compartment's centre, or the end of a cable, which has no length."""

    parent: int
    resistance: float  # to the parent
    path: float  # from the start of the root segment
    length: float
    position: Any
    segment: int  # in which it lies


@dataclass
class _Cable:
    start: int  # the node that it hangs on
    first: int  # the node of its first compartment, which the others and its end follow
    divisions: int
    length: float

    def compartment(self, along: float) -> int:
        """The node of the compartment that holds a point."""
        place = int(along / self.length * self.divisions + _AT_END)
        return self.first + min(place, self.divisions - 1)

    def joint(self, along: float) -> int:
        """The node on which a child hangs."""
        if along <= _AT_END * self.length:
            return self.start
        at_end = along >= (1 - _AT_END) * self.length
        return self.first + self.divisions if at_end else self.compartment(along)


class Division:
    """The `nodes` of a tree, each after its parent, and the pieces of membrane that they own.

    A piece is the part of one segment within one compartment. For each segment, `holder` is the
    node with its middle, and `extent` the path length to its two ends.
    """

    def __init__(self, segments: Segments, resistivity: np.ndarray) -> None:
        self._segments, self._resistivity = segments, resistivity
        self._length = np.linalg.norm((segments.distal - segments.proximal)[:, :3], axis=1)
        self._along = np.zeros(len(segments))
        self._cables: dict[int, _Cable] = {}
        self.nodes = [Node(-1, 0.0, 0.0, 0.0, segments.proximal[0, :3], 0)]
        self.holder = np.zeros(len(segments), int)
        self.extent = np.zeros((len(segments), 2))
        pieces = [self._add(own, divisions) for own, divisions in segments.cables]
        self._node, self._segment, self._area = map(np.concatenate, zip(*pieces, strict=True))
        self.area = self.total(np.ones(len(segments)))

    def total(self, per_area: np.ndarray) -> np.ndarray:
        """For each node, the sum over its membrane of something that each segment has per area."""
        return np.bincount(self._node, self._area * per_area[self._segment], len(self.nodes))

    def _add(self, own: np.ndarray, divisions: int) -> tuple[np.ndarray, ...]:
        segments, length = self._segments, self._length[own]
        near, far = segments.proximal[own], segments.distal[own]
        if not length.any() or (own[0] == 0 and (near[0] == far[0]).all()):
            # A sphere becomes the cylinder of the same area that is as long as it is wide.
            self._length[own[0]] = length[0] = near[0, 3] = far[0, 3]
        edges = np.concatenate([[0], np.cumsum(length)])
        start = 0
        if (parent := segments.parent[own[0]]) >= 0:
            along = self._along[parent] + segments.fraction[own[0]] * self._length[parent]
            start = self._cables[parent].joint(along)
        cable = _Cable(start, len(self.nodes), divisions, edges[-1])
        self._cables |= dict.fromkeys(own.tolist(), cable)
        self._along[own] = edges[:-1]
        self.holder[own] = [cable.compartment(x) for x in edges[:-1] + length / 2]
        origin = self.nodes[start].path
        self.extent[own] = origin + np.column_stack([edges[:-1], edges[1:]])

        def locate(places: np.ndarray) -> np.ndarray:
            return np.minimum(
                np.searchsorted(edges, places, "right") - 1, np.flatnonzero(length)[-1]
            )

        def point(places: np.ndarray, k: np.ndarray) -> np.ndarray:
            return near[k] + (far[k] - near[k]) * ((places - edges[k]) / length[k])[:, None]

        # Cut at every segment's end and every half compartment, so that each piece is a frustum.
        halves = np.linspace(0, edges[-1], 2 * divisions + 1)
        cuts = np.union1d(edges, halves)
        k, half = locate(cuts[:-1]), np.searchsorted(halves, cuts[:-1], "right") - 1
        left, right = (point(x, k)[:, 3] / 2 for x in (cuts[:-1], cuts[1:]))
        area = np.pi * (left + right) * np.hypot(np.diff(cuts), left - right)
        ohms = self._resistivity[own[k]] * np.diff(cuts) / (np.pi * left * right)
        resistance = np.bincount((half + 1) // 2, ohms, divisions + 1)

        places = np.append(halves[1::2], edges[-1])
        holding = locate(places)
        for j, position in enumerate(point(places, holding)[:, :3]):
            above = cable.first + j - 1 if j else start
            size = edges[-1] / divisions * (j < divisions)
            path, segment = origin + places[j], own[holding[j]]
            self.nodes.append(Node(above, resistance[j], path, size, position, segment))
        # A step in diameter within a cable is a ring of membrane.
        flat = length == 0
        rings = np.pi / 4 * abs(near[flat, 3] ** 2 - far[flat, 3] ** 2)
        return (
            np.append(cable.first + half // 2, self.holder[own[flat]]),
            np.append(own[k], own[flat]),
            np.append(area, rings),
        )
