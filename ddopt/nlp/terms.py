"""Split Pyomo expressions into linear terms, products of two affine forms, and the rest."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes

from ddopt.nlp.graph import Reader, number_in

# The commonest nodes are told by their exact class, which is the fastest test.
_SUMS = {nodes.SumExpression, nodes.NPV_SumExpression}
_PRODUCTS = {nodes.ProductExpression, nodes.MonomialTermExpression, nodes.NPV_ProductExpression}

# What lies deeper, or is met more often, is left to the graph. So nested terms, which multiply
# when they are written out, cost time in proportion to their number of nodes.
_MAX_DEPTH = 24
_MAX_VISITS = 8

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


class _NotAffineError(Exception):
    pass


class Terms:
    """Row i is linear[i] + Σ factor · left · right over its products + the graph's outputs[i].

    Pyomo's `generate_standard_repn` would do, but it takes several times as long, and it expands
    (x − a)², which loses digits where a is large.
    """

    def __init__(self, parameters: Iterable[Any] = ()) -> None:
        self.reader = Reader(parameters)
        self.unknowns = self.reader.unknowns
        self.linear, self.left, self.right = Forms(), Forms(), Forms()
        self.product_rows: list[int] = []
        self.product_factors: list[float] = []
        self.outputs: dict[int, int] = {}
        self._known, self._column_of = self.reader.column.get, self.reader.column_of
        self._visits: dict[int, int] = {}
        self._alive: list[Any] = []  # so that no id in `_visits` is used again

    def add_row(self, expression: Any, factor: float = 1.0) -> None:
        # Only this form takes terms of higher degree. Any other is a try at an affine factor.
        self._row: Form = ([], [], [0.0])
        self._others: tuple[list[int], list[float]] = ([], [])
        self._alive.append(expression)
        self._collect(expression, factor, self._row, 0)
        if self._others[0]:
            self.outputs[len(self.linear.constants)] = self.reader.graph.sum(*self._others)
        self.linear.append(self._row)

    def _affine(self, node: Any, depth: int) -> Form | None:
        if node.__class__ is VarData and not node.fixed:
            return [self._known(id(node)) or self._column_of(node)], [1.0], [0.0]
        if node.__class__ is ExpressionData:
            node = node.expr
        form: Form = ([], [], [0.0])
        try:
            if node.__class__ is nodes.LinearExpression:
                self._sum(node.args, 1.0, form, depth + 1)
            else:
                self._collect(node, 1.0, form, depth)
        except _NotAffineError:
            return None
        return form

    def _collect(self, node: Any, factor: float, form: Form, depth: int) -> None:
        """Add factor · node to `form`."""
        kind, depth = node.__class__, depth + 1
        if depth > _MAX_DEPTH:
            self._set_aside(node, factor, form)
        elif kind is nodes.LinearExpression or (kind in _SUMS and self._is_fresh(node)):
            self._sum(node.args, factor, form, depth)
        elif kind in _PRODUCTS:
            self._product(node, node.args, factor, form, depth)
        elif kind in native_numeric_types:
            form[2][0] += factor * node
        elif kind is ExpressionData:
            self._collect(node.expr, factor, form, depth)
        elif isinstance(node, nodes.NegationExpression):
            self._collect(node.args[0], -factor, form, depth)
        elif kind in native_types:
            form[2][0] += factor * number_in(node)
        elif not node.is_expression_type():
            if (node.is_variable_type() and not node.fixed) or self._known(id(node)) is not None:
                form[0].append(self._column_of(node))
                form[1].append(factor)
            else:
                form[2][0] += factor * number_in(node)
        elif node.is_named_expression_type():
            self._collect(node.expr, factor, form, depth)
        elif isinstance(node, nodes.PowExpression) and self._number(node.arg(1)) == 2:
            self._product(node, (node.arg(0),) * 2, factor, form, depth)
        elif isinstance(node, nodes.DivisionExpression) and (divisor := self._number(node.arg(1))):
            self._collect(node.arg(0), factor / divisor, form, depth)
        else:
            self._set_aside(node, factor, form)

    def _sum(self, terms: Any, factor: float, form: Form, depth: int) -> None:
        """Nearly every term is a number or a multiple of a variable: those are read in place."""
        columns, coefficients, constant = form
        known = self._known
        monomial, product = nodes.MonomialTermExpression, nodes.ProductExpression
        for term in terms:
            kind = term.__class__
            if kind is float:
                constant[0] += factor * term
                continue
            if kind is product:
                self._product(term, term.args, factor, form, depth + 1)
                continue
            coefficient, variable = term.args if kind is monomial else (1.0, term)
            if variable.__class__ is VarData and coefficient.__class__ is float:
                column = known(id(variable))
                if column is not None or not variable.fixed:
                    columns.append(self._column_of(variable) if column is None else column)
                    coefficients.append(factor * coefficient)
                    continue
            self._collect(term, factor, form, depth)

    def _product(self, node: Any, sides: Any, factor: float, form: Form, depth: int) -> None:
        a, b = sides
        if a.__class__ in native_numeric_types:
            if b.__class__ is not nodes.ProductExpression or depth > _MAX_DEPTH:
                return self._collect(b, factor * a, form, depth)
            return self._product(b, b.args, factor * a, form, depth + 1)
        if b.__class__ in native_numeric_types:
            return self._collect(a, factor * b, form, depth)
        if form is not self._row and not self._is_fresh(node):
            return self._set_aside(node, factor, form)
        left = self._affine(a, depth)
        if left is not None and not left[0]:
            return self._collect(b, factor * left[2][0], form, depth)
        right = left if b is a else self._affine(b, depth)
        if right is not None and not right[0]:
            return self._collect(a, factor * right[2][0], form, depth)
        if form is not self._row:
            raise _NotAffineError
        if left is None or right is None:
            return self._set_aside(node, factor, form)
        self.left.append(left)
        self.right.append(right)
        self.product_rows.append(len(self.linear.constants))
        self.product_factors.append(factor)
        return None

    def _is_fresh(self, node: Any) -> bool:
        visits = self._visits[id(node)] = self._visits.get(id(node), 0) + 1
        return visits <= _MAX_VISITS

    def _number(self, node: Any) -> float | None:
        found = node * 1.0 if node.__class__ in native_numeric_types else self.reader.read(node)
        return None if found.__class__ is int else found

    def _set_aside(self, node: Any, factor: float, form: Form) -> None:
        found = self.reader.read(node)
        if found.__class__ is not int:
            form[2][0] += factor * found
        elif form is self._row:
            self._others[0].append(found)
            self._others[1].append(factor)
        else:
            raise _NotAffineError
