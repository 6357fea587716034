"""Move between NumPy arrays and Pyomo components in bulk."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ddopt.arrays import Floats, Sparse


def members(component: Any) -> list[Any]:
    """The members of an indexed component, in the order in which they were made.

    For ddopt's components `values()` gives the same, but it goes through the index set, slowly.
    """
    return list(component._data.values())


def multiply(matrix: Sparse, variables: Sequence[Any], plus: Floats | None = None) -> list[Any]:
    """matrix @ variables + plus, several times as fast as by Python's operators."""
    matrix = sp.csr_array(matrix)
    columns = memoryview(matrix.indices)  # unlike a list, it holds no Python number for each
    factors = zip(matrix.data.tolist(), map(variables.__getitem__, columns), strict=True)
    terms = list(map(MonomialTermExpression, factors))
    rows = [terms[a:b] for a, b in itertools.pairwise(matrix.indptr.tolist())]
    if plus is not None:
        for row, constant in zip(rows, plus.tolist(), strict=True):
            if constant:
                row.append(constant)
    return list(map(LinearExpression, rows))


def store(parameter: Any, values: Floats) -> None:
    """Set the members of an indexed, mutable parameter."""
    entries = zip(parameter._data, values.ravel().tolist(), strict=True)
    parameter.store_values(dict(entries), check=False)


def assign(variables: Any, values: Floats) -> None:
    """Set the members of an indexed variable, even to values outside their bounds."""
    for variable, value in zip(members(variables), values.ravel().tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def read(variables: Any) -> Floats:
    """The values of an indexed variable or parameter, as a flat array with NaN for None."""
    return np.array([variable.value for variable in members(variables)], dtype=float)


def scale(model: Any, component: Any, sizes: Floats) -> None:
    """Give the members of an indexed component the scaling factors 1 / `sizes`."""
    suffix = model.scaling_factor
    for member, factor in zip(members(component), (1 / sizes).ravel().tolist(), strict=True):
        suffix[member] = factor
