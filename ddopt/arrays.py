"""The array types used throughout, and products at each material point."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no type information


def as_floats(values: Any) -> Floats:
    """An array of floats, with NaN for masked entries. `np.asarray` would ignore the mask."""
    if hasattr(values, "filled"):
        values = values.astype(float).filled(np.nan)
    return np.asarray(values, dtype=float)


def dot(a: Floats, b: Floats) -> Floats:
    """a·b at each point."""
    return np.asarray(np.einsum("pi,pi->p", a, b))


def times(matrices: Floats, vectors: Floats) -> Floats:
    """A matrix times a vector at each point."""
    return np.asarray(np.einsum("pij,pj->pi", matrices, vectors))
