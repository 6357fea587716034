"""A dense Schur complement, read from the end of a sparse LU factorization.

The unknowns to keep must be eliminated last. RSLAB accepts no given order, so SuperLU is used.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from ddopt.arrays import Floats, Ints, Sparse

_NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True, "Equil": False}}


def elimination_order(matrix: Sparse) -> Ints:
    """A fill-reducing order for a definite matrix.

    SciPy gives it only with a factorization, so this makes an incomplete one that drops all it can.
    """
    found = spilu(_by_columns(matrix), np.inf, 1, permc_spec="MMD_AT_PLUS_A", **_NO_PIVOTING)
    return np.argsort(found.perm_c)


def complement(matrix: Sparse, eliminated: Ints, kept: Ints, *, shift: Floats) -> Floats:
    """The Schur complement of a symmetric matrix on `kept`, with `eliminated` in that order.

    It may be singular, so `shift` is added to its diagonal for the factorization, and taken off.
    """
    order = np.concatenate([eliminated, kept])
    padded = sp.diags_array(np.concatenate([np.zeros(len(eliminated)), shift]))
    dense = _trailing_complement(matrix[order][:, order] + padded, len(kept)) - np.diag(shift)
    return np.asarray((dense + dense.T) / 2)


def _trailing_complement(matrix: Sparse, count: int) -> Floats:
    """The Schur complement of a symmetric matrix on its last `count` unknowns.

    It is Uᵀ diag(U)⁻¹ U, for the last block U of the upper factor without pivoting.
    """
    if count == 0:
        return np.zeros((0, 0))
    try:
        factors = splu(_by_columns(matrix), permc_spec="NATURAL", **_NO_PIVOTING)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    given = np.arange(matrix.shape[0])
    if not (np.array_equal(factors.perm_r, given) and np.array_equal(factors.perm_c, given)):
        raise np.linalg.LinAlgError("SuperLU changed the order of elimination")
    upper = factors.U[:, -count:][-count:].toarray()
    return np.asarray((upper.T / np.diag(upper)) @ upper)


def _by_columns(matrix: Sparse) -> Sparse:
    """By symmetry the compressed rows are the compressed columns."""
    rows = sp.csr_array(matrix)
    arrays = rows.data, rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return sp.csc_array(arrays, shape=rows.shape, copy=True)
