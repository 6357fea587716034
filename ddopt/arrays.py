"""The array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no type information


def as_floats(values: Any) -> Floats:
    """A masked entry becomes NaN: `np.asarray` would hand out whatever lies under the mask."""
    if hasattr(values, "filled"):
        values = values.astype(float).filled(np.nan)
    return np.asarray(values, dtype=float)
