"""A model's rows as functions of one vector, with sparse derivatives of a fixed pattern."""

from __future__ import annotations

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

    def __init__(self, terms: Terms) -> None:
        self._quadratic = QuadraticRows(terms)
        self._others = [NonlinearRows(terms)] if terms.outputs else []
        self._parts: list[QuadraticRows | NonlinearRows] = [self._quadratic, *self._others]
        self.count, width = len(terms.linear.constants), len(terms.unknowns)
        self.jacobian_pattern = Pattern(
            np.concatenate([part.jacobian_rows for part in self._parts]),
            np.concatenate([part.jacobian_columns for part in self._parts]),
            width,
        )
        self.hessian_pattern = Pattern(
            np.concatenate([part.hessian_rows for part in self._parts]),
            np.concatenate([part.hessian_columns for part in self._parts]),
            width,
        )

    def values(self, x: Floats) -> Floats:
        return sum((part.values(x) for part in self._others), self._quadratic.values(x))

    def jacobian(self, x: Floats) -> Floats:
        return self.jacobian_pattern.gather(*(part.jacobian(x) for part in self._parts))

    def hessian(self, x: Floats, multipliers: Floats) -> Floats:
        """The lower triangle of Σ multipliers[i] ∇²gᵢ."""
        others = (part.hessian(x, multipliers) for part in self._others)
        return self.hessian_pattern.gather(self._quadratic.hessian(multipliers), *others)

    def sensitivity(self, x: Floats, sizes: Floats) -> Floats:
        """By row, the largest change that one term makes when x moves by `sizes`."""
        first, second = self.jacobian_pattern, self._quadratic
        largest = np.zeros(self.count)
        np.fmax.at(largest, first.rows, np.abs(self.jacobian(x)) * sizes[first.columns])
        spans = sizes[second.hessian_rows] * sizes[second.hessian_columns]
        np.fmax.at(largest, second.hessian_owners, np.abs(second.curvatures) * spans)
        for part in self._others:  # the last row is an objective, which has no slope at a minimum
            curvatures = part.hessian(x, np.eye(1, self.count, self.count - 1)[0])
            spans = sizes[part.hessian_rows] * sizes[part.hessian_columns]
            largest[-1] = np.fmax.reduce(np.abs(curvatures) * spans, initial=largest[-1])
        return largest
