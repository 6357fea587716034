"""All the observations of a problem, on its mesh."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.core.equations import Equations
from ddopt.core.misfit import Misfit
from ddopt.core.state import State
from ddopt.discretization.floating import FloatingPart
from ddopt.discretization.probes import value_matrix
from ddopt.discretization.windows import AveragingWindows, size_of, spacing
from ddopt.errors import InputError
from ddopt.mesh.locate import Location, locate, place_text
from ddopt.mesh.mesh import Mesh
from ddopt.problem.observed import Observed, components_of

# --- The readings of one quantity in one set of observations, on the mesh.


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


def series_of(observed: Observed, found: Location, windows: AveragingWindows) -> Iterator[Series]:
    """`found` locates the observed places."""
    space, mesh = windows.space, windows.space.mesh
    all_points = windows.nearest_points(found)
    for component, readings in observed.columns.items():
        rows = np.flatnonzero(~np.isnan(readings))
        points, merged = np.unique(all_points[rows], return_inverse=True)
        weights = observed.errors(component)[rows] ** -2.0
        precision = np.bincount(merged, weights).astype(float)
        merge = sp.csr_array((weights / precision[merged], (merged, np.arange(len(rows)))))

        cells, shares = points // space.points_per_cell, merge @ found.barycentric[rows]
        places = np.einsum("rc,rci->ri", shares, mesh.nodes[mesh.cells[cells]])
        if observed.radius is None:
            radii = windows.default_radii(places, cells)
        else:
            radii = np.full(len(places), float(observed.radius))
        if component == "head":
            # Within its cell a head can make no spike, and dense readings would cost much time.
            wide = radii**mesh.dim >= mesh.volumes[cells]
            centres = Location(cells, shares, np.zeros(len(cells)), np.zeros(len(cells), bool))
            means = windows.mean_heads(places, radii * wide)
            at_rows, at_merged = value_matrix(space, found)[rows], value_matrix(space, centres)
        else:
            means, at_rows, at_merged = windows.mean_values(points, places, radii), None, None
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


# --- All the observations of a problem, on its mesh.

# A cell is far from a set of readings at this many times their median spacing, where one more row
# of a grid would be missing; and in any case at that share of the domain's size.
_GAP_OF_SPACING, _GAP_OF_DOMAIN = 1.5, 0.16


@dataclass(frozen=True, eq=False)
class Observations:
    """The readings, for states whose heads are measured from `datum`.

    `gaps` marks the cells far from every reading.
    The others are NaN until the weight is chosen, in the problem without the law:

    weight   ω, by which the misfit enters the distance
    reached  the misfits' root mean square there
    away     without the observations, the squared distance to the data over the squared norm
    """

    series: tuple[Series, ...]
    datum: float
    gaps: Bools
    weight: float = math.nan
    reached: float = math.nan
    away: float = math.nan

    def misfits(self, state: State) -> list[Floats]:
        """For each series, (computed − value)/error by merged reading."""
        return [(s.computed(state, self.datum) - s.values) * s.precision**0.5 for s in self.series]

    def root_mean_square(self, state: State) -> float:
        return math.sqrt(np.mean(np.concatenate(self.misfits(state)) ** 2))


def place_observations(
    sets: Sequence[Observed],
    windows: AveragingWindows,
    *,
    datum: float,
    floating: Sequence[FloatingPart],
) -> Observations | None:
    if not sets:
        return None
    space = windows.space
    series, gaps = [], np.ones(len(space.mesh.cells), bool)
    for observed in _named(sets):
        found = _locate(observed, space.mesh)
        _refuse_floating_heads(observed, space.cell_nodes[found.cells, 0], floating)
        own = list(series_of(observed, found, windows))
        read = np.unique(np.concatenate([one.rows for one in own]))
        gaps &= _far_from(observed.places[read], space.mesh)
        gaps[found.cells[read]] = False
        series += own
    return Observations(tuple(series), datum, gaps)


def _named(sets: Sequence[Observed]) -> Iterator[Observed]:
    """Each with a name of its own."""
    names = [observed.name or "observed" for observed in sets]
    for i, (observed, name) in enumerate(zip(sets, names, strict=True), start=1):
        yield replace(observed, name=name if names.count(name) == 1 else f"{name} ({i})")


def _locate(observed: Observed, mesh: Mesh) -> Location:
    if (count := observed.places.shape[1]) != mesh.dim:
        raise InputError(
            f"{observed.name}: its places have {count} coordinates, but the mesh is {mesh.dim}D."
            f" Give {mesh.dim}."
        )
    found = locate(mesh, observed.places)
    measured = ~np.isnan(list(observed.columns.values())).all(axis=0)
    if (outside := np.flatnonzero(found.far & measured)).size:
        raise InputError(
            f"{observed.name}: {outside.size:,} of {measured.sum():,} places lie outside the mesh,"
            f" the first being {place_text(observed.places[outside[0]])} in"
            f" {observed.where(outside[0])}. The mesh reaches from {place_text(mesh.nodes.min(0))}"
            f" to {place_text(mesh.nodes.max(0))}. Check the unit and the order of the"
            " coordinates, or remove those rows."
        )
    return found


def _refuse_floating_heads(observed: Observed, nodes: Ints, parts: Sequence[FloatingPart]) -> None:
    """`nodes` has one node of the cell of each row."""
    heads = observed.columns.get("head", np.nan)
    for part in parts:
        if (rows := np.flatnonzero(np.isin(nodes, part.nodes) & ~np.isnan(heads))).size:
            raise InputError(
                f"{observed.name}: the head in {observed.where(rows[0])} lies in a part of the mesh"
                " with no fixed head and no reaction, whose heads have no level to compare it"
                " with. Fix a head on that part's boundary."
            )


def _far_from(places: Floats, mesh: Mesh) -> Bools:
    from scipy.spatial import KDTree

    places = np.unique(places, axis=0)
    reach = min(_GAP_OF_SPACING * np.median(spacing(places)), _GAP_OF_DOMAIN * size_of(mesh))
    return np.asarray(KDTree(places).query(mesh.centroids)[0] > reach)


def misfit_of(observations: Observations, equations: Equations) -> Misfit:
    """½ Σ ((computed − value)/error)². A vector is asked of each point that it holds, in shares."""
    series = observations.series
    heads = [s for s in series if s.component == "head"]
    others = [(s, s.means.tocoo()) for s in series if s.component != "head"]

    def joined(parts: Iterator[Floats]) -> Floats:
        return np.concatenate([np.zeros(0), *parts])

    points = joined(held.col for _, held in others).astype(int)
    nothing = sp.csr_array((0, len(equations.heads)))
    return Misfit(
        means=sp.vstack([nothing, *(s.means for s in heads)], format="csr"),
        heads=joined(s.values - observations.datum - s.relief for s in heads),
        head_weights=joined(s.precision for s in heads),
        points=points,
        components=joined(np.full(held.nnz, s.index) for s, held in others).astype(int),
        values=joined(s.values[held.row] for s, held in others),
        value_weights=joined(s.precision[held.row] * held.data for s, held in others),
        volumes=equations.weights[points],
    )
