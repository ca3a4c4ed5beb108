"""LEMS expressions in Brian2's syntax, checked like every other expression from a file."""

import ast
import math
import re
from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from neurons.channels.kinetics import FUNCTIONS
from neurons.channels.neuroml.elements import quoted
from neurons.channels.neuroml.units import NUMBER
from plasticity._code.allowed import LONGEST, check_expression
from plasticity._code.evaluation import evaluate
from plasticity._code.parsing import Expression, Statement

#: A file's names all get this prefix, so that none is taken for a keyword, a unit or one of ours.
OWN = "x_"
_WORDS = {
    "gt": ">", "lt": "<", "geq": ">=", "ge": ">=", "leq": "<=", "le": "<=", "eq": "==",
    "neq": "!=", "ne": "!=", "and": "and", "or": "or",
}  # fmt: skip
_WORD = re.compile(rf"\.({'|'.join(_WORDS)})\.")
_TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>[A-Za-z_]\w*)(?P<call>\s*\()?", re.ASCII)
_FUNCTIONS = {name: x for name, x in FUNCTIONS.items() if x == 1} | {"H": 1}


def _token(match: re.Match[str]) -> str:
    if match["number"]:
        if not math.isfinite(value := float(match["number"])):
            raise ValueError("a number is too large")
        return repr(value)
    if match["call"]:
        return "log(" if match["name"] == "ln" else match[0]
    return OWN + match["name"]


def translate(text: str, step_at_zero: float = 0.5) -> Expression:
    """A file's expression. As in NEURON, ``-a^b`` is ``-(a^b)`` and ``a^b^c`` is ``a^(b^c)``."""

    class Steps(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            if ast.unparse(node.func) != "H":
                return self.generic_visit(node)
            if "H" in (x := Expression(node.args[0])).functions:  # Each level would double it.
                raise ValueError("H() within H() is not supported")
            return Expression(f"pick_if(({x}) == 0, {step_at_zero!r}, ({x}) > 0)").tree

    try:
        if len(text) > LONGEST:
            raise ValueError(f"it has {len(text):,} characters; the limit is {LONGEST:,}")
        pieces = _WORD.split(" ".join(text.split()))
        pieces[::2] = [_TOKEN.sub(_token, piece).replace("^", "**") for piece in pieces[::2]]
        pieces[1::2] = [_WORDS[word] for word in pieces[1::2]]
        return Expression(Steps().visit(check_expression(" ".join(pieces), _FUNCTIONS)))
    except ValueError as error:
        raise ValueError(f"in {quoted(text)}: {error}") from None


def number(value: float) -> Expression:
    """A finite number as an expression."""
    return Expression(repr(float(value)))


def statements(
    definitions: Mapping[str, Expression], wanted: Iterable[str], inputs: Collection[str]
) -> tuple[Statement, ...]:
    """What computes some variables from the inputs: only what they need, and constants folded."""
    needs: dict[str, list[str]] = {}
    waiting = list(wanted := tuple(wanted))
    while waiting:
        if (name := waiting.pop()) in needs or name in inputs:
            continue
        if name == "temperature" and name not in definitions:
            raise ValueError("it depends on temperature, so give the cell's temperature, in °C")
        if name not in definitions:
            raise ValueError(f"it reads {quoted(name.split(OWN, 1)[-1])}, which is not available")
        needs[name] = sorted(definitions[name].names.difference(inputs))
        waiting += needs[name]
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = sorted({name.split(OWN, 1)[-1] for name in error.args[1]})
        raise ValueError(f"{' and '.join(circle[:5])} are defined in a circle") from None
    constants: dict[str, Expression] = {}
    steps = []
    for name in order:
        value = definitions[name]
        value = value.substituted({x: constants[x] for x in value.names if x in constants})
        if not value.names and math.isfinite(result := float(evaluate(value, {}))):
            value = constants[name] = number(result)
        if name in wanted or name not in constants:
            steps.append(Statement(name, "=", value))
    return tuple(steps)


def constant(definitions: Mapping[str, Expression], name: str) -> float:
    """The value of a variable that depends on no input."""
    steps = statements(definitions, [name], ())
    if steps[-1].reads or not math.isfinite(value := float(evaluate(steps[-1].value, {}))):
        raise ValueError(f"its {name.split(OWN, 1)[-1]} is not a finite number")
    return value
