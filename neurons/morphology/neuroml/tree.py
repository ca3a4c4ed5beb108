"""The nodes of a divided morphology as compartments: rooted at the soma, and named by region."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from neurons.channels.kinetics import Current, Ion, Pool
from neurons.morphology.compartments import Compartments
from neurons.morphology.neuroml.cables import Division
from neurons.morphology.neuroml.segments import Segments

# For each region, the NeuroLex id of its group and the names of its groups or segments. A later
# one overrides an earlier one, so that a group such as "apical_dends_and_soma" does no harm.
_SIGNS = {
    "apical": (None, r"(?!.*(basal|non?_?apic|not_apic)).*apic.*"),
    "axon": ("GO:0030424", r"(seg\d+_)?(?!.*dend)axon.*"),
    "soma": ("GO:0043025", r"(seg\d+_)?soma(tic|_group|_?\d+)?"),
}


def _regions(segments: Segments) -> np.ndarray:
    region = np.full(len(segments), "basal", "U6")
    for name, (identifier, pattern) in _SIGNS.items():
        matches = re.compile(pattern, re.IGNORECASE).fullmatch
        region[[bool(matches(x[:200])) for x in segments.names]] = name
        for key, group in segments.groups.items():
            if matches(key[:200]) or (identifier and group.neuro_lex_id == identifier):
                region[segments.members(key)] = name
    if "soma" not in region:
        region[segments.cables[0][0]] = "soma"
    return region


class Tree:
    """A division seen from the soma's centre, without the ends at which nothing branches.

    `guessed` says that the file names no apical dendrite, and that the longest one stands in.
    """

    def __init__(self, segments: Segments, division: Division) -> None:
        self._segments, self._division = segments, division
        nodes = division.nodes
        self.path = np.array([node.path for node in nodes])
        self.segment = np.array([node.segment for node in nodes])
        self._length = np.array([node.length for node in nodes])
        self._region = _regions(segments)[self.segment]
        somatic = np.flatnonzero((self._region == "soma") & (self._length > 0))
        somatic = somatic if len(somatic) else np.array([1])  # the root's first compartment
        somatic = somatic[np.argsort(self.path[somatic], kind="stable")]
        summed = np.cumsum(division.area[somatic])
        self.soma = int(somatic[np.searchsorted(summed, summed[-1] * (0.5 + 1e-9))])
        self._region[self.soma] = "soma"
        self._walk()
        self._find_trunk()

    def _walk(self) -> None:
        nodes = self._division.nodes
        links: list[list[tuple[int, float]]] = [[] for _ in nodes]
        for k, node in enumerate(nodes[1:], 1):
            links[k].append((node.parent, node.resistance))
            links[node.parent].append((k, node.resistance))
        self._parent = np.full(len(nodes), -1)
        self._resistance, self._distance = np.zeros((2, len(nodes)))
        self._kept: list[int] = []
        waiting = [(self.soma, -1, -1, 0.0)]
        while waiting:
            k, before, parent, ohms = waiting.pop()
            if before >= 0:
                self._distance[k] = self._distance[before] + abs(self.path[k] - self.path[before])
            if self._length[k] or len(links[k]) > 2:
                self._kept.append(k)
                self._parent[k], self._resistance[k] = parent, ohms
                parent, ohms = k, 0.0
            waiting += [(x, k, parent, ohms + more) for x, more in links[k][::-1] if x != before]

    def _find_trunk(self) -> None:
        region, real = self._region, self._length > 0
        self._spread_apical()
        self.guessed = not (real & (region == "apical")).any() and "basal" in region[real]
        candidates = real & (region == ("basal" if self.guessed else "apical"))
        if not candidates.any():
            return
        k = int(np.argmax(np.where(candidates, self._distance + self._length / 2, -1)))
        while region[k] != "soma":
            region[k], k = "trunk", self._parent[k]
        self._spread_apical()

    def _spread_apical(self) -> None:
        """A dendrite that hangs on an apical one is apical too."""
        region = self._region
        for k in self._kept[1:]:
            above = self._parent[k]
            if region[k] == "basal" and region[above] in ("trunk", "apical"):
                region[k] = "apical"

    def compartments(
        self,
        capacitance: np.ndarray,
        currents: Sequence[Current],
        ions: Sequence[Ion],
        pools: Sequence[Pool],
        start: np.ndarray | None,
        **others: Any,
    ) -> Compartments:
        """The cell, given a membrane whose arrays have an entry for each node."""
        kept = np.array(self._kept[1:], int)
        # Sorting by the channels present, the commonest first, gives each channel long runs.
        absent = sorted((x.conductance[kept] == 0 for x in currents), key=lambda x: -x.sum())
        order = np.append(self.soma, kept[np.lexsort([*absent, self._length[kept] == 0])])
        row = np.full(len(self.path) + 1, -1)
        row[order] = np.arange(len(order))
        division = self._division
        return Compartments(
            **others,
            parent=row[self._parent[order]],
            region=self._region[order],
            distance=self._distance[order],
            axial=np.append(0, 1 / self._resistance[order[1:]]),
            capacitance=capacitance[order],
            length=self._length[order],
            area=division.area[order],
            position=np.array([division.nodes[k].position for k in order]),
            rows_by_id=dict(zip(self._segments.ids, row[division.holder].tolist(), strict=True)),
            currents=tuple(replace(x, conductance=x.conductance[order]) for x in currents),
            ions=tuple(replace(x, inside=x.inside[order], outside=x.outside[order]) for x in ions),
            pools=tuple(replace(x, rows=np.sort(row[x.rows])) for x in pools),
            start=None if start is None else start[order],
        )
