"""One step of the cable equation in NumPy, for runtime mode. `kernel` is the same step in C++."""

from collections.abc import Mapping, Sequence

import numpy as np

from neurons.channels import kinetics
from neurons.channels.kinetics import inside
from neurons.morphology.compartments import Compartments
from neurons.morphology.rest import conductances, inflow


def advance(
    cell: Compartments,
    arrays: Mapping[str, np.ndarray],
    synapses: Mapping[str, float],
    clamp: Sequence[np.ndarray],
    dt: float,
) -> None:
    """Advance the gates, the pools and the voltage, in place on arrays of compartments × cells.

    `synapses` are conductances with their reversal potentials, and `clamp` is the somas'
    conductance and voltage.
    """
    v, diagonal, right = (arrays[name] for name in ("v", "cable_diagonal", "cable_right"))
    largest = [arrays[f"g_{current.name}"] for current in cell.currents]
    read = ["v", *(inside(ion.name) for ion in cell.ions)]
    for current, conductance in zip(cell.currents, largest, strict=True):
        rows = np.flatnonzero(conductance.any(axis=1))
        for gate in current.gates if len(rows) else ():
            found = kinetics.run(gate.steps, {name: arrays[name][rows] for name in read})
            state = arrays[gate.name][rows]
            if gate.instant:
                change = found["steady"] - state
            else:
                change = (found["opening"] / found["total"] - state) * -np.expm1(
                    -found["total"] * dt
                )
            arrays[gate.name][rows] += np.where(np.isfinite(change), change, 0)
    opened = conductances(cell, dict(arrays), largest)
    for pool in cell.pools:
        levels, rows = arrays[inside(pool.ion)], pool.rows
        known = {"current": inflow(cell, pool.ion, v, opened)[rows], "concentration": levels[rows]}
        change = kinetics.run(pool.steps, known | {"area": cell.area[rows, None]})["change"]
        change = change * min(dt, pool.shortest_time)
        levels[rows] = np.maximum(levels[rows] + change, kinetics.LEAST_CONCENTRATION)
    opened += [(arrays[name], reversal) for name, reversal in synapses.items()]
    diagonal[:] = arrays["capacitance"] / dt + sum(conductance for conductance, _ in opened)
    right[:] = (
        arrays["capacitance"] / dt * v + arrays["I"] + sum(g * reversal for g, reversal in opened)
    )
    right += arrays.get("I_own", 0)
    diagonal[0] += clamp[0]
    right[0] += clamp[0] * clamp[1]
    hines(cell, v, diagonal, right)


def hines(cell: Compartments, v: np.ndarray, diagonal: np.ndarray, right: np.ndarray) -> None:
    """Hines' elimination, in place on arrays of compartments × cells."""
    edges = [(row, cell.parent[row], cell.axial[row]) for row in cell.outwards]
    for row, parent, axial in reversed(edges):
        share = axial / (diagonal[row] + axial)
        diagonal[parent] += share * diagonal[row]
        right[parent] += share * right[row]
    v[0] = right[0] / diagonal[0]
    for row, parent, axial in edges:
        v[row] = (right[row] + axial * v[parent]) / (diagonal[row] + axial)
