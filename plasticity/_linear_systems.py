"""Whether Brian2 would solve differential equations exactly, found without SymPy.

The equations are evaluated at arbitrary points in whole numbers modulo a prime. That is exact and
always quick, and it sees through terms that cancel.
"""

import ast
import hashlib
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

_PRIME = 2**61 - 1


class Variable(NamedTuple):
    """One variable of a linear system."""

    inputs: set[str]  # the variables that it depends on, itself and indirect ones included
    decay: int  # the same number for variables that have the same time constant


def linear_system(
    rates: Mapping[str, ast.expr], subexpressions: Mapping[str, ast.expr]
) -> dict[str, Variable]:
    """How the variables with these rates of change depend on each other.

    The result is empty unless the system is linear, constant in time and has one fixed point,
    because Brian2 takes numerical steps through any other. Each subexpression must come after
    those that it reads.
    """
    names = list(rates)

    def at(state: Mapping[str, int], moment: int = 0) -> list[int]:
        values = {name: state.get(name, 0) for name in names} | {"t": _arbitrary(moment)}
        for name, tree in subexpressions.items():
            values[name] = _evaluate(tree, values)
        return [_evaluate(tree, values) for tree in rates.values()]

    origin, point = at({}), {name: _arbitrary("state", name) for name in names}
    direction = at(point, moment=1)
    # Most systems that are not linear fail along one line, which saves finding their matrix.
    further = at({name: 2 * x for name, x in point.items()}, moment=2)
    if any((a - 2 * b + c) % _PRIME for a, b, c in zip(origin, direction, further, strict=True)):
        return {}
    columns = [
        [(x - zero) % _PRIME for x, zero in zip(at({name: 1}), origin, strict=True)]
        for name in names
    ]
    if _is_singular(columns):
        return {}
    depends = {
        name: {name} | {other for other, column in zip(names, columns, strict=True) if column[row]}
        for row, name in enumerate(names)
    }
    for through in names:
        for others in depends.values():
            if through in others:
                others |= depends[through]
    return {name: Variable(depends[name], columns[k][k]) for k, name in enumerate(names)}


def _arbitrary(*key: object) -> int:
    """A number that depends on the key in no way that an equation could undo."""
    return int.from_bytes(hashlib.sha256(repr(key).encode()).digest()) % _PRIME


def _divide(top: int, bottom: int) -> int:
    return top * pow(bottom, -1, _PRIME) % _PRIME if bottom % _PRIME else _arbitrary("/", top)


def _evaluate(node: ast.expr, values: dict[str, int]) -> int:
    match node:
        case ast.Constant(value=int() | float() as value):
            return _divide(*Fraction(str(value + 0)).as_integer_ratio())
        case ast.Name(id=name):
            if name == "xi" or name.startswith("xi_"):
                return values["t"]  # Noise changes from moment to moment, as the time does.
            return values[name] if name in values else _arbitrary(name)
    parts = [_evaluate(x, values) for x in ast.iter_child_nodes(node) if isinstance(x, ast.expr)]
    operation = getattr(node, "op", node)
    match operation, parts:
        case ast.UAdd(), [x]:
            return x
        case ast.USub(), [x]:
            return -x % _PRIME
        case ast.Add(), [x, y]:
            return (x + y) % _PRIME
        case ast.Sub(), [x, y]:
            return (x - y) % _PRIME
        case ast.Mult(), [x, y]:
            return x * y % _PRIME
        case ast.Div(), [x, y]:
            return _divide(x, y)
        case ast.Pow(), [x, y]:
            return pow(x, y, _PRIME)
    return _arbitrary(type(operation).__name__, *parts)


def _is_singular(rows: list[list[int]]) -> bool:
    """By Gaussian elimination."""
    while rows:
        pivot = next((row for row in rows if row[0]), None)
        if pivot is None:
            return True
        rows = [
            [(x * pivot[0] - y * row[0]) % _PRIME for x, y in zip(row[1:], pivot[1:], strict=True)]
            for row in rows
            if row is not pivot
        ]
    return False
