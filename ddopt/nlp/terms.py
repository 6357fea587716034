"""Split Pyomo expressions into linear terms, products of two affine forms, and the rest."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import value
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes

# The commonest nodes are told by their exact class, which is the fastest test.
_SUMS = {nodes.LinearExpression, nodes.SumExpression}
_PRODUCTS = {nodes.ProductExpression, nodes.MonomialTermExpression, nodes.NPV_ProductExpression}
_NEGATIONS = {nodes.NegationExpression, nodes.NPV_NegationExpression}

# An affine form: columns, coefficients, and a constant in a list so that it can be added to.
Form = tuple[list[int], list[float], list[float]]


@dataclass
class Forms:
    """Affine forms, in compressed rows."""

    columns: list[int] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)
    starts: list[int] = field(default_factory=lambda: [0])
    constants: list[float] = field(default_factory=list)

    def append(self, form: Form) -> None:
        self.columns += form[0]
        self.coefficients += form[1]
        self.starts.append(len(self.columns))
        self.constants.append(form[2][0])

    def truncate(self, count: int) -> None:
        end = self.starts[count]
        del self.columns[end:], self.coefficients[end:]
        del self.starts[count + 1 :], self.constants[count:]


class _NotAffineError(Exception):
    pass


class Terms:
    """Row i is linear[i] + Σ factor · left · right over its products + Σ factor · g over `others`.

    Fixed variables and parameters become numbers, but for `parameters`: each of those takes a
    column, ahead of the variables, so that its value can change without another pass.

    Pyomo's `generate_standard_repn` would do, but it takes several times as long, and it expands
    (x − a)², which loses digits where a is large.
    """

    def __init__(self, parameters: Iterable[Any] = ()) -> None:
        self.unknowns: list[Any] = list(parameters)
        self.column = {id(parameter): i for i, parameter in enumerate(self.unknowns)}
        self.linear, self.left, self.right = Forms(), Forms(), Forms()
        self.product_rows: list[int] = []
        self.product_factors: list[float] = []
        self.others: list[tuple[int, float, Any]] = []

    def add_row(self, expression: Any, factor: float = 1.0) -> None:
        form: Form = ([], [], [0.0])
        row, products, others = len(self.linear.constants), len(self.product_rows), len(self.others)
        try:
            self._collect(expression, factor, form, row)
        except RecursionError:  # Pyomo's own walkers do not recurse
            self.left.truncate(products)
            self.right.truncate(products)
            del self.product_rows[products:], self.product_factors[products:]
            form, self.others[others:] = ([], [], [0.0]), [(row, factor, expression)]
        self.linear.append(form)

    def column_of(self, variable: Any) -> int:
        if id(variable) not in self.column:
            self.column[id(variable)] = len(self.unknowns)
            self.unknowns.append(variable)
        return self.column[id(variable)]

    def _affine(self, node: Any) -> Form | None:
        if node.__class__ is VarData and not node.fixed:
            return [self.column_of(node)], [1.0], [0.0]
        form: Form = ([], [], [0.0])
        try:
            if node.__class__ is nodes.LinearExpression:
                self._sum(node.args, 1.0, form, None)
            else:
                self._collect(node, 1.0, form, None)
        except _NotAffineError:
            return None
        return form

    def _collect(self, node: Any, factor: float, form: Form, row: int | None) -> None:
        """Add factor · node to `form`, and its terms of higher degree to `row`, if one is given."""
        kind = node.__class__
        if kind in _SUMS:
            self._sum(node.args, factor, form, row)
        elif kind in _PRODUCTS:
            self._product(node, node.args, factor, form, row)
        elif kind in _NEGATIONS:
            self._collect(node.args[0], -factor, form, row)
        elif kind in native_numeric_types:
            form[2][0] += factor * node
        elif (column := self.column.get(id(node))) is not None:
            form[0].append(column)
            form[1].append(factor)
        elif not node.is_expression_type():
            if node.is_variable_type() and not node.fixed:
                form[0].append(self.column_of(node))
                form[1].append(factor)
            else:
                form[2][0] += factor * value(node)
        elif node.is_named_expression_type():
            self._collect(node.expr, factor, form, row)
        elif isinstance(node, nodes.SumExpression):
            self._sum(node.args, factor, form, row)
        elif isinstance(node, nodes.PowExpression) and self._number(node.arg(1)) == 2:
            self._product(node, (node.arg(0),) * 2, factor, form, row)
        elif isinstance(node, nodes.DivisionExpression) and (divisor := self._number(node.arg(1))):
            self._collect(node.arg(0), factor / divisor, form, row)
        elif node.is_fixed():
            form[2][0] += factor * value(node)
        else:
            self._set_aside(node, factor, row)

    def _sum(self, terms: Any, factor: float, form: Form, row: int | None) -> None:
        """Nearly every term is a number or a multiple of a variable: those are read in place."""
        columns, coefficients, constant = form
        known, monomial = self.column.get, nodes.MonomialTermExpression
        for term in terms:
            kind = term.__class__
            if kind is float:
                constant[0] += factor * term
                continue
            coefficient, variable = term.args if kind is monomial else (1.0, term)
            if variable.__class__ is VarData and coefficient.__class__ is float:
                column = known(id(variable))
                if column is not None or not variable.fixed:
                    columns.append(self.column_of(variable) if column is None else column)
                    coefficients.append(factor * coefficient)
                    continue
            self._collect(term, factor, form, row)

    def _product(self, node: Any, sides: Any, factor: float, form: Form, row: int | None) -> None:
        a, b = sides
        if a.__class__ in native_numeric_types:
            return self._collect(b, factor * a, form, row)
        left = self._affine(a)
        if left is not None and not left[0]:
            return self._collect(b, factor * left[2][0], form, row)
        right = left if b is a else self._affine(b)
        if right is not None and not right[0]:
            return self._collect(a, factor * right[2][0], form, row)
        if left is None or right is None or row is None:
            return self._set_aside(node, factor, row)
        self.left.append(left)
        self.right.append(right)
        self.product_rows.append(row)
        self.product_factors.append(factor)
        return None

    def _number(self, node: Any) -> float | None:
        if node.__class__ in native_numeric_types:
            return float(node)
        form = self._affine(node)
        return None if form is None or form[0] else form[2][0]

    def _set_aside(self, node: Any, factor: float, row: int | None) -> None:
        if row is None:
            raise _NotAffineError
        self.others.append((row, factor, node))
