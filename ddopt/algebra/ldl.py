"""A sparse LDLᵀ, by RSLAB (docs/performance.md says why)."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import rslab
import scipy.sparse as sp

from ddopt.arrays import Floats, Sparse

# Stop refining at this relative correction: a few hundred roundings.
_REFINED = 1e-13
_MAX_REFINEMENTS = 4

# The factors must shrink any error by this much for their signs to be the matrix's own.
CONTRACTION = 1e-2

# A batch gives each core a run of its own, and a pool of threads does not survive a fork.
_SERIAL: dict[str, Any] = {"threads": 1, "solve_par_min_work": 2**62}


def analyse(lower: Sparse, *, dissect: bool = False) -> Any:
    """The order of elimination for a lower triangle. It serves all matrices of that pattern.

    To `dissect` takes longer than the minimum degree. It pays in 3D, and for many factorizations.
    """
    return rslab.analyze(lower, path="ldlt", ordering="metis" if dissect else "amd", **_SERIAL)


class Ldl:
    """Factors of a symmetric (not Hermitian) matrix, of which the lower triangle is read.

    With an `analysis`, the matrix must be the lower triangle of that pattern, by columns.
    Raises `numpy.linalg.LinAlgError` if it is singular to rounding.
    """

    def __init__(self, matrix: Sparse, analysis: Any = None, *, dissect: bool = False) -> None:
        self._lower = matrix if analysis else sp.tril(matrix, format="csc")
        self._lower.sum_duplicates()
        self.size = int(matrix.shape[0])
        self._factors: Any = None
        if self.size == 0:
            return
        try:
            analysis = analysis or analyse(self._lower, dissect=dissect)
            self._factors = analysis.factor(self._lower.data)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError(str(error)) from None

    @property
    def entries(self) -> int:
        return int(self._factors.factor_nnz) if self.size else 0

    @property
    def positive_pivots(self) -> int:
        """The positive eigenvalues of D. For a proof, take `positive_eigenvalues`."""
        return int(self._factors.inertia[0]) if self.size else 0

    def substitute(self, rhs: Floats) -> Floats:
        """One back-substitution, for a method that corrects its own errors."""
        if self.size == 0:
            return np.zeros(0)
        if np.iscomplexobj(rhs) and not np.iscomplexobj(self._lower):
            both = self._factors.solve_many(np.column_stack([rhs.real, rhs.imag]))
            return np.asarray(both @ np.array([1, 1j]))
        return np.asarray(self._factors.solve(rhs))

    def solve(self, rhs: Floats) -> Floats:
        """Solve, with iterative refinement."""
        x = self.substitute(rhs)
        size = np.abs(x).max(initial=0)
        for _ in range(_MAX_REFINEMENTS):
            correction = self.substitute(rhs - self._times(x))
            x = x + correction
            # Each pass shrinks the error by about the first correction's relative size.
            if np.abs(correction).max(initial=0) ** 2 <= _REFINED * size**2:
                break
        return x

    def positive_eigenvalues(self) -> int | None:
        """Their number, or None if the factors are too inexact to tell.

        If ‖I − (LDLᵀ)⁻¹A‖ < 1, no matrix between A and LDLᵀ is singular, so both have the signs
        of D (Sylvester). A few steps of the power method measure that norm.
        """
        error = np.random.default_rng(0).standard_normal(self.size)
        for _ in range(2):
            if not error.any():
                break
            error /= np.linalg.norm(error)
            error -= self.substitute(self._times(error))
            if not np.linalg.norm(error) < CONTRACTION:
                return None
        return self.positive_pivots

    def _times(self, x: Floats) -> Floats:
        return np.asarray(self._lower @ x + self._lower.T @ x - self._diagonal * x)

    @functools.cached_property
    def _diagonal(self) -> Floats:
        return np.asarray(self._lower.diagonal())
