"""Zones of like conductivity, so that each part of the flow is judged on its own scale.

Conductivities span ten decades. A clay beside a sand then holds next to none of the flow's energy,
and so does a sand lens within a clay. A tolerance that is a share of the whole mesh's energy would
allow any flow there. So the mesh is split into zones, and each material point gets the *share* of
the whole mesh's energy density that is typical where it lies.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ddopt.arrays import Floats, Ints
from ddopt.core.equations import Equations
from ddopt.core.forms import Metric

# Points at one node are in one zone if their conductivities are within this factor.
_LIKE = 10.0

# A mesh whose conductivities are all within this factor is one zone, and has one scale.
_UNIFORM = 30.0


@dataclass(frozen=True, eq=False)
class Zones:
    """By material point: the number of its zone, its weight w, and K as one number, tr(K)/dim."""

    labels: Ints
    weights: Floats
    conductivity: Floats
    uniform: bool

    def mean(self, values: Floats) -> Floats:
        """By zone, the mean of values by point."""
        totals = np.bincount(self.labels, self.weights * values)
        return np.asarray(totals / np.bincount(self.labels, self.weights))

    def typical(self, density: Floats) -> Floats:
        """By point, the typical size there of an energy density ρ, such as ½(Ke·e + K⁻¹s·s).

        K may still drift over decades within a zone. Layers side by side share their gradient, so
        ρ goes as K; layers in series share their flux, so it goes as 1/K. With means over the zone,
        the typical size is the least of mean(ρ), K·mean(ρ/K) and mean(ρK)/K.
        """
        k, labels = self.conductivity, self.labels
        side_by_side, in_series = (
            k * self.mean(density / k)[labels],
            self.mean(density * k)[labels] / k,
        )
        return np.asarray(
            np.minimum(self.mean(density)[labels], np.minimum(side_by_side, in_series))
        )


def find_zones(equations: Equations, metric: Metric) -> Zones:
    """The connected sets of material points in which K changes by at most `_LIKE` at any node."""
    conductivity = np.einsum("pii->p", metric.conductivity) / equations.dim
    count = len(conductivity)
    if conductivity.max() <= _UNIFORM * conductivity.min():
        return Zones(np.zeros(count, int), equations.weights, conductivity, uniform=True)

    # List each node's points in the order of their K, and join those that follow each other.
    entries = equations.gradient.tocoo()
    nodes, points = entries.col, entries.row // equations.dim
    order = np.lexsort((conductivity[points], nodes))
    nodes, points = nodes[order], points[order]
    lower, higher = points[:-1], points[1:]
    joined = (nodes[:-1] == nodes[1:]) & (conductivity[higher] <= _LIKE * conductivity[lower])
    links = sp.coo_array(
        (np.ones(joined.sum(), bool), (lower[joined], higher[joined])), (count, count)
    )
    _, labels = connected_components(links, directed=False)
    return Zones(labels, equations.weights, conductivity, uniform=False)
