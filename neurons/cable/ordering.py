"""The order in which Hines' elimination takes the compartments of a single cell.

Each compartment has to wait for those beyond it, which takes a CPU far longer than the arithmetic.
So the tree is hung from its middle, which halves the longest path, and work on the short branches
is spread along that path, to fill the waits.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from neurons.morphology.compartments import Compartments

_LEAST_OVERLAP = 4  # compartments in work at once, below which a CPU would be idle


class Ordering(NamedTuple):
    """The root, and each other compartment with its parent and coupling, from the tips inwards."""

    root: int
    rows: np.ndarray
    parents: np.ndarray
    axial: np.ndarray


def _middle(tree: sparse.csr_array) -> int:
    """The compartment halfway along the longest path."""
    end = breadth_first_order(tree, 0, directed=False, return_predecessors=False)[-1]
    order, parents = breadth_first_order(tree, end, directed=False)
    path = [order[-1]]
    while path[-1] != end:
        path.append(parents[path[-1]])
    return int(path[len(path) // 2])


def elimination_order(cell: Compartments) -> Ordering:
    """By Hu's rule: of the compartments that are ready, always take those furthest out."""
    size = len(cell)
    edges = sparse.coo_array((np.ones(size - 1), (range(1, size), cell.parent[1:])), (size, size))
    root = _middle(tree := edges.tocsr())
    outwards, parents = breadth_first_order(tree, root, directed=False)
    depth = np.zeros(size, int)
    for row in outwards[1:]:
        depth[row] = depth[parents[row]] + 1
    waiting = np.bincount(parents[outwards[1:]], minlength=size)
    at_once = max(_LEAST_OVERLAP, math.ceil(size / (depth.max() + 1)))
    ready = sorted((-depth[row], row) for row in outwards[1:] if not waiting[row])
    order: list[int] = []
    while ready:
        taken = [heapq.heappop(ready)[1] for _ in range(min(at_once, len(ready)))]
        order += taken
        for parent in parents[taken]:
            waiting[parent] -= 1
            if not waiting[parent] and parent != root:
                heapq.heappush(ready, (-depth[parent], parent))
    rows = np.array(order, int)
    # Where the tree was turned round, the coupling is stored with the other compartment.
    holders = np.where(cell.parent[rows] == parents[rows], rows, parents[rows])
    return Ordering(root, rows, parents[rows], cell.axial[holders])
