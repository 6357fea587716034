"""A sparse LDLᵀ without pivoting, by SuperLU."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ddopt.arrays import Floats, Ints, Sparse

# Stop refining at this relative correction: a few hundred roundings.
_REFINED = 1e-13
_MAX_REFINEMENTS = 4

# The factors must shrink any error by this much for their signs to be the matrix's own.
CONTRACTION = 1e-2


class Ldl:
    """Factors of a symmetric (not Hermitian) matrix, in its given order or in a fill-reducing one.

    Raises `numpy.linalg.LinAlgError` at a zero pivot.
    """

    def __init__(self, matrix: Sparse, *, reorder: bool = False) -> None:
        self.matrix = matrix = sp.csr_array(matrix)
        self.size = int(matrix.shape[0])
        self._lu: Any = None
        if self.size == 0:
            return
        # By symmetry the compressed rows are the compressed columns.
        arrays = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        try:
            self._lu = splu(
                sp.csc_array(arrays, shape=matrix.shape, copy=True),
                permc_spec="MMD_AT_PLUS_A" if reorder else "NATURAL",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True, "Equil": False},
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    @property
    def order(self) -> Ints:
        """The rows in the order of their elimination."""
        return np.argsort(self._lu.perm_c) if self.size else np.empty(0, dtype=np.int64)

    @property
    def entries(self) -> int:
        return int(self._lu.nnz) if self.size else 0

    @property
    def is_symmetric(self) -> bool:
        """False if SuperLU met a zero on the diagonal and exchanged rows."""
        return self.size == 0 or bool(np.array_equal(self._lu.perm_r, self._lu.perm_c))

    def solve(self, rhs: Floats) -> Floats:
        """Solve, with iterative refinement to make up for the lack of pivoting."""
        if self.size == 0:
            return np.zeros(0)
        if np.iscomplexobj(rhs) and not np.iscomplexobj(self.matrix):
            return np.asarray(self.solve(np.column_stack([rhs.real, rhs.imag])) @ np.array([1, 1j]))
        x: Floats = self._lu.solve(rhs)
        size = np.abs(x).max()
        for _ in range(_MAX_REFINEMENTS):
            correction = self._lu.solve(rhs - self.matrix @ x)
            x = x + correction
            # Each pass shrinks the error by about the first correction's relative size.
            if np.abs(correction).max() ** 2 <= _REFINED * size**2:
                break
        return x

    def positive_eigenvalues(self) -> int | None:
        """Their number, or None if the factors are too inexact to tell.

        If ‖I − (LDLᵀ)⁻¹A‖ < 1, no matrix between A and LDLᵀ is singular, so both have the signs
        of D (Sylvester). A few steps of the power method measure that norm.
        """
        if self.size == 0:
            return 0
        if not self.is_symmetric:
            return None
        error = np.random.default_rng(0).standard_normal(self.size)
        for _ in range(2):
            error /= np.linalg.norm(error)
            error -= self._lu.solve(self.matrix @ error)
            if not np.linalg.norm(error) < CONTRACTION:
                return None
            if not error.any():
                break
        return int(np.count_nonzero(self._lu.U.diagonal() > 0))

    def trailing_schur_complement(self, count: int) -> Floats:
        """What is left of the last `count` rows and columns once the others are eliminated."""
        if count == 0:
            return np.zeros((0, 0))
        if not (self.is_symmetric and np.array_equal(self.order, np.arange(self.size))):
            raise np.linalg.LinAlgError("SuperLU changed the order of elimination")
        upper = self._lu.U[:, -count:][-count:].toarray()
        return np.asarray((upper.T / np.diag(upper)) @ upper)
