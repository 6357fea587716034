"""A dense Schur complement, read from SuperLU's factors: RSLAB takes no order of elimination."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from ddopt.arrays import Floats, Ints, Sparse

_NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True, "Equil": False}}


def elimination_order(matrix: Sparse) -> Ints:
    """A fill-reducing order for a definite matrix. Factors without entries yield it cheaply."""
    found = spilu(_by_columns(matrix), np.inf, 1, permc_spec="MMD_AT_PLUS_A", **_NO_PIVOTING)
    return np.argsort(found.perm_c)


def trailing_complement(matrix: Sparse, count: int) -> Floats:
    """What is left of the last `count` rows and columns once the others are eliminated in turn."""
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
