"""How rows lie around a fitted graph: as noise, or on several branches."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats
from ddopt.fitting.frame import Frame, lengths
from ddopt.fitting.screening import Graph, neighbours

# A column counts as at least this share of its vector, since one may be all zeros.
_LEAST_COLUMN = 0.01
# A misfit below this share of its row is rounding.
_ROUNDING = 1e-10

# Of so many neighbours, a branch holds at least the second number.
_NEIGHBOURS, _FEWEST = 24, 4
# Splitting misfits in two explains this share of their variance if they lie on two branches.
# It explains 64% of Gaussian noise, and 75% of uniform noise.
_EXPLAINED = 0.85
# Branches closer than this share of the row's size are as good as one.
_APART = 0.1


def noise_share(frame: Frame, graph: Graph, p: Floats, q: Floats) -> float:
    """The noise that explains the misfits, as a share of each column's root mean square."""
    value, slope = graph(p)
    columns = np.sqrt(np.mean(np.square(frame.pairs(p, q)), axis=1))
    columns = np.maximum(columns, _LEAST_COLUMN * lengths(columns)[:, None]).ravel()
    identity = np.broadcast_to(np.eye(p.shape[1]), slope.shape)
    misfit_by_column = np.concatenate([-slope, identity], axis=2) @ frame.matrix * columns
    misfit = np.where(np.abs(q - value) > _ROUNDING * lengths(p)[:, None], q - value, 0)
    least_noise = np.linalg.pinv(misfit_by_column) @ misfit[:, :, None]
    return float(np.sqrt(np.sum(least_noise**2) / p.size))


def branching_share(graph: Graph, p: Floats, q: Floats) -> float:
    """The share of the rows whose neighbours' misfits fall into two distinct groups."""
    if len(p) < _NEIGHBOURS:
        return 0.0
    misfits = (q - graph(p)[0])[neighbours(p, _NEIGHBOURS)]
    misfits -= misfits.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(misfits.transpose(0, 2, 1) @ misfits)
    along = np.sort((misfits @ axes[:, :, -1:])[:, :, 0], axis=1)
    below = np.arange(_FEWEST, _NEIGHBOURS - _FEWEST + 1)
    sums = np.cumsum(along, axis=1)[:, below - 1]
    between = np.max(sums**2 * _NEIGHBOURS / (below * (_NEIGHBOURS - below)), axis=1)
    apart = 2 * np.sqrt(between / _NEIGHBOURS) > _APART * lengths(p)
    return float(np.mean(apart & (between > _EXPLAINED * variances[:, -1])))
