"""The observations on the mesh: the matrices that compute each reading from a state.

A head is compared with a mean of u around its place, and a component of e or s with a mean over
material points (`windows.py`). Readings at one material point are first merged into their mean,
weighted by 1/error². Each misfit is (computed − value)/error.
"""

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
from ddopt.discretization.extent import extent_of
from ddopt.discretization.floating import FloatingPart
from ddopt.discretization.probes import value_matrix
from ddopt.discretization.scattered import rows_by_cell
from ddopt.discretization.windows import AveragingWindows, spacing
from ddopt.errors import InputError
from ddopt.mesh.locate import Location, barycentric, locate, place_text
from ddopt.mesh.mesh import Mesh
from ddopt.problem.observed import Observed, components_of

# A cell is far from a set of readings at this many times their median spacing, where one more row
# of a grid would be missing; and in any case at that share of the domain's size.
_GAP_OF_SPACING, _GAP_OF_DOMAIN = 1.5, 0.16


@dataclass(frozen=True, eq=False)
class LocatedReadings:
    """A set of observations on the mesh. `acting` marks the rows that count, such as a step's."""

    observed: Observed
    location: Location
    acting: Bools


@dataclass(frozen=True, eq=False)
class ObservedComponent:
    """The `rows` of `observed` that hold the component `name`, such as "head" or "sx".

    merged       for each of `rows`, the merged reading that it is part of
    values       by merged reading: the mean of its rows, each weighted by 1/error²
    precision    1/error² of that mean
    radii        within which it holds
    means        the matrix that computes it: from u for a head, else from the material points
    at_rows      for heads, the matrix that gives the head at the place of each of `rows`
    at_merged    and that for the place of each merged reading
    head_offset  for heads, how far the head at that place lies above the mean around it
    """

    observed: Observed
    name: str
    rows: Ints
    merged: Ints
    values: Floats
    precision: Floats
    radii: Floats
    means: Sparse
    at_rows: Sparse = None
    at_merged: Sparse = None
    head_offset: Floats | float = 0.0

    @property
    def index(self) -> int:
        """Of a gradient's or a flux's component, in z = (e, s)."""
        dim = self.observed.places.shape[1]
        return [*components_of("gradient", dim), *components_of("flux", dim)].index(self.name)

    def computed(self, state: State, datum: float) -> Floats:
        """By merged reading, for a state whose heads are measured from `datum`."""
        if self.name == "head":
            return np.asarray(self.means @ state.u + self.head_offset + datum)
        return np.asarray(self.means @ np.hstack([state.e, state.s])[:, self.index])

    def computed_rows(self, state: State, datum: float) -> Floats:
        """By row. A head is that of its merged reading, plus the rise between their places."""
        found = self.computed(state, datum)[self.merged]
        if self.name != "head":
            return found
        return np.asarray(found + self.at_rows @ state.u - (self.at_merged @ state.u)[self.merged])


@dataclass(frozen=True, eq=False)
class Observations:
    """All acting readings, for states whose heads are measured from `datum`.

    `gaps` marks the cells far from every reading. The other members are NaN until the weight has
    been chosen, in the problem without the law:

    weight              ω, by which the misfit enters the distance
    misfit_without_law  the misfits' root mean square there
    data_distance       without the observations, d² over the state's squared norm
    """

    components: tuple[ObservedComponent, ...]
    datum: float
    gaps: Bools
    weight: float = math.nan
    misfit_without_law: float = math.nan
    data_distance: float = math.nan

    def root_mean_square(self, state: State) -> float:
        """Of the misfits of the merged readings."""
        misfits = [
            (one.computed(state, self.datum) - one.values) * one.precision**0.5
            for one in self.components
        ]
        return math.sqrt(np.mean(np.concatenate(misfits) ** 2))

    def with_head_offsets(self, state: State) -> Observations:
        """Only the change from this state is averaged, so its cones and kinks are no misfit."""
        components = (
            replace(one, head_offset=(one.at_merged - one.means) @ state.u)
            if one.name == "head"
            else one
            for one in self.components
        )
        return replace(self, components=tuple(components))

    def misfit(self, equations: Equations) -> Misfit:
        """½ Σ misfit². A reading of e or s is asked of each point that it holds, in shares."""
        heads = [one for one in self.components if one.name == "head"]
        vectors = [(one, one.means.tocoo()) for one in self.components if one.name != "head"]

        def joined(parts: Iterator[Floats]) -> Floats:
            return np.concatenate([np.zeros(0), *parts])

        points = joined(held.col for _, held in vectors).astype(int)
        no_rows = sp.csr_array((0, len(equations.heads)))
        return Misfit(
            means=sp.vstack([no_rows, *(one.means for one in heads)], format="csr"),
            heads=joined(one.values - self.datum - one.head_offset for one in heads),
            head_weights=joined(one.precision for one in heads),
            points=points,
            components=joined(np.full(held.nnz, one.index) for one, held in vectors).astype(int),
            values=joined(one.values[held.row] for one, held in vectors),
            value_weights=joined(one.precision[held.row] * held.data for one, held in vectors),
            volumes=equations.weights[points],
        )


def locate_readings(sets: Sequence[Observed], mesh: Mesh) -> tuple[LocatedReadings, ...]:
    """Each set under a name of its own, with all its rows acting."""
    names = [observed.name or "observed" for observed in sets]
    located = []
    for number, (observed, name) in enumerate(zip(sets, names, strict=True), start=1):
        named = replace(observed, name=name if names.count(name) == 1 else f"{name} ({number})")
        located.append(
            LocatedReadings(named, _locate(named, mesh), np.ones(len(named.places), bool))
        )
    return tuple(located)


def place_observations(
    sets: Sequence[LocatedReadings],
    windows: AveragingWindows,
    *,
    datum: float,
    floating: Sequence[FloatingPart],
) -> Observations | None:
    """The acting readings as matrices, or None if there are none."""
    space = windows.space
    components: list[ObservedComponent] = []
    gaps = np.ones(len(space.mesh.cells), bool)
    for located in sets:
        observed, cells = located.observed, located.location.cells
        read = located.acting & observed.measured
        if not read.any():
            continue
        _refuse_floating_heads(located, space.cell_nodes[cells, 0], floating)
        for name, values in observed.columns.items():
            rows = np.flatnonzero(located.acting & ~np.isnan(values))
            if rows.size:
                components.append(_merged_component(located, name, rows, windows))
        gaps &= _far_from(observed.places[read], space.mesh)
        gaps[cells[read]] = False
    return Observations(tuple(components), datum, gaps) if components else None


def _merged_component(
    located: LocatedReadings, name: str, rows: Ints, windows: AveragingWindows
) -> ObservedComponent:
    observed, space, mesh = located.observed, windows.space, windows.space.mesh
    row_locations = _within(located.location.cells[rows], located.location.barycentric[rows])
    points, merged = np.unique(windows.nearest_points(row_locations), return_inverse=True)
    weights = observed.errors(name)[rows] ** -2.0
    precision = np.bincount(merged, weights).astype(float)
    merge = sp.csr_array((weights / precision[merged], (merged, np.arange(len(rows)))))

    merged_locations = _within(points // space.points_per_cell, merge @ row_locations.barycentric)
    corners = mesh.nodes[mesh.cells[merged_locations.cells]]
    places = np.einsum("rc,rci->ri", merged_locations.barycentric, corners)
    if observed.radius is None:
        radii = windows.default_radii(places, merged_locations.cells)
    else:
        radii = np.full(len(places), float(observed.radius))
    if name == "head":
        # Within its cell a head can make no spike, and dense readings would cost much time.
        wide = radii**mesh.dim >= mesh.volumes[merged_locations.cells]
        means = windows.mean_heads(places, radii * wide)
    else:
        means = windows.mean_values(points, places, radii)
    return ObservedComponent(
        observed=observed,
        name=name,
        rows=rows,
        merged=merged,
        values=merge @ observed.columns[name][rows],
        precision=precision,
        radii=radii,
        means=means,
        at_rows=value_matrix(space, row_locations) if name == "head" else None,
        at_merged=value_matrix(space, merged_locations) if name == "head" else None,
    )


def _within(cells: Ints, barycentric: Floats) -> Location:
    """The location of places that lie in these cells."""
    return Location(cells, barycentric, np.zeros(len(cells)), np.zeros(len(cells), bool))


def _locate(observed: Observed, mesh: Mesh) -> Location:
    """Refuse places of the wrong dimension, and readings outside the mesh."""
    count = observed.places.shape[1]
    if count != mesh.dim:
        raise InputError(
            f"{observed.name}: its places have {count} coordinates, but the mesh is {mesh.dim}D."
            f" Give {mesh.dim}."
        )
    found = locate(mesh, observed.places)
    measured = observed.measured
    outside = np.flatnonzero(found.far & measured)
    if outside.size:
        raise InputError(
            f"{observed.name}: {outside.size:,} of {measured.sum():,} places lie outside the mesh,"
            f" the first being {place_text(observed.places[outside[0]])} in"
            f" {observed.where(outside[0])}. The mesh reaches from {place_text(mesh.nodes.min(0))}"
            f" to {place_text(mesh.nodes.max(0))}. Check the unit and the order of the"
            " coordinates, or remove those rows."
        )
    return _in_first_cells(found, observed.places, mesh)


def _in_first_cells(found: Location, places: Floats, mesh: Mesh) -> Location:
    """A place that several cells share goes to the first, whatever the axes."""
    cells, weights = found.cells.copy(), found.barycentric.copy()
    holding, rows = rows_by_cell(mesh, places).nonzero()
    np.minimum.at(cells, rows, holding)
    moved = cells != found.cells
    weights[moved] = barycentric(mesh.nodes[mesh.cells[cells[moved]]], places[moved])
    return replace(found, cells=cells, barycentric=weights)


def _refuse_floating_heads(
    located: LocatedReadings, nodes: Ints, parts: Sequence[FloatingPart]
) -> None:
    """`nodes` has one node of the cell of each row."""
    observed = located.observed
    has_head = located.acting & ~np.isnan(observed.columns.get("head", np.nan))
    for part in parts:
        rows = np.flatnonzero(np.isin(nodes, part.nodes) & has_head)
        if rows.size:
            raise InputError(
                f"{observed.name}: the head in {observed.where(rows[0])} lies in a part of the mesh"
                " with no fixed head and no reaction, whose heads have no level to compare it"
                " with. Fix a head on that part's boundary."
            )


def _far_from(places: Floats, mesh: Mesh) -> Bools:
    """By cell: whether it lies in a gap between these places."""
    from scipy.spatial import KDTree

    places = np.unique(places, axis=0)
    widest = _GAP_OF_DOMAIN * extent_of(mesh).diagonal
    reach = min(_GAP_OF_SPACING * np.median(spacing(places)), widest)
    return np.asarray(KDTree(places).query(mesh.centroids)[0] > reach)
