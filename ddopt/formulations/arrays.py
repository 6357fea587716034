"""Move between NumPy arrays and Pyomo components in bulk."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ddopt.arrays import Floats, Sparse


def multiply(matrix: Sparse, variables: Sequence[Any]) -> list[Any]:
    """matrix @ variables as linear expressions, several times as fast as by Python's operators."""
    matrix = sp.csr_array(matrix)
    factors = zip(
        matrix.data.tolist(), map(variables.__getitem__, matrix.indices.tolist()), strict=True
    )
    terms = list(map(MonomialTermExpression, factors))
    return [LinearExpression(terms[a:b]) for a, b in itertools.pairwise(matrix.indptr.tolist())]


def assign(variables: Any, values: Floats) -> None:
    """Set the members of an indexed variable, even to values outside their bounds."""
    for variable, value in zip(variables.values(), values.ravel().tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def read(variables: Any) -> Floats:
    """The values of an indexed variable or parameter, as a flat array with NaN for None."""
    return np.array([variable.value for variable in variables.values()], dtype=float)


def scale(model: Any, component: Any, sizes: Floats) -> None:
    """Give the members of an indexed component the scaling factors 1 / `sizes`."""
    factors = (1 / sizes).ravel().tolist()
    model.scaling_factor.update(zip(component.values(), factors, strict=True))
