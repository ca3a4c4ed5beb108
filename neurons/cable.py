"""Many multicompartment cells in one Brian2 NeuronGroup."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from brian2 import (
    Equations,
    Function,
    NetworkOperation,
    NeuronGroup,
    Quantity,
    get_device,
    linked_var,
    mV,
    second,
)
from brian2.core.variables import Variables
from brian2.devices.device import RuntimeDevice

from neurons import channels, solver
from neurons.compartments import Compartments
from neurons.pyramidal import PyramidalCell
from plasticity._fields import measure, whole

DISTANCE = measure("um", least=0)
_SPIKE = "{} > -20*mV"
_EQUATIONS = """
v : volt
I : amp
m : 1
h : 1
n : 1
capacitance : farad (constant)
g_leak : siemens (constant)
g_sodium : siemens (constant)
g_potassium : siemens (constant)
cable_diagonal : siemens
cable_right : amp
gate_steps : 1
gates_due : boolean (shared)
"""
#: The names in every compartment, as synapses see them.
VARIABLES = frozenset(
    [*Equations(_EQUATIONS).names, "g_syn", "v_soma", "lastspike", "not_refractory"]
    + [f"gate_{gate}_size" for gate in "mhn"]
)
_SOMAS = """
v : volt (linked)
cable_diagonal : siemens (linked)
cable_right : amp (linked)
g_clamp : siemens
v_clamp : volt
spike_count : integer
"""


def _conduct(conductance: str, reversal: str) -> str:
    return f"cable_diagonal += {conductance}\ncable_right += {conductance}*({reversal})\n"


class CableGroup(NeuronGroup):
    """Copies of a cell, at rest, with the cable equation solved by backward Euler.

    The group's elements are compartments, with the cell running fastest; `index` finds one.
    Each has a voltage ``v``, an injected current ``I`` and the synaptic `conductances`.
    Select Brian2's device first: the group is fast in standalone mode and slow at runtime.

    Parameters
    ----------
    cell
        What to copy.
    cells
        How many copies.
    conductances
        The name and reversal potential of each synaptic conductance; by default ``g_syn`` at 0 mV.
    model
        More Brian2 equations for every compartment, such as the decay of a conductance.
    relay_spikes
        Let every compartment emit its soma's spikes, for rules that act on postsynaptic spikes.
    dt, name
        As for `brian2.NeuronGroup`.

    Attributes
    ----------
    somas : brian2.NeuronGroup
        One element a cell, which spikes when ``v`` rises through −20 mV. Its ``g_clamp`` and
        ``v_clamp`` are a voltage clamp, and ``spike_count`` counts the spikes outside it.

    Examples
    --------
    >>> from brian2 import um
    >>> group = CableGroup(PyramidalCell(), cells=3)
    >>> round(float(group.v[group.index(2, 200 * um)] / mV), 1)
    -70.2
    """

    add_to_magic_network = True

    def __init__(
        self,
        cell: PyramidalCell | Compartments,
        cells: int = 1,
        *,
        conductances: Mapping[str, Quantity] | None = None,
        model: str = "",
        relay_spikes: bool = False,
        dt: Quantity | None = None,
        name: str = "cable*",
    ) -> None:
        self.compartments = tree = cell if isinstance(cell, Compartments) else cell.compartments
        self.cells = cells = whole(1).check("cells", cells)
        reversals = {
            key: measure("mV").check(f"the reversal potential of {key}", value)
            for key, value in ({"g_syn": 0 * mV} if conductances is None else conductances).items()
        }
        equations = Equations(_EQUATIONS) + Equations(model)
        for key in sorted(reversals.keys() - equations.names):
            equations += Equations(f"{key} : siemens")
        spiking = {}
        if relay_spikes:
            equations += Equations("v_soma : volt (linked)")
            spiking = dict.fromkeys(("threshold", "refractory"), _SPIKE.format("v_soma"))
        self.somas: Any = None
        self._gate_loops: dict[str, int] = {}
        super().__init__(
            len(tree) * cells,
            equations,
            method=("exact", "exponential_euler", "euler", "heun"),
            dt=dt,
            name=name,
            namespace=channels.functions(),
            **spiking,
        )
        if relay_spikes:
            self.v_soma = linked_var(self, "v", index=np.tile(np.arange(cells), len(tree)))
        constants = {
            "capacitance": tree.capacitance,
            "g_leak": tree.leak,
            "g_sodium": tree.sodium,
            "g_potassium": tree.potassium,
        }
        state = constants | solver.resting_state(tree)
        self.set_states({key: np.repeat(row, cells) for key, row in state.items()}, units=False)
        self.gate_steps = 1
        self._add_membrane(reversals)
        self._add_somas()
        self._add_solver()

    def index(self, cell: Any, distance: Quantity | None = None) -> Any:
        """The element of a cell, or of each of several, at a distance along the apical trunk.

        Without a distance it is the soma.
        """
        numbers = np.asarray(cell)
        if numbers.dtype.kind not in "iu" or np.any((numbers < 0) | (numbers >= self.cells)):
            raise ValueError(f"cell must be from 0 to {self.cells - 1}, but got {cell}")
        metres = 0.0 if distance is None else float(DISTANCE.check("distance", distance))
        return self.compartments.on_trunk(metres) * self.cells + numbers

    def _add_membrane(self, reversals: Mapping[str, Quantity]) -> None:
        """Advance the gates, and fill in the membrane's part of the backward-Euler system."""
        tree = self.compartments

        def run(code: str, order: int, name: str) -> Any:
            return self.run_regularly(
                code, when="groups", order=self.order + order, name=f"{self.name}_{name}"
            )

        # A short loop for each gate, because a CPU overlaps more of a short loop's turns.
        for gate, density in {"m": tree.sodium, "h": tree.sodium, "n": tree.potassium}.items():
            runner = run(f"{gate} += {gate}_change({gate}, v, gate_steps*dt)", 1, f"gate_{gate}")
            self._shorten(runner, density, when_due=True)
        run(
            "cable_diagonal = capacitance/dt\ncable_right = capacitance/dt*v + I\n"
            + _conduct("g_leak", f"{channels.E_LEAK}*mV")
            + _conduct(channels.SODIUM, f"{channels.E_SODIUM}*mV")
            + "".join(_conduct(key, f"{float(value)}*volt") for key, value in reversals.items()),
            2,
            "membrane",
        )
        potassium = _conduct(channels.POTASSIUM, f"{channels.E_POTASSIUM}*mV")
        self._shorten(run(potassium, 3, "potassium"), tree.potassium, when_due=False)

    def _shorten(self, runner: Any, density: np.ndarray, when_due: bool) -> None:
        """Stop a standalone loop after the last compartment with a channel.

        A subgroup would do the same through an index array, which does not vectorise.
        """
        if isinstance(get_device(), RuntimeDevice):
            return
        size = int(np.max(np.flatnonzero(density), initial=0) + 1) * self.cells
        runner.variables = Variables(runner)
        if when_due:
            name = f"{runner.name.removeprefix(self.name)[1:]}_size"
            self.variables.add_array(name, size=1, dtype=np.int32, scalar=True, values=size)
            runner.variables.add_reference("N", self, name)
            self._gate_loops[name] = size
        else:
            runner.variables.add_constant("N", size)

    def _add_somas(self) -> None:
        self.somas = somas = NeuronGroup(
            self.cells,
            _SOMAS,
            threshold=_SPIKE.format("v"),
            refractory=_SPIKE.format("v"),
            reset="spike_count += int(g_clamp == 0*siemens)",
            clock=self.clock,
            namespace={},
            name=f"{self.name}_somas",
        )
        for key in ("v", "cable_diagonal", "cable_right"):
            setattr(somas, key, linked_var(self, key, index=np.arange(self.cells)))
        somas.run_regularly(_conduct("g_clamp", "v_clamp"), when="groups", order=self.order + 4)
        self.contained_objects.append(somas)

    def _add_solver(self) -> None:
        device, tree, cells = get_device(), self.compartments, self.cells
        names = {"v": "v", "diagonal": "cable_diagonal", "right": "cable_right"}
        variables = {key: self.variables[name] for key, name in names.items()}
        schedule = {"when": "groups", "order": self.order + 5, "name": f"{self.name}_solver"}
        if isinstance(device, RuntimeDevice):

            def solve() -> None:
                solver.hines(tree, *(x.get_value().reshape(-1, cells) for x in variables.values()))

            self.contained_objects.append(NetworkOperation(solve, clock=self.clock, **schedule))
            return
        function = Function(None, arg_units=[1, second], return_unit=1, stateless=False)
        variables["gate_steps"] = self.variables["gate_steps"]
        arrays = {key: device.get_array_name(variable) for key, variable in variables.items()}
        function.implementations.add_implementation("cpp", solver.hines_cpp(tree, cells, arrays))
        self.namespace["solve_cable"] = function
        sizes = (f"\n{name} = {size}*int(gates_due)" for name, size in self._gate_loops.items())
        self.run_regularly("gates_due = solve_cable(t/dt, dt) > 0" + "".join(sizes), **schedule)
