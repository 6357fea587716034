"""Values and derivatives of the terms that are not quadratic, by Pyomo's differentiation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import exp, log, sqrt
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_sd
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.expr.visitor import (
    StreamBasedExpressionVisitor,
    evaluate_expression,
    identify_variables,
)

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.nlp.terms import Terms

_SMOOTH_FUNCTIONS = {"exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"}
_SMOOTH_OPERATORS = (
    nodes.SumExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
    nodes.NegationExpression,
)
# Not every supported release of Pyomo differentiates these.
_REWRITTEN: dict[str, Callable[[Any], Any]] = {
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (exp(2 * x) + 1),
    "asinh": lambda x: log(x + sqrt(x**2 + 1)),
    "acosh": lambda x: log(x + sqrt(x**2 - 1)),
    "atanh": lambda x: log((1 + x) / (1 - x)) / 2,
}


class NonlinearRows:
    """The same entry lists as `QuadraticRows`. A value outside a function's domain is NaN."""

    def __init__(self, terms: Terms, name_of: Callable[[int], str]) -> None:
        self._variables: dict[int, Any] = {}
        self._values, self._slopes, self._curvatures = [], [], []
        slopes, curvatures = [], []
        for row, factor, given in terms.others:
            term = factor * _differentiable(given, name_of(row))
            self._values.append(term)
            for variable, slope in _derivatives(term):
                i = terms.column_of(variable)
                self._variables[i] = variable
                self._slopes.append(slope)
                slopes.append((row, i))
                for other, curvature in _derivatives(slope):
                    if (j := terms.column_of(other)) <= i:
                        self._curvatures.append(curvature)
                        curvatures.append((row, i, j))
        self._count = len(terms.linear.constants)
        self._owners = np.array([row for row, _, _ in terms.others], dtype=np.int64)
        self.jacobian_rows, self.jacobian_columns = np.array(slopes, np.int64).reshape(-1, 2).T
        self.hessian_owners, self.hessian_rows, self.hessian_columns = (
            np.array(curvatures, np.int64).reshape(-1, 3).T
        )

    def values(self, x: Floats) -> Floats:
        return np.bincount(self._owners, self._at(x, self._values), self._count).astype(float)

    def jacobian(self, x: Floats) -> Floats:
        return self._at(x, self._slopes)

    def hessian(self, x: Floats, multipliers: Floats) -> Floats:
        return np.asarray(self._at(x, self._curvatures) * multipliers[self.hessian_owners])

    def _at(self, x: Floats, expressions: Iterable[Any]) -> Floats:
        """Evaluate at x, and leave the model's variables as they were."""
        saved = [(variable, variable.value) for variable in self._variables.values()]
        try:
            for column, variable in self._variables.items():
                variable.set_value(float(x[column]), skip_validation=True)
            return np.array([_evaluate(expression) for expression in expressions], dtype=float)
        finally:
            for variable, before in saved:
                variable.set_value(before, skip_validation=True)


def _evaluate(expression: Any) -> float:
    try:
        return float(evaluate_expression(expression))
    except (ArithmeticError, ValueError, TypeError):  # TypeError: a complex power
        return math.nan


def _derivatives(expression: Any) -> list[tuple[Any, Any]]:
    if expression.__class__ in native_numeric_types:
        return []
    variables = list(identify_variables(expression, include_fixed=False))
    found = reverse_sd(expression) if variables else {}
    return [(variable, found[variable]) for variable in variables]


def _differentiable(expression: Any, owner: str) -> Any:
    """The expression in the operations that Pyomo differentiates. Others are refused by name."""

    def leave(node: Any, children: list[tuple[Any, bool]]) -> tuple[Any, bool]:
        if node.__class__ in native_numeric_types or not node.is_expression_type():
            fixed = node.__class__ in native_numeric_types or node.is_fixed()
            return (evaluate_expression(node), False) if fixed else (node, True)
        arguments = [child for child, _ in children]
        if not any(varies for _, varies in children):
            return evaluate_expression(node), False
        if node.is_named_expression_type():
            return arguments[0], True
        if isinstance(node, RelationalExpression):  # the test of an Expr_if, which is then refused
            return node, True
        name = node.getname()
        if isinstance(node, nodes.UnaryFunctionExpression) and name in _REWRITTEN:
            return _REWRITTEN[name](*arguments), True
        is_function = isinstance(node, nodes.UnaryFunctionExpression) and name in _SMOOTH_FUNCTIONS
        if is_function or isinstance(node, _SMOOTH_OPERATORS):
            return node.create_node_with_local_data(tuple(arguments)), True
        raise InputError(
            f"'{owner}' applies {name} to a variable, and IPOPT needs smooth functions with known"
            " derivatives. Write it with slack variables, or use a smooth approximation."
        )

    return StreamBasedExpressionVisitor(exitNode=leave).walk_expression(expression)[0]
