"""Parsed expressions as C++ that vectorises, in terms of the functions of arithmetic.h."""

import ast
import math
from collections.abc import Iterable, Mapping

from plasticity._code.evaluation import evaluate
from plasticity._code.parsing import Expression, Statement

_SYMBOLS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.USub: "-", ast.UAdd: "+",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
    ast.And: " && ", ast.Or: " || ",
}  # fmt: skip
_OURS = {"exp": "fast_exp", "expm1": "fast_expm1", "log": "fast_log", "clip": "clipped"}
_HIGHEST_WHOLE_POWER = 16
_SINGLE_RANGE = (1e-25, 1e25)  # of the constants that leave room for products in single precision


class Translator:
    """Writes C++ in one precision. No name of the model's reaches it, only those in `names`."""

    def __init__(self, names: Mapping[str, str], real: str) -> None:
        self.names, self.real = dict(names), real
        self.fits_single = True
        self._constants: dict[str, float] = {}

    def statements(self, steps: Iterable[Statement]) -> list[str]:
        """One line for each, after which `names` has what they assign."""
        lines: list[str] = []
        for step in steps:
            constant, text = self._constant(step.value.tree), self(step.value)
            self._constants.pop(step.name, None)
            self._constants |= {} if constant is None else {step.name: constant}
            self.names[step.name] = f"x{len(lines)}"
            lines.append(f"const {self.real} x{len(lines)} = {text};")
        return lines

    def __call__(self, expression: Expression) -> str:
        return self._write(expression.tree)

    def _constant(self, node: ast.expr) -> float | None:
        expression = Expression(node)
        if expression.names - self._constants.keys():
            return None
        return float(evaluate(expression, self._constants))

    def _number(self, value: float) -> str:
        if not math.isfinite(value):
            return f"({self.real})({math.copysign(1, value) * math.isinf(value)}/0.0)"
        self.fits_single &= not value or _SINGLE_RANGE[0] < abs(value) < _SINGLE_RANGE[1]
        return f"({self.real})({value!r})"

    def _write(self, node: ast.expr) -> str:
        if (constant := self._constant(node)) is not None:
            return self._number(constant)
        write, real = self._write, self.real
        match node:
            case ast.Name(id=name):
                return f"({real}){self.names[name]}"
            # These three keep the digits that would cancel where the exponent is near 0.
            case ast.BinOp(left, ast.Div(), ast.Call(ast.Name("exprel"), [x])):
                return f"({write(left)}*over_exprel({write(x)}))"
            case ast.BinOp(one, ast.Sub(), ast.Call(ast.Name("exp"), [x])) if (
                self._constant(one) == 1
            ):
                return f"(-fast_expm1({write(x)}))"
            case ast.BinOp(ast.Call(ast.Name("exp"), [x]), ast.Sub(), one) if (
                self._constant(one) == 1
            ):
                return f"fast_expm1({write(x)})"
            case ast.BinOp(base, ast.Pow(), exponent):
                return self._power(base, exponent)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _SYMBOLS
            ):
                return f"({real})({write(left)} {_SYMBOLS[type(op)]} {write(right)})"
            case ast.UnaryOp(ast.Not(), operand):
                return f"({real})({write(operand)} == 0)"
            case ast.UnaryOp(op, operand):
                return f"({_SYMBOLS[type(op)]}{write(operand)})"
            case ast.BoolOp(op, values):
                return f"({real})({_SYMBOLS[type(op)].join(f'{write(x)} != 0' for x in values)})"
            case ast.Call(ast.Name(name), arguments):
                return self._call(name, [write(argument) for argument in arguments])
        raise ValueError(f"a channel cannot have {ast.unparse(node)}")

    def _power(self, base: ast.expr, exponent: ast.expr) -> str:
        power, root = self._constant(exponent), self._constant(base)
        if power is not None and power.is_integer() and abs(power) <= _HIGHEST_WHOLE_POWER:
            product = f"whole_power({self._write(base)}, {abs(int(power))})"
            return product if power >= 0 else f"(1/{product})"
        logarithm = self._number(math.log(root)) if root and root > 0 else None
        return f"fast_exp({self._write(exponent)}*{logarithm or f'fast_log({self._write(base)})'})"

    def _call(self, name: str, arguments: list[str]) -> str:
        if name == "pick_if":
            return "({} != 0 ? {} : {})".format(*arguments)
        if name == "exprel":
            return f"(1/over_exprel({arguments[0]}))"
        if name == "int":
            return f"({self.real})(int)({arguments[0]})"
        built_in = f"__builtin_{'fabs' if name == 'abs' else name}{'f' * (self.real == 'float')}"
        return f"{_OURS.get(name, built_in)}({', '.join(arguments)})"
