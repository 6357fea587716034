"""The terms of a model that are not quadratic, as a graph of smooth elementary operations.

A subexpression that is used in several places is read and stored once. Pyomo's own walkers, such as
`value` and `is_fixed`, visit it once for every path that leads to it, which takes exponential time
on nested terms.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import RelationalExpression

from ddopt.arrays import Floats

_LN10 = np.log(10.0)

# The kinds of node that are not in OPERATIONS. A sum has a weight for each argument.
_CONSTANT, _UNKNOWN, SUM = "constant", "unknown", "sum"


@dataclass(frozen=True)
class _Operation:
    """A function v(a) or v(a, b) of arrays. Its derivatives are called with v, then a and b."""

    value: Callable[..., Any]
    slopes: tuple[Callable[..., Any], ...]  # first derivatives, by argument
    curvatures: dict[tuple[int, int], Callable[..., Any]]  # nonzero second derivatives


def _unary(
    value: Callable[..., Any], slope: Callable[..., Any], curvature: Callable[..., Any]
) -> _Operation:
    return _Operation(value, (slope,), {(0, 0): curvature})


def _times(factor: Floats, other: Floats) -> Floats:
    """A product in which zero prevails, as in the derivative 0 · a⁻¹ of a⁰ at a = 0."""
    return np.where(factor == 0, 0.0, factor * other)


def _root(a: Floats) -> Floats:
    """√|1 − a²|, without the cancellation near 1 and the overflow of the square."""
    return np.asarray(np.sqrt(np.abs(1 - a)) * np.sqrt(np.abs(1 + a)))


# By the name that Pyomo gives an expression's node. The derivatives are written in forms that
# overflow only if their value does.
OPERATIONS = {
    "prod": _Operation(
        np.multiply, (lambda v, a, b: b, lambda v, a, b: a), {(0, 1): lambda v, a, b: 1.0}
    ),
    "div": _Operation(
        np.divide,
        (lambda v, a, b: 1 / b, lambda v, a, b: -v / b),
        {(0, 1): lambda v, a, b: -1 / b / b, (1, 1): lambda v, a, b: 2 * v / b / b},
    ),
    "pow": _Operation(
        np.power,
        (lambda v, a, b: _times(b, a ** (b - 1)), lambda v, a, b: _times(v, np.log(a))),
        {
            (0, 0): lambda v, a, b: _times(b * (b - 1), a ** (b - 2)),
            (0, 1): lambda v, a, b: _times(a ** (b - 1), 1 + b * np.log(a)),
            (1, 1): lambda v, a, b: _times(v, np.log(a) ** 2),
        },
    ),
    "exp": _unary(np.exp, lambda v, a: v, lambda v, a: v),
    "log": _unary(np.log, lambda v, a: 1 / a, lambda v, a: -1 / a / a),
    "log10": _unary(np.log10, lambda v, a: 1 / a / _LN10, lambda v, a: -1 / a / a / _LN10),
    "sqrt": _unary(np.sqrt, lambda v, a: 0.5 / v, lambda v, a: -0.25 / v / a),
    "sin": _unary(np.sin, lambda v, a: np.cos(a), lambda v, a: -v),
    "cos": _unary(np.cos, lambda v, a: -np.sin(a), lambda v, a: -v),
    "tan": _unary(np.tan, lambda v, a: 1 + v * v, lambda v, a: 2 * v * (1 + v * v)),
    "asin": _unary(np.arcsin, lambda v, a: 1 / _root(a), lambda v, a: a / _root(a) ** 3),
    "acos": _unary(np.arccos, lambda v, a: -1 / _root(a), lambda v, a: -a / _root(a) ** 3),
    "atan": _unary(
        np.arctan, lambda v, a: 1 / (1 + a * a), lambda v, a: -2 * (a / (1 + a * a)) / (1 + a * a)
    ),
    "sinh": _unary(np.sinh, lambda v, a: np.cosh(a), lambda v, a: v),
    "cosh": _unary(np.cosh, lambda v, a: np.sinh(a), lambda v, a: v),
    "tanh": _unary(np.tanh, lambda v, a: np.cosh(a) ** -2, lambda v, a: -2 * v * np.cosh(a) ** -2),
    "asinh": _unary(
        np.arcsinh,
        lambda v, a: 1 / np.hypot(1, a),
        lambda v, a: -np.tanh(v) * np.hypot(1, a) ** -2,
    ),
    "acosh": _unary(
        np.arccosh, lambda v, a: 1 / _root(a), lambda v, a: -(a / _root(a)) * _root(a) ** -2
    ),
    "atanh": _unary(np.arctanh, lambda v, a: _root(a) ** -2, lambda v, a: 2 * a * _root(a) ** -4),
}


class GraphReader:
    """Reads Pyomo expressions into `graph`, and gives each unknown a column of x.

    Fixed variables and parameters become numbers. The exception is `parameters`: each of those
    takes a column, ahead of the variables, so that its value can change without another reading.
    """

    def __init__(self, parameters: Iterable[Any] = ()) -> None:
        self.graph = Graph()
        self.unknowns: list[Any] = list(parameters)
        self.column = {id(parameter): i for i, parameter in enumerate(self.unknowns)}
        self._found: dict[int, Any] = {}
        self._kept_alive: list[Any] = []  # so that no id in `_found` is used again

    def column_of(self, variable: Any) -> int:
        """The variable's column, which is a new one if it has not been met before."""
        column = self.column.setdefault(id(variable), len(self.unknowns))
        if column == len(self.unknowns):
            self.unknowns.append(variable)
        return column

    def read(self, expression: Any) -> Any:
        """The expression's node (an int), or its value (a float) if it has no unknown.

        The walk keeps its own stack, because expressions may nest deeper than Python's recursion.
        """
        found, stack = self._found, [expression]
        while stack:
            node = stack[-1]
            if id(node) in found:
                stack.pop()
                continue
            if node.__class__ in native_types or not node.is_expression_type():
                found[id(node)] = self._leaf(node)
            else:
                needed = self._arguments_to_read(node)
                waiting = [argument for argument in needed if id(argument) not in found]
                if waiting:
                    stack += reversed(waiting)
                    continue
                found[id(node)] = self._combine(node, [found[id(each)] for each in needed])
            self._kept_alive.append(stack.pop())
        return found[id(expression)]

    def _leaf(self, node: Any) -> Any:
        if node.__class__ not in native_types:
            is_free = node.is_variable_type() and not node.fixed
            if is_free or id(node) in self.column:
                return self.graph.unknown(self.column_of(node), varies=is_free)
        return leaf_value(node)

    def _arguments_to_read(self, node: Any) -> Sequence[Any]:
        """Of an Expr_if, the test and then the branch taken: the other may be undefined."""
        arguments: Sequence[Any] = node.args
        if not isinstance(node, nodes.Expr_ifExpression):
            return arguments
        test, if_true, if_false = arguments
        if id(test) not in self._found:
            return [test]
        if self._found[id(test)].__class__ is int:
            raise _not_smooth("Expr_if")
        return [if_true if self._found[id(test)] else if_false]

    def _combine(self, node: Any, arguments: list[Any]) -> Any:
        """What `read` returns for a Pyomo node, given what it returned for the arguments."""
        graph = self.graph
        if node.is_named_expression_type() or isinstance(node, nodes.Expr_ifExpression):
            return arguments[0]
        if int not in map(type, arguments):
            return _evaluate_constant(node, arguments)
        if isinstance(node, nodes.SumExpression):
            return graph.sum(self._nodes(arguments), [1.0] * len(arguments))
        if isinstance(node, nodes.NegationExpression):
            return graph.sum(arguments, [-1.0])
        if isinstance(node, nodes.ProductExpression):
            a, b = arguments
            if a.__class__ is float:
                return graph.sum([b], [a])
            return graph.sum([a], [b]) if b.__class__ is float else graph.apply("prod", arguments)
        if isinstance(node, RelationalExpression):  # a comparison is the test of an Expr_if
            raise _not_smooth("Expr_if")
        known = (nodes.DivisionExpression, nodes.PowExpression, nodes.UnaryFunctionExpression)
        if not (isinstance(node, known) and node.getname() in OPERATIONS):
            raise _not_smooth(node.getname())
        return graph.apply(node.getname(), self._nodes(arguments))

    def _nodes(self, arguments: list[Any]) -> list[int]:
        """The arguments, with each number replaced by a constant node."""
        return [each if each.__class__ is int else self.graph.constant(each) for each in arguments]


class Graph:
    """A directed acyclic graph of operations. A node's number is larger than its arguments'.

    An edge leads from a node to one of its arguments. Those of node k are the entries
    `starts[k]` to `starts[k + 1]` of `arguments` and `weights`.
    """

    def __init__(self) -> None:
        self.kinds: list[str] = []
        self.levels: list[int] = []  # the length of the longest path down to a leaf
        self.varies: list[bool] = []  # whether it depends on a variable
        self.starts: list[int] = [0]
        self.arguments: list[int] = []
        self.weights: list[float] = []
        self.constants: dict[float, int] = {}  # value -> node
        self.unknowns: dict[int, int] = {}  # column -> node
        # (number of terms, last term) -> terms, weights and node of a sum
        self._sums: dict[tuple[int, int], tuple[list[int], list[float], int]] = {}

    def constant(self, number: float) -> int:
        if number not in self.constants:
            self.constants[number] = self._leaf(_CONSTANT, varies=False)
        return self.constants[number]

    def unknown(self, column: int, *, varies: bool) -> int:
        """The node of x[column]. A parameter does not vary: nothing is differentiated by it."""
        if column not in self.unknowns:
            self.unknowns[column] = self._leaf(_UNKNOWN, varies=varies)
        return self.unknowns[column]

    def apply(self, kind: str, arguments: Sequence[int], weights: Sequence[float] = ()) -> int:
        """A new node, for an operation on earlier nodes."""
        self.kinds.append(kind)
        self.levels.append(1 + max(map(self.levels.__getitem__, arguments)))
        self.varies.append(any(map(self.varies.__getitem__, arguments)))
        self.arguments += arguments
        self.weights += weights or [1.0] * len(arguments)
        self.starts.append(len(self.arguments))
        return len(self.kinds) - 1

    def sum(self, terms: list[int], weights: list[float]) -> int:
        """The node of Σ weight · term. It reuses the longest earlier sum that it begins with.

        Pyomo flattens x ← x + f(x), so that each step lists the terms of all steps before it.
        Without the reuse, the graph of n steps would have n²/2 edges.
        """
        if weights == [1.0]:
            return terms[0]
        arguments, factors = terms, weights
        for count in range(len(terms), 1, -1):
            earlier = self._sums.get((count, terms[count - 1]))
            if earlier and earlier[0] == terms[:count] and earlier[1] == weights[:count]:
                arguments, factors = [earlier[2], *terms[count:]], [1.0, *weights[count:]]
                break
        node = self.apply(SUM, arguments, factors)
        self._sums[len(terms), terms[-1]] = terms, weights, node
        return node

    def _leaf(self, kind: str, *, varies: bool) -> int:
        self.kinds.append(kind)
        self.levels.append(0)
        self.varies.append(varies)
        self.starts.append(len(self.arguments))
        return len(self.kinds) - 1


class ExpressionError(Exception):
    """What is wrong with an expression. The caller puts the component's name in front."""


def leaf_value(leaf: Any) -> Any:
    """The value of a constant, a parameter or a fixed variable: a float, unless it is text."""
    number = leaf if leaf.__class__ in native_types else value(leaf, exception=False)
    if number is None:
        name = "an Expression" if leaf is None else f"'{leaf}'"
        raise ExpressionError(f"uses {name}, which has no value. Give it one.")
    return number if isinstance(number, str) else float(number)


def _evaluate_constant(node: Any, arguments: list[Any]) -> float:
    """The value of a Pyomo node whose arguments are all numbers."""
    try:
        number = value(node.create_node_with_local_data(tuple(arguments)), exception=False)
    except (ArithmeticError, ValueError):
        number = None
    if number.__class__ not in {bool, *native_numeric_types} or isinstance(number, complex):
        raise ExpressionError(
            f"takes {node.getname()}({', '.join(map(str, arguments))}), which is undefined. Check"
            " the values of its parameters and fixed variables."
        )
    return float(number)


def _not_smooth(name: str) -> ExpressionError:
    return ExpressionError(
        f"applies {name} to a variable, and IPOPT needs smooth functions with known derivatives."
        " Write it with slack variables, or use a smooth approximation."
    )
