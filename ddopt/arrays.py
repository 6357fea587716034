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


@np.errstate(over="ignore", invalid="ignore")  # a diverged point is left to fail its checks
def dot(a: Floats, b: Floats) -> Floats:
    """a·b at each point. A loop over the few axes is twice as fast as `np.einsum`."""
    total = a[:, 0] * b[:, 0]
    for axis in range(1, a.shape[1]):
        total += a[:, axis] * b[:, axis]
    return total


def cross(a: Floats, b: Floats) -> Floats:
    """The cross product of 2D vectors, a₁b₂ − a₂b₁, along the last axis."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def times(matrices: Floats, vectors: Floats) -> Floats:
    """A matrix times a vector at each point."""
    products = np.empty(matrices.shape[:2])
    for axis in range(matrices.shape[1]):
        products[:, axis] = dot(matrices[:, axis], vectors)
    return products
