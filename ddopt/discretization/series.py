"""The readings of one quantity in one set of observations, on the mesh."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Floats, Ints, Sparse
from ddopt.core.state import State
from ddopt.discretization.footprints import Footprints
from ddopt.discretization.probes import value_matrix
from ddopt.problem.locate import Location
from ddopt.problem.observed import Observed, components_of


@dataclass(frozen=True, eq=False)
class Series:
    """The `rows` of `observed` that hold `component`. Those at one material point are merged.

    merged     for each of `rows`, the merged reading that it is part of
    values     by merged reading: the mean of its rows, each weighed by 1/error²
    precision  1/error² of that mean
    points     its material point
    means      the matrix that computes it: from u for a head, else from the material points
    at_rows    for heads, the matrix that gives the head at each of `rows`
    at_merged  and at the place of each merged reading
    relief     for heads, how far that lies above the mean around it, as far as is known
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
    at_rows: Sparse = None
    at_merged: Sparse = None
    relief: Floats | float = 0.0

    @property
    def index(self) -> int:
        """Of a gradient's or a flux's component, in z = (e, s)."""
        dim = self.observed.places.shape[1]
        return [*components_of("gradient", dim), *components_of("flux", dim)].index(self.component)

    def computed(self, state: State, datum: float) -> Floats:
        """By merged reading, for a state whose heads are measured from `datum`."""
        if self.component == "head":
            return np.asarray(self.means @ state.u + self.relief + datum)
        return np.asarray(self.means @ np.hstack([state.e, state.s])[:, self.index])

    def computed_rows(self, state: State, datum: float) -> Floats:
        found = self.computed(state, datum)[self.merged]
        if self.component != "head":
            return found
        return np.asarray(found + self.at_rows @ state.u - (self.at_merged @ state.u)[self.merged])

    def with_relief_of(self, state: State) -> Series:
        """Only the change from this state is averaged, so its cones and kinks are no misfit."""
        if self.component != "head":
            return self
        return replace(self, relief=(self.at_merged - self.means) @ state.u)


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
        if observed.radius is None:
            radii = footprints.default_radii(places, cells)
        else:
            radii = np.full(len(places), float(observed.radius))
        if component == "head":
            # Within its cell a head can make no spike, and dense readings would cost much time.
            wide = radii**mesh.dim >= mesh.volumes[cells]
            centres = Location(cells, shares, np.zeros(len(cells)), np.zeros(len(cells), bool))
            means = footprints.mean_heads(places, radii * wide)
            at_rows, at_merged = value_matrix(space, found)[rows], value_matrix(space, centres)
        else:
            means, at_rows, at_merged = footprints.mean_values(points, places, radii), None, None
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
            at_rows=at_rows,
            at_merged=at_merged,
        )
