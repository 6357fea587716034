"""Zones of like conductivity, so that each part of the flow is judged on its own scale.

Conductivities span ten decades. A clay beside a sand then holds next to none of the flow's energy,
and so does a sand lens within a clay. A tolerance that is a share of the whole mesh's energy would
allow any flow there. So the mesh is split into zones, and the tolerances in a weak zone
are tightened by its `tolerance_share`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ddopt.arrays import Floats, Ints
from ddopt.core.equations import Equations
from ddopt.core.forms import Metric

# The conductivities within a zone differ by less than this factor.
_BAND = 30.0

# Keeps a K that lies on the edge of a band on one side of it, whatever its unit.
_EDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Zones:
    """By material point: the number of its zone, its weight w, and K as one number, tr(K)/dim.

    A mesh that is `uniform` in K is one zone.
    """

    labels: Ints
    weights: Floats
    conductivity: Floats
    uniform: bool

    def mean(self, values: Floats) -> Floats:
        """By zone, the mean of values by point."""
        totals = np.bincount(self.labels, self.weights * values)
        return np.asarray(totals / np.bincount(self.labels, self.weights))


def find_zones(equations: Equations, metric: Metric) -> Zones:
    """The connected sets of material points whose K lie in one band, counted from the least K."""
    conductivity = np.einsum("pii->p", metric.conductivity) / equations.dim
    bands = (np.log(conductivity / conductivity.min()) / np.log(_BAND) + _EDGE).astype(int)
    if not bands.any():
        return Zones(bands, equations.weights, conductivity, uniform=True)

    # List the points by node and then by band, and join those that follow each other in both.
    entries = equations.gradient.tocoo()
    points = entries.row // equations.dim
    keys = entries.col * (bands.max() + 1) + bands[points]
    order = np.argsort(keys)
    points, joined = points[order], np.diff(keys[order]) == 0
    ends = points[:-1][joined], points[1:][joined]
    links = sp.coo_array((np.ones(joined.sum(), bool), ends), shape=(len(bands), len(bands)))
    _, labels = connected_components(links, directed=False)
    return Zones(labels, equations.weights, conductivity, uniform=False)
