"""A concentration model of NeuroML as a pool of calcium."""

import ast
from collections.abc import Mapping
from typing import NamedTuple

from neurons.channels.neuroml.components import Component
from neurons.channels.neuroml.documents import Library
from neurons.channels.neuroml.elements import Element, children, only, quoted, required, within
from neurons.channels.neuroml.expressions import OWN, constant, number, statements, translate
from neurons.channels.neuroml.standard import CHANGE
from plasticity._code.parsing import Expression, Statement

_STARTS = {"concentration": "initialConcentration", "extConcentration": "initialExtConcentration"}


class Model(NamedTuple):
    """The statements of a `Pool`, and the concentrations at the start."""

    steps: tuple[Statement, ...]
    inside: float
    outside: float


def concentration_model(library: Library, node: Element, given: Mapping[str, float]) -> Model:
    """`given` has the species' two initial concentrations and, if known, the ``temperature``."""
    with within(node):
        own = Component(library, node, stateful=True)
        inner, outer = (own.exposed.get(name, name) for name in _STARTS)
        starts = dict(zip((inner, outer), map(translate, _STARTS.values()), strict=True))
        own.variables.setdefault(OWN + CHANGE, number(0))
        for part in own.dynamics:
            if part.tag == "StateVariable" and part.get("name") not in starts:
                raise ValueError(f"a further state, {quoted(part.get('name'))}, is not supported")
            if part.tag == "TimeDerivative":
                if part.get("variable") != inner:
                    raise ValueError(f"a change of {quoted(part.get('variable'))} is not supported")
                own.variables[OWN + CHANGE] = translate(required(part, "value"))
            if part.tag == "OnStart":
                for step in children(part, ["StateAssignment"]):
                    starts[required(step, "variable")] = translate(required(step, "value"))
        if OWN + inner in own.variables:
            raise ValueError("a concentration that is a derived variable is not supported")
        for part in (x for x in own.dynamics if x.tag == "OnCondition"):
            _bound(own.variables, part, inner)
        own.variables.setdefault(OWN + outer, starts[outer])
        own.variables[f"{OWN}{inner}_at_start"] = starts[inner]

        offered = {name: name for name in (*_STARTS.values(), "temperature")}
        offered |= {inner: "concentration", "surfaceArea": "area", "iCa": "current"}
        known = {name: number(value) for name, value in given.items()}
        inside, outside = (
            constant(known | own.definitions("start", name, offered), "start")
            for name in (f"{inner}_at_start", outer)
        )
        known |= own.definitions("change", CHANGE, offered)
        steps = statements(known, ["change"], ("concentration", "area", "current"))
        return Model(steps, inside, outside)


def _bound(variables: dict[str, Expression], condition: Element, state: str) -> None:
    """Stop the change at a floor or a ceiling, which is all that an OnCondition may do."""
    children(condition, ["StateAssignment"])
    test, step = translate(required(condition, "test")), only(condition, "StateAssignment")
    value = translate(required(step, "value"))
    match test.tree:
        case ast.Compare(
            ast.Name(name), [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as op], [x]
        ) if name == OWN + state and step.get("variable") == state and Expression(x) == value:
            outwards = "<" if isinstance(op, ast.Lt | ast.LtE) else ">"
        case _:
            raise ValueError("an OnCondition other than a floor or a ceiling is not supported")
    if (outwards, value) != ("<", number(0)):  # The cable keeps every concentration above 0.
        free = f"{OWN}{CHANGE}_{len(variables)}"
        variables[free] = variables[OWN + CHANGE]
        variables[OWN + CHANGE] = Expression(f"pick_if({test} and {free} {outwards} 0, 0, {free})")
