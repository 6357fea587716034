"""Split Pyomo expressions into linear terms, products of two affine forms, and the rest.

The first two kinds become sparse matrices, and cover every model that ddopt builds. The rest goes
to the expression graph. Pyomo's `generate_standard_repn` makes a similar split, but it takes
several times as long, and it expands (x − a)², which loses digits where a is large.

This code runs once for every term of a model, so it tests exact classes and avoids calls.
"""

from __future__ import annotations

from array import array
from collections.abc import Iterable
from typing import Any

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes

from ddopt.nlp.graph import GraphReader, leaf_value

# The commonest nodes are told by their exact class, which is the fastest test.
_SUMS = {nodes.SumExpression, nodes.NPV_SumExpression}
_PRODUCTS = {nodes.ProductExpression, nodes.MonomialTermExpression, nodes.NPV_ProductExpression}

# A subexpression that lies deeper, or is met more often, is left to the graph. Writing out shared
# subexpressions at every use would take exponential time.
_MAX_DEPTH = 24
_MAX_VISITS = 8

# An affine form: columns, coefficients, and a constant in a list so that it can be added to.
_AffineForm = tuple[list[int], list[float], list[float]]


class SplitFunctions:
    """Functions gᵢ(x) = linear[i] + Σₖ product_factors[k] · left[k] · right[k] + node outputs[i].

    The sum is over the products k with product_owners[k] = i. `outputs` holds the graph's node for
    each function that has further terms. `unknowns` are the Pyomo components that make up x.
    """

    def __init__(self, parameters: Iterable[Any] = ()) -> None:
        self.reader = GraphReader(parameters)
        self.unknowns = self.reader.unknowns
        self.linear, self.left, self.right = AffineForms(), AffineForms(), AffineForms()
        self.product_owners: list[int] = []
        self.product_factors: list[float] = []
        self.outputs: dict[int, int] = {}
        self._find_column, self._column_of = self.reader.column.get, self.reader.column_of
        self._visits: dict[int, int] = {}
        self._kept_alive: list[Any] = []  # so that no id in `_visits` is used again

    def add_function(self, expression: Any, factor: float = 1.0) -> None:
        """Append the function factor · expression."""
        self._linear_part: _AffineForm = ([], [], [0.0])
        self._graph_nodes: list[int] = []
        self._graph_weights: list[float] = []
        self._kept_alive.append(expression)
        self._collect(expression, factor, self._linear_part, depth=0)
        if self._graph_nodes:
            output = self.reader.graph.sum(self._graph_nodes, self._graph_weights)
            self.outputs[len(self.linear.constants)] = output
        self.linear.append(self._linear_part)

    def _as_affine(self, node: Any, depth: int) -> _AffineForm | None:
        """The expression as an affine form, or None if it is of higher degree."""
        if node.__class__ is VarData and not node.fixed:
            return [self._find_column(id(node)) or self._column_of(node)], [1.0], [0.0]
        if node.__class__ is ExpressionData:
            node = node.expr
        form: _AffineForm = ([], [], [0.0])
        try:
            if node.__class__ is nodes.LinearExpression:
                self._collect_sum(node.args, 1.0, form, depth + 1)
            else:
                self._collect(node, 1.0, form, depth)
        except _NotAffineError:
            return None
        return form

    def _collect(self, node: Any, factor: float, form: _AffineForm, depth: int) -> None:
        """Add factor · node to `form`.

        If `form` is the function's linear part, terms of higher degree are stored beside it. Any
        other form is one factor of a product, and such a term raises `_NotAffineError`.
        """
        kind, depth = node.__class__, depth + 1
        if depth > _MAX_DEPTH:
            self._add_to_graph(node, factor, form)
        elif kind is nodes.LinearExpression or (kind in _SUMS and self._may_expand(node)):
            self._collect_sum(node.args, factor, form, depth)
        elif kind in _PRODUCTS:
            self._collect_product(node, node.args, factor, form, depth)
        elif kind in native_numeric_types:
            form[2][0] += factor * node
        elif kind is ExpressionData:
            self._collect(node.expr, factor, form, depth)
        elif isinstance(node, nodes.NegationExpression):
            self._collect(node.args[0], -factor, form, depth)
        elif kind in native_types:
            form[2][0] += factor * leaf_value(node)
        elif not node.is_expression_type():
            is_free = node.is_variable_type() and not node.fixed
            if is_free or self._find_column(id(node)) is not None:
                form[0].append(self._column_of(node))
                form[1].append(factor)
            else:
                form[2][0] += factor * leaf_value(node)
        elif node.is_named_expression_type():
            self._collect(node.expr, factor, form, depth)
        elif isinstance(node, nodes.PowExpression) and self._as_number(node.arg(1)) == 2:
            self._collect_product(node, (node.arg(0),) * 2, factor, form, depth)
        elif isinstance(node, nodes.DivisionExpression):
            divisor = self._as_number(node.arg(1))
            if divisor:
                self._collect(node.arg(0), factor / divisor, form, depth)
            else:
                self._add_to_graph(node, factor, form)
        else:
            self._add_to_graph(node, factor, form)

    def _collect_sum(self, terms: Any, factor: float, form: _AffineForm, depth: int) -> None:
        """`_collect` for each term. Numbers and multiples of a variable are handled inline."""
        columns, coefficients, constant = form
        find_column = self._find_column
        monomial, product = nodes.MonomialTermExpression, nodes.ProductExpression
        for term in terms:
            kind = term.__class__
            if kind is float:
                constant[0] += factor * term
                continue
            if kind is product:
                self._collect_product(term, term.args, factor, form, depth + 1)
                continue
            coefficient, variable = term.args if kind is monomial else (1.0, term)
            if variable.__class__ is VarData and coefficient.__class__ is float:
                column = find_column(id(variable))
                if column is not None or not variable.fixed:
                    columns.append(self._column_of(variable) if column is None else column)
                    coefficients.append(factor * coefficient)
                    continue
            self._collect(term, factor, form, depth)

    def _collect_product(
        self, node: Any, sides: Any, factor: float, form: _AffineForm, depth: int
    ) -> None:
        """`_collect` for the product `node` of the two `sides`."""
        a, b = sides
        if a.__class__ in native_numeric_types:
            if b.__class__ is not nodes.ProductExpression or depth > _MAX_DEPTH:
                return self._collect(b, factor * a, form, depth)
            return self._collect_product(b, b.args, factor * a, form, depth + 1)
        if b.__class__ in native_numeric_types:
            return self._collect(a, factor * b, form, depth)
        if form is not self._linear_part and not self._may_expand(node):
            return self._add_to_graph(node, factor, form)
        left = self._as_affine(a, depth)
        if left is not None and not left[0]:  # it has no columns, so it is a constant
            return self._collect(b, factor * left[2][0], form, depth)
        right = left if b is a else self._as_affine(b, depth)
        if right is not None and not right[0]:
            return self._collect(a, factor * right[2][0], form, depth)
        if form is not self._linear_part:
            raise _NotAffineError
        if left is None or right is None:
            return self._add_to_graph(node, factor, form)
        self.left.append(left)
        self.right.append(right)
        self.product_owners.append(len(self.linear.constants))
        self.product_factors.append(factor)
        return None

    def _may_expand(self, node: Any) -> bool:
        """Count a visit of a node, and tell whether it may be written out once more."""
        visits = self._visits[id(node)] = self._visits.get(id(node), 0) + 1
        return visits <= _MAX_VISITS

    def _as_number(self, node: Any) -> float | None:
        """The value of an expression, or None if it depends on an unknown."""
        found = node * 1.0 if node.__class__ in native_numeric_types else self.reader.read(node)
        return None if found.__class__ is int else found

    def _add_to_graph(self, node: Any, factor: float, form: _AffineForm) -> None:
        """`_collect` for a term that is left to the graph, unless it proves to be a constant."""
        found = self.reader.read(node)
        if found.__class__ is not int:
            form[2][0] += factor * found
        elif form is self._linear_part:
            self._graph_nodes.append(found)
            self._graph_weights.append(factor)
        else:
            raise _NotAffineError


class AffineForms:
    """Affine forms aₖ·x + cₖ, with the aₖ as the rows of a matrix in CSR format.

    Its arrays take a quarter of the memory of lists.
    """

    def __init__(self) -> None:
        self.columns, self.starts = array("i"), array("i", [0])
        self.coefficients, self.constants = array("d"), array("d")

    def append(self, form: _AffineForm) -> None:
        columns, coefficients, constant = form
        self.columns.fromlist(columns)
        self.coefficients.fromlist(coefficients)
        self.starts.append(len(self.columns))
        self.constants.append(constant[0])


class _NotAffineError(Exception):
    """Ends the attempt to read a factor of a product as an affine form."""
