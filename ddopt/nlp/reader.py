"""Read Pyomo expressions into a graph, each node once.

Pyomo's own walkers, such as `value` and `is_fixed`, visit a shared node once for every way that
leads to it, which takes exponential time on nested terms.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import RelationalExpression

from ddopt.nlp.graph import Graph
from ddopt.nlp.operations import OPERATIONS


class ExpressionError(Exception):
    """What is wrong with an expression, to follow the name of its row."""


class Reader:
    """Gives each unknown a column, and each expression a node of `graph` (an int) or a float.

    Fixed variables and parameters become numbers, but for `parameters`: each of those takes a
    column, ahead of the variables, so that its value can change without another pass.
    """

    def __init__(self, parameters: Iterable[Any] = ()) -> None:
        self.graph = Graph()
        self.unknowns: list[Any] = list(parameters)
        self.column = {id(parameter): i for i, parameter in enumerate(self.unknowns)}
        self._found: dict[int, Any] = {}
        self._alive: list[Any] = []  # so that no id in `_found` is used again

    def column_of(self, variable: Any) -> int:
        column = self.column.setdefault(id(variable), len(self.unknowns))
        if column == len(self.unknowns):
            self.unknowns.append(variable)
        return column

    def read(self, expression: Any) -> Any:
        found, stack = self._found, [expression]
        while stack:
            node = stack[-1]
            if id(node) in found:
                stack.pop()
                continue
            if node.__class__ in native_types or not node.is_expression_type():
                found[id(node)] = self._leaf(node)
            else:
                needed = self._needed(node)
                if waiting := [argument for argument in needed if id(argument) not in found]:
                    stack += reversed(waiting)
                    continue
                found[id(node)] = self._combine(node, [found[id(each)] for each in needed])
            self._alive.append(stack.pop())
        return found[id(expression)]

    def _leaf(self, node: Any) -> Any:
        if node.__class__ not in native_types:
            is_free = node.is_variable_type() and not node.fixed
            if is_free or id(node) in self.column:
                return self.graph.unknown(self.column_of(node), varies=is_free)
        return number_in(node)

    def _needed(self, node: Any) -> Sequence[Any]:
        """The arguments to read. A branch that is not taken may be undefined, or not smooth."""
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
        graph = self.graph
        if node.is_named_expression_type() or isinstance(node, nodes.Expr_ifExpression):
            return arguments[0]
        if int not in map(type, arguments):
            return _folded(node, arguments)
        if isinstance(node, nodes.SumExpression):
            return graph.sum(self._nodes(arguments), [1.0] * len(arguments))
        if isinstance(node, nodes.NegationExpression):
            return graph.sum(arguments, [-1.0])
        if isinstance(node, nodes.ProductExpression):
            a, b = arguments
            if a.__class__ is float:
                return graph.sum([b], [a])
            return graph.sum([a], [b]) if b.__class__ is float else graph.apply("prod", arguments)
        if isinstance(node, RelationalExpression):  # it can only be the test of one
            raise _not_smooth("Expr_if")
        known = (nodes.DivisionExpression, nodes.PowExpression, nodes.UnaryFunctionExpression)
        if not (isinstance(node, known) and node.getname() in OPERATIONS):
            raise _not_smooth(node.getname())
        return graph.apply(node.getname(), self._nodes(arguments))

    def _nodes(self, arguments: list[Any]) -> list[int]:
        return [each if each.__class__ is int else self.graph.constant(each) for each in arguments]


def number_in(leaf: Any) -> Any:
    """The value of a constant, a parameter or a fixed variable: a float, unless it is text."""
    number = leaf if leaf.__class__ in native_types else value(leaf, exception=False)
    if number is None:
        name = "an Expression" if leaf is None else f"'{leaf}'"
        raise ExpressionError(f"uses {name}, which has no value. Give it one.")
    return number if isinstance(number, str) else float(number)


def _folded(node: Any, arguments: list[Any]) -> float:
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
