"""Sizes for the variables that a user adds to a scaled model."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats
from ddopt.nlp.functions import Functions

# How long a chain of rows may lead from a variable of known size to one without.
_ROUNDS = 20


def infer_sizes(functions: Functions, x: Floats, sizes: Floats) -> Floats:
    """Fill the NaN in `sizes`, so that no such variable outweighs the known ones in any row.

    A discharge in m³/s taken to be of size 1 would make its rows look satisfied at any value. A
    variable that shares no row with a known one gets the size 1.
    """
    sizes, pattern = sizes.copy(), functions.jacobian_pattern
    with np.errstate(all="ignore"):
        slopes = np.abs(functions.jacobian(x))
        for _ in range(_ROUNDS):
            unknown = np.isnan(sizes)
            known_change = functions.sensitivity(x, np.where(unknown, 0.0, sizes))
            matching = known_change[pattern.rows] / slopes
            is_row = pattern.rows < functions.count - 1
            usable = unknown[pattern.columns] & is_row & (matching > 0) & np.isfinite(matching)
            if not usable.any():
                break
            np.fmin.at(sizes, pattern.columns[usable], matching[usable])
    return np.where(np.isnan(sizes), 1.0, sizes)
