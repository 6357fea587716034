"""Find the scattered rows anywhere in a problem, and put them on its mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.discretization import reference
from ddopt.discretization.space import chunks
from ddopt.errors import InputError
from ddopt.mesh.locate import locate, place_text
from ddopt.mesh.mesh import Mesh
from ddopt.notes import Note, warning
from ddopt.problem.coefficient import Scattered
from ddopt.problem.problem import Problem

# --- The least-squares polynomial through the rows in each cell.

# A cell with too few rows borrows the nearest: in turn, this many for each unknown of its fit.
_BORROWED = (2, 4, 8, 16)

# A fit is accepted when its variance over the cell is at most that of one row, up to rounding.
_VARIANCE = 1 + 1e-6

# Rows summed at a time, which bounds the memory.
_BATCH = 200_000

# A row outside the mesh by this share of its cell's size has rounded coordinates, and counts.
_ROUNDING = 1e-3

# A barycentric coordinate below this puts a row on a side, as gridded rows often are.
_ON_SIDE = 1e-6


@dataclass(frozen=True, eq=False)
class _Rows:
    """`held` has an entry at (i, row) if the i-th of the cells in hand holds that row."""

    places: Floats
    values: Floats
    held: Sparse


def rows_by_cell(mesh: Mesh, places: Floats) -> Sparse:
    """True at (cell, row) if the cell holds the row. One on a side belongs to all cells there."""
    low, high = mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)
    margin = _ROUNDING * (high - low)
    near = np.flatnonzero(((places >= low - margin) & (places <= high + margin)).all(axis=1))
    found = locate(mesh, places[near])
    inside = found.distances <= _ROUNDING * mesh.volumes[found.cells] ** (1 / mesh.dim)
    rows, cells, spanning = near[inside], found.cells[inside], found.barycentric[inside] > _ON_SIDE

    # The cells around a side, edge or corner are those that have all of its nodes.
    on_side = np.flatnonzero(spanning.sum(axis=1) <= mesh.dim)
    side, corner = np.nonzero(spanning[on_side])
    sides = _ones(side, mesh.cells[cells[on_side][side], corner], (len(on_side), len(mesh.nodes)))
    owners = np.repeat(np.arange(len(mesh.cells)), mesh.dim + 1)
    shared = (sides @ _ones(mesh.cells.ravel(), owners, (len(mesh.nodes), len(mesh.cells)))).tocoo()
    around = shared.data == np.bincount(side)[shared.row]
    cells = np.concatenate([cells, shared.col[around]])
    rows = np.concatenate([rows, rows[on_side][shared.row[around]]])
    return _ones(cells, rows, (len(mesh.cells), len(places))).astype(bool)


def cell_fits(
    mesh: Mesh, cells: Ints, *, places: Floats, values: Floats, degree: int
) -> tuple[Floats, Bools]:
    """Each cell's fit by (cell, material point, column), and whether its own rows sufficed.

    Rows in the mesh's other cells are another material's, and serve only if `cells` hold none.
    """
    held = rows_by_cell(mesh, places)
    ours = held[cells].sum(axis=0) > 0
    usable = np.flatnonzero(ours | (held.sum(axis=0) == 0) | (not ours.any()))
    return _fits(mesh, cells, _Rows(places[usable], values[usable], held[cells][:, usable]), degree)


def _fits(mesh: Mesh, cells: Ints, rows: _Rows, degree: int) -> tuple[Floats, Bools]:
    from scipy.spatial import KDTree

    rule = reference.rule(mesh.dim, 2 * degree)
    fits, done = _solve(_sums(mesh, cells, rows, degree), rule.weights)
    sufficed = done.copy()
    if done.all():
        return fits, sufficed
    tree = KDTree(rows.places)
    for factor in _BORROWED:
        count = min(factor * len(rule.weights), len(rows.places))
        for some in chunks(np.flatnonzero(~done)):
            centres = mesh.nodes[mesh.cells[cells[some]]].mean(axis=1)
            nearest = tree.query(centres, k=count)[1].ravel()
            held = rows.held[some]
            held = held + _ones(np.repeat(np.arange(len(some)), count), nearest, held.shape)
            sums = _sums(mesh, cells[some], replace(rows, held=held), degree)
            fits[some], done[some] = _solve(sums, rule.weights)
    if (left := np.flatnonzero(~done)).size:  # far from the rows, or with the rows in a line
        lower = _fits(mesh, cells[left], replace(rows, held=rows.held[left]), degree - 1)[0]
        fits[left] = reference.from_material_points(mesh.dim, degree - 1, rule.points) @ lower
    return fits, sufficed


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    return sp.csr_array((np.ones(len(rows), dtype=np.int8), (rows, columns)), shape=shape)


def _sums(mesh: Mesh, cells: Ints, rows: _Rows, degree: int) -> Floats:
    """Each cell's normal equations [AᵀA, Aᵀb], over the rows that it holds."""
    corners = mesh.nodes[mesh.cells[cells]]
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    size = len(reference.rule(mesh.dim, 2 * degree).weights)
    sums = np.zeros((len(cells), size, size + rows.values.shape[1]))
    pairs = rows.held.nonzero()
    for start in range(0, len(pairs[0]), _BATCH):
        cell, row = (index[start : start + _BATCH] for index in pairs)
        local = np.einsum("ri,rij->rj", rows.places[row] - corners[cell, 0], inverse[cell])
        shapes = reference.from_material_points(mesh.dim, degree, local)
        terms = np.hstack([shapes, rows.values[row]])
        for i, shape in enumerate(shapes.T):
            gather = sp.coo_array((shape, (cell, np.arange(len(row)))), (len(cells), len(row)))
            sums[:, i] += gather.tocsr() @ terms
    return sums


def _solve(sums: Floats, weights: Floats) -> tuple[Floats, Bools]:
    """The solutions of the normal equations, and which of them are well determined."""
    size = len(weights)
    spectrum, vectors = np.linalg.eigh(sums[:, :, :size])
    regular = spectrum[:, 0] > 1e-10 * spectrum[:, -1]
    inverse = (vectors / np.where(regular[:, None], spectrum, 1)[:, None]) @ vectors.mT
    variance = np.diagonal(inverse, axis1=1, axis2=2) @ weights
    return inverse @ sums[:, :, size:], regular & (variance <= _VARIANCE)


# --- Whether scattered rows and the mesh lie in the same place.

# Lengths here are shares of the mesh's extent along each axis, so that thin layers count in full.

# Rows within this margin of the mesh are near it. A survey may reach beyond its site, but with
# less than this share near, other units are likelier: feet for metres leave 15%.
_MARGIN, _NEAR_SHARE = 0.25, 0.2

# A cell is in a gap if its nearest row is this many times as far as for the best covered quarter of
# the cells, which random places almost never give. The two lengths bound that distance.
_GAP_FACTOR, _SMALLEST_GAP, _LARGEST_GAP = 5, 0.05, 0.25

# Nor is it a gap unless it is wider than the rows' own spacing there, taken to this neighbour.
_NEIGHBOUR = 8

# The share of the cells' volume in gaps from which the answer is in doubt.
GAP_SHARE = 0.02

# More cells than this say nothing more about a share.
_MOST_CELLS = 50_000


def stray_rows(mesh: Mesh, places: Floats) -> str | None:
    """A complaint, if most of the rows lie far from the mesh."""
    near = int((np.abs(_relative(mesh, places) - 0.5) <= 0.5 + _MARGIN).all(axis=1).sum())
    if near >= _NEAR_SHARE * len(places):
        return None
    return (
        f"only {near:,} of its {len(places):,} rows lie in or near the mesh. {_spans(mesh, places)}"
        " If the units differ, convert the coordinates with `scale`; otherwise cut the rows to the"
        " site."
    )


def gaps(mesh: Mesh, cells: Ints, places: Floats) -> str | None:
    """A complaint, if the rows leave a part of these cells uncovered."""
    from scipy.spatial import KDTree

    if len(cells) > _MOST_CELLS:
        cells = np.random.default_rng(0).choice(cells, _MOST_CELLS, replace=False)
    centres, volumes = mesh.nodes[mesh.cells[cells]].mean(axis=1), mesh.volumes[cells]
    tree = KDTree(_relative(mesh, places), balanced_tree=False)
    distance, nearest = tree.query(_relative(mesh, centres))
    usual = np.quantile(distance, 0.25, weights=volumes, method="inverted_cdf")
    far = np.flatnonzero(distance > np.clip(_GAP_FACTOR * usual, _SMALLEST_GAP, _LARGEST_GAP))
    spacing = tree.query(tree.data[nearest[far]], k=[min(_NEIGHBOUR + 1, len(places))])[0][:, 0]
    far = far[distance[far] > spacing]
    if (share := volumes[far].sum() / volumes.sum()) < GAP_SHARE:
        return None
    worst = centres[far[distance[far].argmax()]]
    return (
        f"its rows do not cover the mesh: at least {share:.0%} of it lies far from any, most of all"
        f" near {place_text([float(f'{x:.7g}') for x in worst])}, and is filled from the nearest."
        f" {_spans(mesh, places)} Add rows there, or give that part a region with other data. If"
        " the units differ, convert the coordinates with `scale`."
    )


def _relative(mesh: Mesh, places: Floats) -> Floats:
    return np.asarray((places - mesh.nodes.min(axis=0)) / np.ptp(mesh.nodes, axis=0))


def _spans(mesh: Mesh, places: Floats) -> str:
    rows, own = (
        f"{place_text(x.min(axis=0))} to {place_text(x.max(axis=0))}" for x in (places, mesh.nodes)
    )
    return f"The rows span {rows}, and the mesh {own}."


# --- The values of scattered rows in given cells, with notes on how well the rows fit them.

# With less than this share of the rows in use, averaging would lower the noise by much.
_USED_SHARE = 0.5

# So many rows tell well enough which share of all lies in the cells.
_SAMPLE = 20_000


def field_values(
    rows: Scattered, mesh: Mesh, cells: Ints, degree: int
) -> tuple[Floats, list[Note]]:
    """A row for each material point of the mesh, zero outside `cells`; and notes."""
    notes = coverage_notes(rows, mesh, cells)
    rule, shape = reference.rule(mesh.dim, 2 * degree), rows.values.shape[1:]
    if rows.interpolation == "mean":
        columns = rows.values.reshape(len(rows.values), -1)
        found, own = cell_fits(mesh, cells, places=rows.places, values=columns, degree=degree)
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
        notes += _unused(rows, mesh, cells, rule)
        found = rows.at(_points(mesh, cells, rule))
    values = np.zeros((len(mesh.cells), len(rule.weights), *shape))
    values[cells] = found.reshape(len(cells), len(rule.weights), *shape)
    return values.reshape(-1, *shape), notes


def coefficient_values(
    rows: Scattered, mesh: Mesh, cells: Ints, degree: int
) -> tuple[Floats | Scattered, list[Note]]:
    """The mean in each cell, or else the rows as a function for a rule of `degree`; and notes.

    The mean is constant in a cell, for a sloping fit could turn a positive coefficient negative.
    """
    if rows.interpolation == "mean":
        return field_values(rows, mesh, cells, 0)
    notes = coverage_notes(rows, mesh, cells)
    if _unused(rows, mesh, cells, reference.rule(mesh.dim, 0)):  # the quick test first
        notes += _unused(rows, mesh, cells, reference.rule(mesh.dim, degree))
    return rows, notes


def _points(mesh: Mesh, cells: Ints, rule: reference.Rule) -> Floats:
    return np.asarray(rule.barycentric @ mesh.nodes[mesh.cells[cells]]).reshape(-1, mesh.dim)


def coverage_notes(rows: Scattered, mesh: Mesh, cells: Ints | None = None) -> list[Note]:
    """That the rows were placed, and a warning if they miss the mesh or do not cover `cells`."""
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
    doubt = stray_rows(mesh, rows.places)
    if not doubt and cells is not None and len(cells):
        doubt = gaps(mesh, cells, rows.places)
    return (
        [*notes, warning("rows_miss_mesh", f"{rows.name}: {doubt}", subject=rows.name)]
        if doubt
        else notes
    )


def _unused(rows: Scattered, mesh: Mesh, cells: Ints, rule: reference.Rule) -> list[Note]:
    """A warning, if the rule's points draw on few of the rows that lie in the cells."""
    try:
        used = len(np.unique(rows.stencil(_points(mesh, cells, rule))[0]))
    except InputError as error:
        raise InputError(f"{rows.name}: {error}") from None
    if used >= _USED_SHARE * len(rows.places):
        return []
    sample = np.random.default_rng(0).permutation(len(rows.places))[:_SAMPLE]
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


# --- Find the scattered rows anywhere in a problem, and put them on its mesh.

# The members of a data set that are fields in the space of e and s. All others are coefficients.
_FIELDS = ("gradient", "flux")


def place_rows(problem: Problem) -> Problem:
    """The problem with each `Scattered` in a form that can be sampled, and with notes on them."""
    owner = np.full(len(problem.mesh.cells), -1)
    for index, name in enumerate(problem.regions):
        owner[problem.mesh.regions[name]] = index
    notes: list[str] = []

    def placed(what: str, holder: Any, cells: Ints) -> Any:
        """The problem or data set, with the rows among its members placed on these cells."""
        changes = {}
        for name, value in vars(holder).items() if holder and len(cells) else ():
            if name in _FIELDS and (rows := _as_vector(value)):
                named = replace(rows, name=rows.name or what)
                changes[name], said = field_values(named, problem.mesh, cells, problem.degree)
                notes.extend(said)
            elif _holds_rows(value):
                changes[name] = coefficient(f"{what}.{name}", value, cells)
        return replace(holder, **changes) if changes else holder

    def coefficient(what: str, value: Any, cells: Ints) -> Any:
        if not isinstance(value, Scattered):
            return (
                [coefficient(what, part, cells) for part in value] if _holds_rows(value) else value
            )
        # The metric is read at the material points, and everything else is integrated.
        degree = 2 * problem.degree if what.endswith("conductivity") else reference.FINE_DEGREE
        named = replace(value, name=value.name or what)
        found, said = coefficient_values(named, problem.mesh, cells, degree)
        notes.extend(said)
        return found

    data = placed("data", problem.data, np.flatnonzero(owner < 0))
    regions = {
        name: placed(f"data.regions.{name}", own, np.flatnonzero(owner == index))
        for index, (name, own) in enumerate(problem.regions.items())
    }
    result: Problem = placed("equation", problem, np.arange(len(owner)))
    for name, condition in problem.boundary.items():
        for rows in vars(condition).values():
            if isinstance(rows, Scattered):
                named = replace(rows, name=rows.name or f"boundary.{name}")
                notes += coverage_notes(named, problem.mesh)
    if not notes:
        return problem
    distinct = tuple(dict.fromkeys([*problem.notes, *notes]))
    return replace(result, data=data, regions=regions, notes=distinct)


def _holds_rows(value: object) -> bool:
    parts = value if isinstance(value, list | tuple) else ()
    return isinstance(value, Scattered) or any(map(_holds_rows, parts))


def _as_vector(value: Any) -> Scattered | None:
    """The rows of a vector, also if it is given by components at the same places."""
    if isinstance(value, Scattered) or not _holds_rows(value):
        return value if isinstance(value, Scattered) else None
    first: Scattered = value[0]
    alike = all(
        isinstance(part, Scattered)
        and part.values.ndim == 1
        and part.interpolation == first.interpolation
        and np.array_equal(part.places, first.places)
        for part in value
    )
    return replace(first, values=np.column_stack([p.values for p in value])) if alike else None
