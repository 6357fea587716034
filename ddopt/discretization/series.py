"""The readings of one quantity in one set of observations, on the mesh."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Floats, Ints, Sparse
from ddopt.core.state import State
from ddopt.discretization.footprints import Footprints
from ddopt.discretization.probes import value_matrix
from ddopt.problem.locate import Location
from ddopt.problem.mesh import Mesh
from ddopt.problem.observed import Observed, components_of

# The default radius is this share of the readings' spacing, at which their discs just cover a
# square grid. It is at most that share of the domain's size, or the mean would blur the flow.
_OF_SPACING, _OF_DOMAIN = 0.75, 0.07


@dataclass(frozen=True, eq=False)
class Series:
    """The `rows` of `observed` that hold `component`. Those at one material point are merged.

    merged     for each of `rows`, the merged reading that it is part of
    values     by merged reading: the mean of its rows, each weighed by 1/error²
    precision  1/error² of that mean
    points     its material point
    means      the matrix that computes it: from u for a head, else from the material points
    offsets    for heads, what gives the head at each row less that at its merged reading
    """

    observed: Observed
    component: str
    rows: Ints
    merged: Ints
    values: Floats
    precision: Floats
    points: Ints
    radii: Floats
    means: Sparse
    offsets: Sparse | None

    @property
    def index(self) -> int:
        """Of a gradient's or a flux's component, in z = (e, s)."""
        dim = self.observed.places.shape[1]
        return [*components_of("gradient", dim), *components_of("flux", dim)].index(self.component)

    def computed(self, state: State, datum: float) -> Floats:
        """By merged reading, for a state whose heads are measured from `datum`."""
        if self.component == "head":
            return np.asarray(self.means @ state.u + datum)
        return np.asarray(self.means @ np.hstack([state.e, state.s])[:, self.index])

    def computed_rows(self, state: State, datum: float) -> Floats:
        found = self.computed(state, datum)[self.merged]
        return found if self.offsets is None else found + self.offsets @ state.u


def series_of(observed: Observed, found: Location, footprints: Footprints) -> Iterator[Series]:
    """`found` locates the observed places."""
    space, mesh = footprints.space, footprints.space.mesh
    all_points = footprints.nearest_points(found)
    for component, readings in observed.columns.items():
        rows = np.flatnonzero(~np.isnan(readings))
        points, merged = np.unique(all_points[rows], return_inverse=True)
        weights = observed.errors(component)[rows] ** -2.0
        precision = np.bincount(merged, weights).astype(float)
        merge = sp.csr_array((weights / precision[merged], (merged, np.arange(len(rows)))))

        cells, shares = points // space.points_per_cell, merge @ found.barycentric[rows]
        places = np.einsum("rc,rci->ri", shares, mesh.nodes[mesh.cells[cells]])
        radii = _radii(observed.radius, places, mesh)
        if component == "head":
            # Within its cell a head can make no spike, and dense readings would cost much time.
            radii[radii**mesh.dim < mesh.volumes[cells] / 2] = 0.0
            centres = Location(cells, shares, np.zeros(len(cells)), np.zeros(len(cells), bool))
            means = footprints.mean_heads(places, radii)
            offsets = value_matrix(space, found)[rows] - value_matrix(space, centres)[merged]
        else:
            means, offsets = footprints.mean_values(points, places, radii), None
        yield Series(
            observed=observed,
            component=component,
            rows=rows,
            merged=merged,
            values=merge @ readings[rows],
            precision=precision,
            points=points,
            radii=radii,
            means=means,
            offsets=offsets,
        )


def spacing(places: Floats) -> Floats:
    """From each place to its second neighbour, or in 3D its third; infinite if it has none."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(places).query(places, k=[places.shape[1] + 1])[0][:, 0])


def size_of(mesh: Mesh) -> float:
    """The side of a square or a cube of the same volume."""
    return float(mesh.volumes.sum() ** (1 / mesh.dim))


def _radii(given: float | None, places: Floats, mesh: Mesh) -> Floats:
    if given is not None:
        return np.full(len(places), float(given))
    return np.asarray(np.minimum(_OF_SPACING * spacing(places), _OF_DOMAIN * size_of(mesh)))
