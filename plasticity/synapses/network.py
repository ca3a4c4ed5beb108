"""Checks of a user's groups, which give clear errors before Brian2 compiles anything."""

import ast
import gc
from collections.abc import Mapping
from typing import Any

from brian2 import PoissonGroup, SpatialNeuron, Synapses
from brian2.core.variables import ArrayVariable

from plasticity._code.parsing import Expression, fresh_name
from plasticity._names import unknown
from plasticity.synapses.blocks import Blocks

_BRIANS_OWN = ("lastspike", "not_refractory")


def whole_group(group: Any) -> Any:
    """The group of which this may be a part."""
    return getattr(group, "source", group)


def check_are_groups(source: Any, target: Any) -> None:
    """Raise unless both are Brian2 groups, and the source spikes."""
    if not hasattr(target, "variables"):
        raise ValueError(f"target must be a Brian2 group, but got {type(target).__name__}")
    if "spike" not in getattr(source, "events", ()):
        raise ValueError("source must be a Brian2 group that spikes; give it a threshold")


def _writable(target: Any) -> list[str]:
    return [
        name
        for name, variable in target.variables.items()
        if isinstance(variable, ArrayVariable)
        and not (name.startswith("_") or variable.constant or variable.read_only or variable.scalar)
    ]


def can_be_acted_on(target: Any) -> bool:
    """False for a group that only emits spikes, such as a spike generator."""
    if isinstance(whole_group(target), PoissonGroup):
        return False
    return "v" in target.variables or bool(set(_writable(target)).difference(_BRIANS_OWN))


def target_variable(target: Any, onto: str) -> Any:
    """The variable that the synapses are to act on."""
    writable = _writable(target)
    if onto in target.variables and onto not in writable:
        raise ValueError(
            f"onto={onto!r} must be a variable that each target neuron stores and can change"
        )
    if onto not in writable:
        raise ValueError(
            unknown(f"variable of {target.name}", onto, writable)
            + "; name the one to act on as onto, or pass onto=False to act on none"
        )
    return target.variables[onto]


def check_names(
    model: str, blocks: Blocks, source: Any, target: Any, renamed: Mapping[str, str]
) -> None:
    """Raise if a variable of the synapses has the name of one of the neurons'."""
    taken = {*source.variables, *target.variables}
    clashing = sorted(blocks.declared.keys() & taken)
    if not clashing:
        return
    group = source if clashing[0] in source.variables else target
    before = {new: old for old, new in renamed.items()}
    taken |= blocks.names
    offer = {before.get(name, name): fresh_name(f"{name}_syn", taken) for name in clashing}
    raise ValueError(
        f"{model} has a variable {clashing[0]!r}, and so has {group.name}; Brian2 cannot tell them "
        f"apart, so connect with rename={dict(renamed) | offer}"
    )


def check_spikes(model: str, blocks: Blocks, target: Any) -> None:
    """Raise if the blocks wait for postsynaptic spikes that will never come."""
    if not blocks.on_post:
        return
    needs = f"{model} learns from postsynaptic spikes"
    if "spike" not in getattr(target, "events", ()):
        raise ValueError(
            f"{needs}, and {target.name} has none; give it a threshold, or for a CableGroup pass "
            "relay_spikes=True"
        )
    cell = whole_group(target)
    place = _threshold_location(cell.events["spike"]) if isinstance(cell, SpatialNeuron) else None
    if place is not None and (target.start, target.stop) != (place, place + 1):
        raise ValueError(
            f"{needs}, which a SpatialNeuron emits only at its threshold_location; connect to that "
            "compartment, or use neurons.CableGroup(relay_spikes=True)"
        )


def _threshold_location(threshold: str) -> int | None:
    """The compartment that a condition such as ``v > 0*mV and i == 3`` is limited to."""
    for node in ast.walk(Expression(threshold).tree):
        match node:
            case ast.Compare(ast.Name("i"), [ast.Eq()], [ast.Constant(int(place))]):
                return place
    return None


def is_summable(target: Any, onto: str) -> bool:
    """Whether a variable has no equation of its own, so that a sum may overwrite it."""
    equations = getattr(whole_group(target), "equations", None)
    return equations is not None and onto not in equations.diff_eq_names


def check_summed(target: Any, onto: str) -> None:
    """Raise unless synapses are free to write their sum into the variable."""
    if not is_summable(target, onto):
        raise ValueError(
            f"{onto} is set at every step, so declare it without an equation of its own"
        )

    def taken() -> list[str]:
        return [
            other.name
            for reference in Synapses.__instances__()
            if (other := reference()) is not None
            for updater in getattr(other, "summed_updaters", {}).values()
            if updater.target_var is target.variables[onto]
            and max(updater.target.start, target.start) < min(updater.target.stop, target.stop)
        ]

    if taken() and (gc.collect(), names := taken())[1]:
        raise ValueError(
            f"{names[0]} already sums into {onto}, and Brian2 lets only one Synapses do so; add a "
            f"second variable to {whole_group(target).name} and connect onto that, or del the first"
        )
