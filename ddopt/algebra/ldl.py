"""A sparse LDLᵀ factorization, with iterative refinement and a verified count of its signs.

This is the only module that calls the library RSLAB (docs/performance.md says why that one).
"""

from __future__ import annotations

import mmap
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import rslab
import scipy.sparse as sp

from ddopt.arrays import Floats, Sparse

# Minimum degree, minimum fill, or nested dissection, which takes longest to find and pays in 3D.
Ordering: TypeAlias = Literal["amd", "amf", "metis"]

# Refine until each row's residual is this share of the sum of its terms' sizes: a few roundings.
_REFINED: dict[str, Any] = {"refine": 4, "target": 1e-15, "measure": "componentwise"}

# The signs of D are taken for those of A only if ‖I − (LDLᵀ)⁻¹A‖ is estimated below this. The
# proof needs 1, and the rest is a margin for the estimate, which takes few steps.
CONTRACTION = 1e-2
_POWER_STEPS = 2

# Back-substitutions stay serial, as the pool that they would use does not survive a fork.
_SERIAL: dict[str, Any] = {"threads": 1, "solve_par_min_work": 2**62}

# From this many entries in the factors, more threads pay, and so does a look at the memory that
# they need. The threads change no digit.
_LARGE_ENTRIES = 2_000_000
_MAX_THREADS = 4

_FIRST_PROCESS = os.getpid()


class Ldl:
    """Factors of a symmetric (not Hermitian) matrix, of which the lower triangle is read.

    With an `analysis`, the matrix must be the lower triangle of that pattern, by columns.
    Raises `numpy.linalg.LinAlgError` if it is singular to rounding.
    """

    def __init__(self, matrix: Sparse, analysis: Any = None, *, ordering: Ordering = "amd") -> None:
        self._lower = matrix if analysis else sp.tril(matrix, format="csc")
        self._lower.sum_duplicates()
        self.size = int(matrix.shape[0])
        self._factors: Any = None
        if self.size == 0:
            return
        try:
            analysis = analysis or analyse(self._lower, ordering)
            values, threads = self._lower.data, _threads(analysis.factor_nnz)
            self._factors = _safe_from_forks(lambda: analysis.factor(values, threads=threads))
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError(str(error)) from None

    @property
    def entries(self) -> int:
        """The number of nonzeros in L."""
        return int(self._factors.factor_nnz) if self.size else 0

    @property
    def positive_pivots(self) -> int:
        """The positive eigenvalues of D. For a proof, take `positive_eigenvalues`."""
        return int(self._factors.inertia[0]) if self.size else 0

    def substitute(self, rhs: Floats) -> Floats:
        """One back-substitution, for a method that corrects its own errors."""
        return np.asarray(self._factors.solve(rhs)) if self.size else np.zeros(0)

    def solve(self, rhs: Floats) -> Floats:
        """Solve, with iterative refinement."""
        if self.size == 0:
            return np.zeros(0)
        return np.asarray(self._factors.solve(rhs, **_REFINED))

    def positive_eigenvalues(self) -> int | None:
        """Their number, or None if the factors are too inexact to tell.

        If ‖I − (LDLᵀ)⁻¹A‖ < 1, no matrix between A and LDLᵀ is singular, so both have the signs
        of D (Sylvester). A few steps of the power method measure that norm.
        """
        error = np.random.default_rng(0).standard_normal(self.size)
        for _ in range(_POWER_STEPS):
            if not error.any():
                break
            error /= np.linalg.norm(error)
            error -= self.substitute(self._times(error))
            if not np.linalg.norm(error) < CONTRACTION:
                return None
        return self.positive_pivots

    def _times(self, x: Floats) -> Floats:
        lower = self._lower
        return np.asarray(lower @ x + lower.T @ x - lower.diagonal() * x)


def analyse(lower: Sparse, ordering: Ordering) -> Any:
    """The order of elimination for a lower triangle. It serves all matrices of that pattern."""
    analysis = _safe_from_forks(lambda: rslab.analyze(lower, "ldlt", ordering=ordering, **_SERIAL))
    if analysis.factor_nnz >= _LARGE_ENTRIES:
        _check_memory(analysis, lower.dtype.name)
    return analysis


def _check_memory(analysis: Any, dtype: str) -> None:
    """Raise `MemoryError` if the system will refuse the factors' memory: RSLAB would abort then.

    The system is asked, on trial, for the least that RSLAB will ask: the planned peak without what
    is reserved already, or the factors' one block if that cannot fit in there. No page is touched.
    """
    plan = analysis.memory_plan(dtype, threads=_threads(analysis.factor_nnz))
    peak, factors = plan["factor_peak_bytes"], plan["factor_bytes"]  # beyond what is held now
    reserved = _reserved_bytes()
    try:
        np.empty(max(peak - reserved, factors if factors > reserved else 0), np.uint8)
    except MemoryError:
        raise MemoryError(
            f"Factorizing a matrix of {analysis.n:,} rows needs {peak / 1e9:,.2f} GB"
        ) from None


def _reserved_bytes() -> int:
    """What this process has been granted and does not use. Only Linux counts that against it."""
    status = Path("/proc/self/statm")
    if not status.exists():
        return 0
    _, resident, of_files, _, _, granted, _ = map(int, status.read_text().split())
    return max(granted - (resident - of_files), 0) * mmap.PAGESIZE


def _safe_from_forks(call: Callable[[], Any]) -> Any:
    """Make the call, on a new thread if this process was forked.

    RSLAB keeps a pool of workers for each calling thread, and a fork leaves that pool dead.
    """
    if os.getpid() == _FIRST_PROCESS:
        return call()
    with ThreadPoolExecutor(1) as new_thread:
        return new_thread.submit(call).result()


def _threads(entries: int) -> int:
    """The threads to factorize with. The runs of a batch ask for one, by OMP_NUM_THREADS."""
    if entries < _LARGE_ENTRIES or os.environ.get("OMP_NUM_THREADS") == "1":
        return 1
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return min(cores or 1, _MAX_THREADS)
