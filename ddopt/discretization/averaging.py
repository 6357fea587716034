"""The least-squares polynomial through the rows in each cell."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.discretization import reference
from ddopt.discretization.space import chunks
from ddopt.problem.locate import locate
from ddopt.problem.mesh import Mesh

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
