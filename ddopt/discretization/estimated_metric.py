"""Estimate the metric K from the data, where the user gives no conductivity.

One number usually serves: the K under which gradients and fluxes weigh the same. But a field over
layered ground needs a K for each cell. Under one number, the sand's noise would be spread into the
silt, whose whole flux may be smaller than that noise. Each cell's |s|/|e| shows its own K, if the
differences between cells are more than noise explains.
"""

from __future__ import annotations

import math

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, dot
from ddopt.errors import InputError

# Up to this contrast, one K costs the weaker layer little accuracy.
_CONTRAST = 15.0

# A difference between cells is no noise if it exceeds so many standard deviations on either side.
_DEVIATIONS = 4.0

# A pair whose flux is further than this angle from running down its gradient is mostly noise. Its
# K is drawn into the range of its neighbours', but by no more than the factor, as it may lie at the
# edge of a layer.
_NOISY_ANGLE, _MOST_CORRECTION = math.pi / 4, 10.0


def overall_conductivity(what: str, rows: tuple[Floats, Floats] | None) -> float:
    """K = ‖s‖ / ‖e‖ over the rows, for which Σ K e·e = Σ s·s / K: both weigh the same."""
    if rows is None:
        raise InputError(f"{what}: has no rows to estimate a metric from. Give `conductivity`.")
    e, s = rows
    if not (e.any() and s.any()):
        raise InputError(
            f"{what}: all its gradients or all its fluxes are zero, so no metric can be estimated."
            " Give `conductivity`."
        )
    return float(np.linalg.norm(s) / np.linalg.norm(e))


def conductivity_by_cell(e: Floats, s: Floats, cell_nodes: Ints) -> Floats | None:
    """|s|/|e| in each cell, for a field by material point. None if one number serves as well."""
    ee, ss, es = (
        products.reshape(len(cell_nodes), -1).sum(axis=1)
        for products in (dot(e, e), dot(s, s), dot(e, s))
    )
    known = (ee > 0) & (ss > 0)
    if not known.any():
        return None
    logarithm, angle = np.zeros((2, len(known)))
    logarithm[known] = np.log(ss[known] / ee[known]) / 2
    angle[known] = np.arccos(np.clip(-es[known] / np.sqrt(ee[known]) / np.sqrt(ss[known]), -1, 1))
    if not _shows_layers(logarithm[known], angle[known], cell_nodes[known]):
        return None

    sound = known & (angle < _NOISY_ANGLE)
    low, high = _range_around(logarithm, cell_nodes, among=sound)
    alone = low > high  # no neighbour is sound
    drawn = np.where(alone, logarithm, np.minimum(np.maximum(logarithm, low), high))
    most = math.log(_MOST_CORRECTION)
    found = np.clip(drawn, logarithm - most, logarithm + most)
    # Where nothing flows, or nothing drives it, a neighbour's K is as good as any.
    return np.exp(np.where(known, found, np.where(alone, np.median(logarithm[known]), low)))


def _shows_layers(logarithm: Floats, angle: Floats, cell_nodes: Ints) -> bool:
    """Whether log(|s|/|e|) spans more than the contrast, by cell or by its means around nodes.

    Noise scatters that logarithm about as much as it scatters the `angle` between −s and e, which
    layers leave at 0. So the angles give its standard deviation σ, and that of a mean of m is σ/√m.
    """
    _, nodes = np.unique(cell_nodes, return_inverse=True)
    nodes = nodes.reshape(cell_nodes.shape)
    counts = np.bincount(nodes.ravel())

    def around_nodes(values: Floats) -> Floats:
        return np.asarray(np.bincount(nodes.ravel(), values.repeat(cell_nodes.shape[1])) / counts)

    sigma = np.sqrt(np.maximum(around_nodes(angle**2), np.mean(angle**2)))
    means = np.concatenate([logarithm, around_nodes(logarithm)])
    margins = _DEVIATIONS * np.concatenate([sigma[nodes].max(axis=1), sigma / np.sqrt(counts)])
    return bool((means - margins).max() - (means + margins).min() > math.log(_CONTRAST))


def _range_around(values: Floats, cell_nodes: Ints, *, among: Bools) -> tuple[Floats, Floats]:
    """By cell, the least and the greatest value `among` some cells that share a node with it."""
    low, high = np.full(cell_nodes.max() + 1, np.inf), np.full(cell_nodes.max() + 1, -np.inf)
    nodes, repeated = cell_nodes[among].ravel(), values[among].repeat(cell_nodes.shape[1])
    np.minimum.at(low, nodes, repeated)
    np.maximum.at(high, nodes, repeated)
    return low[cell_nodes].min(axis=1), high[cell_nodes].max(axis=1)
