"""Put `Scattered` rows, which are values measured at arbitrary places, on a problem's mesh.

The interpolations "nearest" and "linear" are evaluated at quadrature points. The interpolation
"mean" is a least-squares fit in each cell: the polynomial p of degree k that minimizes
Σ_r |p(x_r) − value_r|² over the cell's rows. A cell with too few rows borrows the nearest ones.

Notes tell the user if the rows miss the mesh, leave gaps in it, or mostly go unused.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.discretization import reference
from ddopt.discretization.extent import extent_of
from ddopt.discretization.material import partition_cells
from ddopt.discretization.probes import OUTSIDE_TOLERANCE, is_inside
from ddopt.discretization.space import chunks
from ddopt.errors import InputError
from ddopt.mesh.locate import locate, place_text
from ddopt.mesh.mesh import Mesh
from ddopt.notes import Note, warning
from ddopt.problem import nodata
from ddopt.problem.coefficient import Scattered
from ddopt.problem.problem import Problem, about_marks

# A cell with too few rows borrows the nearest: in turn, this many for each unknown of its fit.
_BORROWED_PER_UNKNOWN = (2, 4, 8, 16)

# A fit is accepted when its variance over the cell is at most that of one row, up to rounding.
_MAX_VARIANCE = 1 + 1e-6

# Rows summed at a time, which bounds the memory.
_BATCH_ROWS = 200_000

# Normal equations count as singular if their eigenvalues have a smaller ratio than this.
_MIN_EIGENVALUE_RATIO = 1e-10

# A barycentric coordinate below this puts a row on a side, as gridded rows often are.
_ON_SIDE = 1e-6


# The lengths below are shares of the mesh's extent along each of its own axes, so thin layers
# count fully.

# Rows within this margin of the mesh are near it. A survey may reach beyond its site, but with
# less than this share near, other units are likelier: feet for metres leave 15%.
_MARGIN, _NEAR_SHARE = 0.25, 0.2

# A cell is in a gap if its nearest row is this many times as far as for the best covered quarter of
# the cells, which random places almost never give. The two lengths bound that distance.
_GAP_FACTOR, _SMALLEST_GAP, _LARGEST_GAP = 5, 0.05, 0.25

# Nor is it a gap unless it is wider than the rows' own spacing there, taken to this neighbour.
_SPACING_NEIGHBOUR = 8

# The share of the cells' volume in gaps from which the answer is in doubt.
GAP_SHARE = 0.02

# A random sample of this many cells tells the share in gaps well enough.
_SAMPLE_CELLS = 50_000


# With less than this share of the rows in use, averaging would lower the noise by much.
_USED_SHARE = 0.5

# So many rows tell well enough which share of all lies in the cells.
_SAMPLE_ROWS = 20_000


# The members of a data set that are fields in the space of e and s. All others are coefficients.
_FIELDS = ("gradient", "flux")


def place_rows(problem: Problem) -> Problem:
    """The problem with each `Scattered` in a form that can be sampled, and with notes on them."""
    notes = list(about_marks(problem))

    def placed(what: str, holder: Any, cells: Ints) -> Any:
        """The problem or data set, with the rows among its members placed on these cells."""
        if not holder or len(cells) == 0:
            return holder
        changes = {}
        for name, value in vars(holder).items():
            rows = _as_vector(value) if name in _FIELDS else None
            if rows:
                named = replace(rows, name=rows.name or what)
                changes[name], new_notes = field_values(
                    named, problem.mesh, cells=cells, degree=problem.degree
                )
                notes.extend(new_notes)
            elif _holds_rows(value):
                changes[name] = placed_coefficient(f"{what}.{name}", value, cells)
        return replace(holder, **changes) if changes else holder

    def placed_coefficient(what: str, value: Any, cells: Ints) -> Any:
        if not _holds_rows(value):
            return value
        if not isinstance(value, Scattered):  # a vector or a matrix of coefficients
            return [placed_coefficient(what, part, cells) for part in value]
        # The metric is read at the material points, and everything else is integrated.
        degree = 2 * problem.degree if what.endswith("conductivity") else reference.FINE_DEGREE
        named = replace(value, name=value.name or what)
        found, new_notes = coefficient_values(named, problem.mesh, cells=cells, degree=degree)
        notes.extend(new_notes)
        return found

    rest, region_cells = partition_cells(problem)
    data = placed("data", problem.data, rest)
    regions = {
        name: placed(f"data.regions.{name}", problem.regions[name], cells)
        for name, cells in region_cells.items()
    }
    result: Problem = placed("equation", problem, np.arange(len(problem.mesh.cells)))
    for name, condition in problem.boundary.items():
        for rows in vars(condition).values():
            if isinstance(rows, Scattered):
                named = replace(rows, name=rows.name or f"boundary.{name}")
                notes += _coverage_notes(named, problem.mesh)
    if not notes:
        return problem
    distinct = tuple(dict.fromkeys([*problem.notes, *notes]))
    return replace(result, data=data, regions=regions, notes=distinct)


def _holds_rows(value: object) -> bool:
    """Whether this is a `Scattered`, or a nested list with one in it."""
    parts = value if isinstance(value, list | tuple) else ()
    return isinstance(value, Scattered) or any(map(_holds_rows, parts))


def _as_vector(value: Any) -> Scattered | None:
    """The rows of a vector, also if it is given by components at the same places."""
    if isinstance(value, Scattered):
        return value
    if not _holds_rows(value):
        return None
    first: Scattered = value[0]
    alike = all(
        isinstance(part, Scattered)
        and part.values.ndim == 1
        and part.interpolation == first.interpolation
        and np.array_equal(part.places, first.places)
        for part in value
    )
    if not alike:
        return None
    # Each part has passed the test for marks of no data.
    return replace(first, values=nodata.not_missing(np.column_stack([p.values for p in value])))


def field_values(
    rows: Scattered, mesh: Mesh, cells: Ints, degree: int
) -> tuple[Floats, list[Note]]:
    """The rows' values at each material point of the mesh, zero outside `cells`; and notes."""
    notes = _coverage_notes(rows, mesh, cells)
    rule, shape = reference.rule(mesh.dim, 2 * degree), rows.values.shape[1:]
    if rows.interpolation == "mean":
        columns = rows.values.reshape(len(rows.values), -1)
        usable = _usable_rows(mesh, cells, places=rows.places, values=columns)
        found, own = _fit_with_borrowing(mesh, cells, rows=usable, degree=degree)
        if not own.all():
            notes.append(
                Note(
                    "cells_borrow_rows",
                    f"{rows.name}: {np.sum(~own):,} of {len(cells):,} cells hold too few rows for a"
                    " mean, and borrow the nearest.",
                    subject=rows.name,
                )
            )
    else:
        notes += _unused_rows_warning(rows, mesh, cells=cells, degree=2 * degree)
        found = rows.at(_rule_points(mesh, cells, rule))
    values = np.zeros((len(mesh.cells), len(rule.weights), *shape))
    values[cells] = found.reshape(len(cells), len(rule.weights), *shape)
    return nodata.vouched_like(rows.values, values.reshape(-1, *shape)), notes


def coefficient_values(
    rows: Scattered, mesh: Mesh, cells: Ints, degree: int
) -> tuple[Floats | Scattered, list[Note]]:
    """A coefficient in a form that `sampling` takes, and notes.

    For "mean" that is a constant in each cell, since a sloping fit could turn a positive
    coefficient negative. Otherwise it is the rows themselves, as a function. `degree` is that of
    the rule that will sample it, and serves to tell whether most rows go unused.
    """
    if rows.interpolation == "mean":
        return field_values(rows, mesh, cells=cells, degree=0)
    notes = _coverage_notes(rows, mesh, cells)
    if _unused_rows_warning(rows, mesh, cells=cells, degree=0):  # the quick test first
        notes += _unused_rows_warning(rows, mesh, cells=cells, degree=degree)
    return rows, notes


def _rule_points(mesh: Mesh, cells: Ints, rule: reference.Rule) -> Floats:
    return np.asarray(rule.barycentric @ mesh.nodes[mesh.cells[cells]]).reshape(-1, mesh.dim)


def rows_by_cell(mesh: Mesh, places: Floats) -> Sparse:
    """True at (cell, row) if the cell holds the row. One on a side belongs to all cells there."""
    low, high = mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)
    margin = OUTSIDE_TOLERANCE * (high - low)
    near = np.flatnonzero(((places >= low - margin) & (places <= high + margin)).all(axis=1))
    found = locate(mesh, places[near])
    inside = is_inside(mesh, found)
    rows, cells, spanning = near[inside], found.cells[inside], found.barycentric[inside] > _ON_SIDE

    # The cells around a side, edge or corner are those that have all of its nodes.
    on_side = np.flatnonzero(spanning.sum(axis=1) <= mesh.dim)
    side, corner = np.nonzero(spanning[on_side])
    side_nodes = mesh.cells[cells[on_side][side], corner]
    sides = _incidence(side, side_nodes, (len(on_side), len(mesh.nodes)))
    owners = np.repeat(np.arange(len(mesh.cells)), mesh.dim + 1)
    cells_by_node = _incidence(mesh.cells.ravel(), owners, (len(mesh.nodes), len(mesh.cells)))
    shared = (sides @ cells_by_node).tocoo()
    around = shared.data == np.bincount(side)[shared.row]
    cells = np.concatenate([cells, shared.col[around]])
    rows = np.concatenate([rows, rows[on_side][shared.row[around]]])
    return _incidence(cells, rows, (len(mesh.cells), len(places))).astype(bool)


def _incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """The sparse matrix with a 1 at each (row, column)."""
    return sp.csr_array((np.ones(len(rows), dtype=np.int8), (rows, columns)), shape=shape)


@dataclass(frozen=True, eq=False)
class _Rows:
    """The rows that a fit draws on. `held` is nonzero at (i, row) if the i-th cell uses the row."""

    places: Floats
    values: Floats
    held: Sparse


def _usable_rows(mesh: Mesh, cells: Ints, *, places: Floats, values: Floats) -> _Rows:
    """The rows from which `cells` are fitted.

    Rows in the mesh's other cells are another material's, and serve only if `cells` hold none.
    """
    held = rows_by_cell(mesh, places)
    ours = held[cells].sum(axis=0) > 0
    usable = np.flatnonzero(ours | (held.sum(axis=0) == 0) | (not ours.any()))
    return _Rows(places[usable], values[usable], held[cells][:, usable])


def _fit_with_borrowing(mesh: Mesh, cells: Ints, rows: _Rows, degree: int) -> tuple[Floats, Bools]:
    """Fit each cell, borrowing more and more of the nearest rows until its fit is determined.

    A cell for which that fails gets a fit of lower degree. Returns the fits by (cell, material
    point, column), and by cell whether its own rows sufficed.
    """
    from scipy.spatial import KDTree

    rule = reference.rule(mesh.dim, 2 * degree)
    sums = _normal_equations(mesh, cells, rows=rows, degree=degree)
    fits, done = _solve_normal_equations(sums, rule.weights)
    sufficed = done.copy()
    if done.all():
        return fits, sufficed
    tree = KDTree(rows.places)
    for factor in _BORROWED_PER_UNKNOWN:
        count = min(factor * len(rule.weights), len(rows.places))
        for some in chunks(np.flatnonzero(~done)):
            centres = mesh.nodes[mesh.cells[cells[some]]].mean(axis=1)
            nearest = tree.query(centres, k=count)[1].ravel()
            held = rows.held[some]
            held = held + _incidence(np.repeat(np.arange(len(some)), count), nearest, held.shape)
            borrowed = replace(rows, held=held)
            sums = _normal_equations(mesh, cells[some], rows=borrowed, degree=degree)
            fits[some], done[some] = _solve_normal_equations(sums, rule.weights)
    left = np.flatnonzero(~done)
    if left.size:  # far from the rows, or with the rows in a line
        own = replace(rows, held=rows.held[left])
        lower, _ = _fit_with_borrowing(mesh, cells[left], rows=own, degree=degree - 1)
        fits[left] = reference.from_material_points(mesh.dim, degree - 1, rule.points) @ lower
    return fits, sufficed


def _normal_equations(mesh: Mesh, cells: Ints, rows: _Rows, degree: int) -> Floats:
    """Each cell's [AᵀA, Aᵀb], over the rows r that it uses.

    A_rp = ψ_p(x_r), where ψ_p is the polynomial that is 1 at the material point p and 0 at the
    others. b_r holds the row's values.
    """
    corners = mesh.nodes[mesh.cells[cells]]
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    size = len(reference.rule(mesh.dim, 2 * degree).weights)
    sums = np.zeros((len(cells), size, size + rows.values.shape[1]))
    pairs = rows.held.nonzero()
    for start in range(0, len(pairs[0]), _BATCH_ROWS):
        cell, row = (index[start : start + _BATCH_ROWS] for index in pairs)
        local = np.einsum("ri,rij->rj", rows.places[row] - corners[cell, 0], inverse[cell])
        shapes = reference.from_material_points(mesh.dim, degree, local)
        terms = np.hstack([shapes, rows.values[row]])
        for i, shape in enumerate(shapes.T):
            gather = sp.coo_array((shape, (cell, np.arange(len(row)))), (len(cells), len(row)))
            sums[:, i] += gather.tocsr() @ terms
    return sums


def _solve_normal_equations(sums: Floats, weights: Floats) -> tuple[Floats, Bools]:
    """Each cell's (AᵀA)⁻¹Aᵀb, and whether it is well determined.

    For rows of unit variance, the fit's mean variance over the cell is Σ_p w_p (AᵀA)⁻¹_pp.
    """
    size = len(weights)
    spectrum, vectors = np.linalg.eigh(sums[:, :, :size])
    regular = spectrum[:, 0] > _MIN_EIGENVALUE_RATIO * spectrum[:, -1]
    inverse = (vectors / np.where(regular[:, None], spectrum, 1)[:, None]) @ vectors.mT
    variance = np.diagonal(inverse, axis1=1, axis2=2) @ weights
    return inverse @ sums[:, :, size:], regular & (variance <= _MAX_VARIANCE)


def _coverage_notes(rows: Scattered, mesh: Mesh, cells: Ints | None = None) -> list[Note]:
    """A note that the rows were placed, and a warning if they miss the mesh or leave gaps."""
    if rows.places.shape[1] != mesh.dim:
        raise InputError(
            f"{rows.name}: its places have {rows.places.shape[1]} coordinates, but the mesh is"
            f" {mesh.dim}D. Give {mesh.dim}."
        )
    count, method = len(rows.places), rows.interpolation
    notes = [
        Note(
            "rows_placed",
            f"{rows.name}: {count:,} rows were placed by their coordinates ({method}).",
            subject=rows.name,
        )
    ]
    complaint = _stray_complaint(mesh, rows.places)
    if not complaint and cells is not None and len(cells):
        complaint = _gap_complaint(mesh, cells, rows.places)
    if complaint:
        notes.append(warning("rows_miss_mesh", f"{rows.name}: {complaint}", subject=rows.name))
    return notes


def _stray_complaint(mesh: Mesh, places: Floats) -> str | None:
    """A complaint, if most of the rows lie far from the mesh."""
    near = int((np.abs(extent_of(mesh).relative(places) - 0.5) <= 0.5 + _MARGIN).all(axis=1).sum())
    if near >= _NEAR_SHARE * len(places):
        return None
    few = f"only {near:,}" if near else "none"
    return (
        f"{few} of its {len(places):,} rows lie in or near the mesh."
        f" {_describe_extents(mesh, places)} If the units differ, convert the coordinates with"
        " `scale`; otherwise cut the rows to the site."
    )


def _gap_complaint(mesh: Mesh, cells: Ints, places: Floats) -> str | None:
    """A complaint, if the rows leave a part of these cells uncovered."""
    from scipy.spatial import KDTree

    if len(cells) > _SAMPLE_CELLS:
        cells = np.random.default_rng(0).choice(cells, _SAMPLE_CELLS, replace=False)
    centres, volumes = mesh.nodes[mesh.cells[cells]].mean(axis=1), mesh.volumes[cells]
    tree = KDTree(extent_of(mesh).relative(places), balanced_tree=False)
    distance, nearest = tree.query(extent_of(mesh).relative(centres))
    usual = np.quantile(distance, 0.25, weights=volumes, method="inverted_cdf")
    far = np.flatnonzero(distance > np.clip(_GAP_FACTOR * usual, _SMALLEST_GAP, _LARGEST_GAP))
    neighbour = min(_SPACING_NEIGHBOUR + 1, len(places))
    spacing = tree.query(tree.data[nearest[far]], k=[neighbour])[0][:, 0]
    far = far[distance[far] > spacing]
    share = volumes[far].sum() / volumes.sum()
    if share < GAP_SHARE:
        return None
    worst = centres[far[distance[far].argmax()]]
    return (
        f"its rows do not cover the mesh: at least {share:.0%} of it lies far from any, most of"
        f" all near {place_text([float(f'{x:.7g}') for x in worst])}, and is filled from the"
        f" nearest. {_describe_extents(mesh, places)} Add rows there, or give that part a region"
        " with other data. If the units differ, convert the coordinates with `scale`."
    )


def _describe_extents(mesh: Mesh, places: Floats) -> str:
    rows, own = (
        f"{place_text(x.min(axis=0))} to {place_text(x.max(axis=0))}" for x in (places, mesh.nodes)
    )
    return f"The rows span {rows}, and the mesh {own}."


def _unused_rows_warning(rows: Scattered, mesh: Mesh, *, cells: Ints, degree: int) -> list[Note]:
    """A warning, if the points of a rule of `degree` draw on few of the rows in the cells."""
    rule = reference.rule(mesh.dim, degree)
    try:
        used = len(np.unique(rows.stencil(_rule_points(mesh, cells, rule))[0]))
    except InputError as error:
        raise InputError(f"{rows.name}: {error}") from None
    if used >= _USED_SHARE * len(rows.places):
        return []
    sample = np.random.default_rng(0).permutation(len(rows.places))[:_SAMPLE_ROWS]
    held = rows_by_cell(mesh, rows.places[sample])[cells].sum(axis=0)
    inside = round(np.mean(held > 0) * len(rows.places))
    if used >= _USED_SHARE * inside:
        return []
    return [
        warning(
            "rows_unused",
            f"{rows.name}: most rows go unused: the cells hold about {inside:,}, and draw on"
            f' {used:,}. Set interpolation = "mean" to use them all, which averages their noise'
            " out.",
            subject=rows.name,
        )
    ]
