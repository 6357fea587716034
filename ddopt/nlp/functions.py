"""A model's rows as functions of one vector, with sparse derivatives of a fixed pattern."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.nlp.nonlinear import NonlinearRows
from ddopt.nlp.quadratic import QuadraticRows
from ddopt.nlp.terms import Terms


class Pattern:
    """The distinct positions, sorted by row, of a list of entries."""

    def __init__(self, rows: Ints, columns: Ints, width: int) -> None:
        keys = rows * width + columns
        order = np.argsort(keys, kind="stable")  # they come in long sorted runs, which this merges
        is_new = np.diff(keys[order], prepend=-1) != 0
        self._places = np.empty(len(keys), dtype=np.int64)
        self._places[order] = np.cumsum(is_new) - 1
        self.rows, self.columns = rows[order[is_new]], columns[order[is_new]]

    def gather(self, *entries: Floats) -> Floats:
        summed = np.bincount(self._places, np.concatenate(entries), len(self.rows))
        return summed.astype(float, copy=False)


class Functions:
    """The sum of the quadratic and the other terms."""

    def __init__(self, terms: Terms, name_of: Callable[[int], str]) -> None:
        others = NonlinearRows(terms, name_of)  # first, as it may meet more variables
        quadratic = QuadraticRows(terms)
        self._quadratic, self._others = quadratic, others
        self.count, width = len(quadratic.constants), len(terms.unknowns)
        self.jacobian_pattern = Pattern(
            np.concatenate([quadratic.jacobian_rows, others.jacobian_rows]),
            np.concatenate([quadratic.jacobian_columns, others.jacobian_columns]),
            width,
        )
        self.hessian_pattern = Pattern(
            np.concatenate([quadratic.hessian_rows, others.hessian_rows]),
            np.concatenate([quadratic.hessian_columns, others.hessian_columns]),
            width,
        )

    def values(self, x: Floats) -> Floats:
        return self._quadratic.values(x) + self._others.values(x)

    def jacobian(self, x: Floats) -> Floats:
        return self.jacobian_pattern.gather(self._quadratic.jacobian(x), self._others.jacobian(x))

    def hessian(self, x: Floats, multipliers: Floats) -> Floats:
        """The lower triangle of Σ multipliers[i] ∇²gᵢ."""
        return self.hessian_pattern.gather(
            self._quadratic.hessian(multipliers), self._others.hessian(x, multipliers)
        )

    def sensitivity(self, x: Floats, sizes: Floats) -> Floats:
        """By row, the largest change that one term makes when x moves by `sizes`."""
        first, second = self.jacobian_pattern, self._quadratic
        largest = np.zeros(self.count)
        np.fmax.at(largest, first.rows, np.abs(self.jacobian(x)) * sizes[first.columns])
        spans = sizes[second.hessian_rows] * sizes[second.hessian_columns]
        np.fmax.at(largest, second.hessian_owners, np.abs(second.curvatures) * spans)
        return largest
