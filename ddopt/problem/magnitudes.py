"""Tell a table's negative magnitudes that are noise from those that are not."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Bools, Floats

# In a table of magnitudes, noise explains this many times the largest fall from row to row.
_FALLS = 3

# A table with few rows shows no falls. Noise is then allowed this share of its largest value, but
# no more than the value half the table further up, for a table may span decades.
_NOISE_SHARE = 0.2

# With this share of the rows of one wrong sign, the sign is reversed, which has its own warning.
_REVERSED_SHARE = 0.75


def too_negative(rows: Floats) -> Bools:
    """Which values in a table's two columns are too negative to be noise."""
    signs = np.sign(rows).prod(axis=1)
    if np.sum(signs < 0) > _REVERSED_SHARE * np.count_nonzero(signs):
        return np.zeros(rows.shape, dtype=bool)
    mirrored = rows.max(axis=1) < 0
    if len(np.unique(rows[mirrored], axis=0)) > 1:  # a curve that was measured in both directions
        rows = np.where(mirrored[:, None], -rows, rows)
    return np.column_stack([_sunk(*rows.T), _sunk(*rows.T[::-1])])


def _sunk(column: Floats, other: Floats) -> Bools:
    """The negative values that lie further below the curve of the rest than noise explains."""
    negative = column < 0
    if negative.all() or not negative.any():
        return np.zeros(len(column), dtype=bool)
    order = np.lexsort([column[~negative], other[~negative]])
    curve = np.concatenate([[0], column[~negative][order]])
    below = np.searchsorted(other[~negative][order], other)
    rising = np.maximum.accumulate(curve)
    start = np.maximum(below, np.searchsorted(rising, 0, side="right") - 1)
    above = rising[np.minimum(start + len(curve) // 2, len(curve) - 1)]
    noise = np.maximum(
        _FALLS * (rising - curve).max(), np.minimum(_NOISE_SHARE * rising[-1], above)
    )
    expected = np.where(other > _NOISE_SHARE * other.max(), curve[below], 0)
    return np.asarray(negative & (expected - column > noise))
