"""Values and derivatives of quadratic rows, by sparse array operations alone."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Floats, Ints, Sparse
from ddopt.nlp.terms import Forms, Terms


class QuadraticRows:
    """g(x) = Lx + c + S[(Ax + a) ∘ (Bx + b)], where S sums each row's products.

    Derivatives come as lists of entries, in which a position may occur more than once.
    """

    def __init__(self, terms: Terms) -> None:
        count = len(terms.unknowns)
        self.linear, self.constants = _matrix(terms.linear, count)
        self.left, self.left_constants = _matrix(terms.left, count)
        self.right, self.right_constants = _matrix(terms.right, count)
        self.owners = np.array(terms.product_rows, dtype=np.int64)
        self.factors = np.array(terms.product_factors, dtype=float)
        self._of_left, self._of_right = _rows(self.left), _rows(self.right)

        self.jacobian_rows = np.concatenate(
            [_rows(self.linear), self.owners[self._of_left], self.owners[self._of_right]]
        )
        self.jacobian_columns = np.concatenate(
            [self.linear.indices, self.left.indices, self.right.indices]
        )

        # Pair each entry of a product's left form with each entry of its right form.
        partners = np.diff(self.right.indptr)[self._of_left]
        first = np.repeat(np.arange(self.left.nnz), partners)
        product = self._of_left[first]
        within = np.arange(len(first)) - (np.cumsum(partners) - partners)[first]
        second = self.right.indptr[product] + within
        i, j = self.left.indices[first], self.right.indices[second]
        self.hessian_rows, self.hessian_columns = np.maximum(i, j), np.minimum(i, j)
        self.hessian_owners = self.owners[product]
        self.curvatures = (
            self.factors[product] * self.left.data[first] * self.right.data[second] * (1 + (i == j))
        )

    def values(self, x: Floats) -> Floats:
        left, right = self._sides(x)
        products = np.bincount(self.owners, self.factors * left * right, len(self.constants))
        return np.asarray(self.linear @ x + self.constants + products)

    def jacobian(self, x: Floats) -> Floats:
        left, right = self._sides(x)
        return np.concatenate(
            [
                self.linear.data,
                self.left.data * (self.factors * right)[self._of_left],
                self.right.data * (self.factors * left)[self._of_right],
            ]
        )

    def hessian(self, multipliers: Floats) -> Floats:
        """The lower triangle of Σ multipliers[i] ∇²gᵢ."""
        return np.asarray(self.curvatures * multipliers[self.hessian_owners])

    def _sides(self, x: Floats) -> tuple[Floats, Floats]:
        return self.left @ x + self.left_constants, self.right @ x + self.right_constants


def _matrix(forms: Forms, count: int) -> tuple[Sparse, Floats]:
    arrays = (
        np.array(forms.coefficients, dtype=float),
        np.array(forms.columns, dtype=np.int64),
        np.array(forms.starts, dtype=np.int64),
    )
    matrix = sp.csr_array(arrays, shape=(len(forms.constants), count))
    matrix.sum_duplicates()
    return matrix, np.array(forms.constants, dtype=float)


def _rows(matrix: Sparse) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
