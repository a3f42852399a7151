"""The values of classical expressions. Angles are in radians, and durations in seconds."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from openqasm import ast

CONSTANTS = {
    **dict.fromkeys(("pi", "π"), math.pi),
    **dict.fromkeys(("tau", "τ"), math.tau),
    **dict.fromkeys(("euler", "ℇ"), math.e),
}
MAX_STEPS = 100_000
_LARGEST = 1e18
_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": math.fmod,
    "**": math.pow,
    "<<": lambda number, places: math.ldexp(number, int(places)),
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "sqrt", "floor", "pow")},
    **{
        prefix + name: getattr(math, f"a{name}")
        for prefix in ("a", "arc")
        for name in ("sin", "cos", "tan")
    },
    "ln": math.log,
    "log": math.log,
    "ceiling": math.ceil,
    "mod": math.fmod,
    "abs": abs,
}


class Seconds(float):
    """A number that was written with a unit of time."""


def as_type(value: float, kind: ast.Type) -> float:
    if isinstance(kind, ast.IntType | ast.UintType):
        return int(value)
    if isinstance(kind, ast.DurationType):
        return Seconds(value)
    if isinstance(kind, ast.FloatType | ast.AngleType):
        return float(value)
    raise ValueError("only int, uint, float, angle and duration values can be worked out here")


@dataclass
class Evaluator:
    """Raises ValueError for what has no value before the circuit runs."""

    integer_division: bool = False
    """As in OpenQASM 3, where 1/2 is 0."""
    steps: int = 0

    def step(self, count: int = 1) -> None:
        self.steps += count
        if self.steps > MAX_STEPS:
            raise ValueError(
                f"loops and nested gates take over {MAX_STEPS} steps to expand. Shorten the circuit"
            )

    def whole(self, node: ast.Node, names: Mapping[str, float]) -> int:
        """An index, a size or a count."""
        value = self.value(node, names, whole=True)
        if value != int(value):
            raise ValueError(f"{value:g} is not a whole number")
        return int(value)

    def value(self, node: ast.Node, names: Mapping[str, float], whole: bool = False) -> float:
        self.step()
        try:
            value = self._value(node, names, whole)
        except (ArithmeticError, TypeError):
            value = math.nan
        if not abs(value) < _LARGEST:
            raise ValueError("an expression has no finite value")
        return value

    def _value(self, node: ast.Node, names: Mapping[str, float], whole: bool) -> float:
        match node:
            case ast.IntegerLiteral() | ast.FloatLiteral():
                return node.value
            case ast.DurationLiteral() if node.unit.seconds is None:
                raise ValueError("the unit dt belongs to another machine. Use ns, us, ms or s")
            case ast.DurationLiteral():
                return Seconds(node.value * (node.unit.seconds or 0))
            case ast.Identifier() if node.name in names:
                return names[node.name]
            case ast.Identifier():
                raise ValueError(f"{node.name!r:.40} has no value here")
            case ast.UnaryExpression() if node.op is ast.UnaryOperator.NEGATE:
                value = self.value(node.operand, names, whole)
                return type(value)(-value)
            case ast.Cast():
                return as_type(self.value(node.operand, names, whole), node.type)
            case ast.FunctionCall() if node.name.name in _FUNCTIONS:
                arguments = [self.value(argument, names) for argument in node.arguments]
                return _real(_FUNCTIONS[node.name.name], *arguments)
            case ast.FunctionCall():
                raise ValueError(f"the function {node.name.name!r:.40} is not supported")
            case ast.BinaryExpression() if node.op.value in _OPERATORS:
                left, right = (self.value(side, names, whole) for side in (node.lhs, node.rhs))
                return self.combine(node.op.value, left, right, whole)
        raise ValueError("this expression is not supported. Use numbers and + - * / % **")

    def combine(self, sign: str, left: float, right: float, whole: bool = False) -> float:
        value = _real(_OPERATORS[sign], left, right)
        if isinstance(left, Seconds) or isinstance(right, Seconds):
            return value if sign == "/" and isinstance(right, Seconds) else Seconds(value)
        if not (self.integer_division and isinstance(left, int) and isinstance(right, int)):
            return value
        if sign == "/" and value != int(value) and not whole:
            raise ValueError(
                f"{left}/{right} divides whole numbers, which OpenQASM 3 cuts to {int(value)}. "
                f"For {value:.3g}, write one of them with a decimal point"
            )
        return int(value) if sign == "/" or value == int(value) else value


def _real(function: Callable[..., float], *arguments: float) -> float:
    try:
        return function(*arguments)
    except ValueError:  # outside its domain
        raise ArithmeticError from None
