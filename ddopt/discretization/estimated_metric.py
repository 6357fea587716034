"""Estimate the metric K from the data, where the user gives no conductivity.

One number usually serves: the K under which gradients and fluxes weigh the same. But a field over
layered ground needs a K for each cell. Under one number, the sand's noise would be spread into the
silt, whose whole flux may be smaller than that noise. Each cell's |s|/|e| shows its own K, if the
differences between cells are more than noise explains.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, dot
from ddopt.errors import InputError

# Up to this contrast, one K costs the weaker layer little accuracy.
_CONTRAST = 15.0

# A difference between cells is no noise if it exceeds so many standard deviations on either side.
_DEVIATIONS = 4.0

# Fewer cells around a node than this give no mean or scatter to go by.
_LEAST_CELLS = 4

# Neighbours whose K are within this factor are averaged, in so many rounds.
_LIKE, _ROUNDS = 4.0, 3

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
    found = np.where(known, found, np.where(alone, np.median(logarithm[known]), low))
    return np.exp(_averaged_over_like_neighbours(found, cell_nodes))


def _shows_layers(logarithm: Floats, angle: Floats, cell_nodes: Ints) -> bool:
    """Whether log(|s|/|e|) spans more than the contrast, even after allowing for its noise.

    A thick layer shows in the means over the m cells around each node. Their noise is σ/√m, where σ
    is the scatter around a typical node. A layer of single cells shows only in those cells. Noise
    scatters their logarithm about as much as the `angle` between −s and e, which gives their σ.
    """
    _, nodes = np.unique(cell_nodes, return_inverse=True)
    nodes = nodes.reshape(cell_nodes.shape)
    counts = np.bincount(nodes.ravel())

    def around_nodes(values: Floats) -> Floats:
        return np.asarray(np.bincount(nodes.ravel(), values.repeat(cell_nodes.shape[1])) / counts)

    def spans_contrast(values: Floats, sigma: Floats) -> bool:
        margins = _DEVIATIONS * sigma
        return bool((values - margins).max() - (values + margins).min() > math.log(_CONTRAST))

    of_angles = np.sqrt(np.maximum(around_nodes(angle**2), np.mean(angle**2)))
    if spans_contrast(logarithm, of_angles[nodes].max(axis=1)):
        return True
    means, inner = around_nodes(logarithm), counts >= _LEAST_CELLS
    if not inner.any():
        return False
    variance = np.median((around_nodes(logarithm**2) - means**2)[inner])
    return spans_contrast(means[inner], np.sqrt(max(variance, 0.0) / counts[inner]))


def _averaged_over_like_neighbours(logarithm: Floats, cell_nodes: Ints) -> Floats:
    """Smooth within each layer, or a cell's weight in the distance would follow its own noise."""
    cells = np.arange(len(cell_nodes)).repeat(cell_nodes.shape[1])
    incidence = sp.csr_array((np.ones(len(cells), bool), (cells, cell_nodes.ravel())))
    own, other = (incidence @ incidence.T).tocoo().coords
    for _ in range(_ROUNDS):
        like = np.abs(logarithm[own] - logarithm[other]) < math.log(_LIKE)
        logarithm = np.bincount(own, like * logarithm[other]) / np.bincount(own, like)
    return logarithm


def _range_around(values: Floats, cell_nodes: Ints, *, among: Bools) -> tuple[Floats, Floats]:
    """By cell, the least and the greatest value `among` some cells that share a node with it."""
    low, high = np.full(cell_nodes.max() + 1, np.inf), np.full(cell_nodes.max() + 1, -np.inf)
    nodes, repeated = cell_nodes[among].ravel(), values[among].repeat(cell_nodes.shape[1])
    np.minimum.at(low, nodes, repeated)
    np.maximum.at(high, nodes, repeated)
    return low[cell_nodes].min(axis=1), high[cell_nodes].max(axis=1)
