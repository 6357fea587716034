"""A mesh of triangles or tetrahedra, with named boundaries and regions."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.limits import MAX_CELLS
from ddopt.mesh.examination import MESH_FAULTS, examine_cells
from ddopt.mesh.facets import distinct_facets, label_rows
from ddopt.mesh.locate import locate, place_text
from ddopt.notes import as_note

# No site is this large in any unit, and powers of larger coordinates would overflow.
_LARGEST = 1e30

# A cell whose volume is below this share of the product of its edges is flat to rounding.
_FLAT = 1e-13


@checked
@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Simplices in either orientation. Nodes that no cell uses are allowed and keep their number.

    nodes       (nodes, 2 or 3) coordinates
    cells       (cells, 3 or 4) node numbers, from 0
    boundaries  name -> (facets, 2 or 3) node numbers; a group may also lie inside the domain
    regions     name -> cell numbers
    parents     for a converted mesh, the number of the file's cell that each cell came from
    notes       what was done to the input or is doubtful in it, repeated in every result
    merge       True joins coincident nodes; False keeps them as a slit; None warns of them
    examine     False takes the cells as they are: no fault is looked for, and nothing merged
    """

    nodes: Floats
    cells: Ints
    boundaries: Mapping[str, Ints] = field(default_factory=dict)
    regions: Mapping[str, Ints] = field(default_factory=dict)
    parents: Ints | None = None
    notes: tuple[str, ...] = ()
    _: KW_ONLY
    merge: bool | None = None
    examine: InitVar[bool] = True

    def __post_init__(self, examine: bool) -> None:
        nodes = checked_nodes(self.nodes)
        dim = nodes.shape[1]
        cells = _checked_numbers("cells", self.cells, count=len(nodes), width=dim + 1)
        if len(cells) == 0:
            raise InputError("mesh: it has no cells. Give triangles or tetrahedra.")
        check_cell_count(len(cells))
        converted = {
            "nodes": nodes,
            "cells": cells,
            "boundaries": {
                name: _checked_numbers(f"boundary '{name}'", facets, count=len(nodes), width=dim)
                for name, facets in self.boundaries.items()
            },
            "regions": {
                name: np.unique(
                    _checked_numbers(f"region '{name}'", members, count=len(cells), width=None)
                )
                for name, members in self.regions.items()
            },
        }
        for name, value in converted.items():
            object.__setattr__(self, name, value)
        self._refuse_flat_cells()
        if examine:
            self._examine()

    def _refuse_flat_cells(self) -> None:
        edge_product = np.linalg.norm(self.edges, axis=2).prod(axis=1)
        flat = np.flatnonzero(self.volumes <= _FLAT * edge_product)
        if flat.size:
            raise InputError(
                f"mesh: {flat.size} cell(s) have no {'area' if self.dim == 2 else 'volume'}, the"
                f" first being cell {flat[0]} with nodes {self.cells[flat[0]].tolist()}, at"
                f" {place_text(self.centroids[flat[0]])}. Remesh there."
            )

    def _examine(self) -> None:
        """Note cracks and overlaps, and join coincident nodes if `merge` says so."""
        first_at_place, found = examine_cells(self.nodes, self.cells, self.merge)
        # A copy made by `dataclasses.replace` brings the warnings of its original.
        kept = [note for note in self.notes if as_note(note).code not in MESH_FAULTS]
        object.__setattr__(self, "notes", (*kept, *found))
        if self.merge:
            joined = {
                name: distinct_facets(first_at_place[f]) for name, f in self.boundaries.items()
            }
            object.__setattr__(self, "boundaries", joined)
            object.__setattr__(self, "cells", first_at_place[self.cells])
            del vars(self)["volumes"]  # cached before the cells changed

    def __repr__(self) -> str:
        return f"Mesh({self.dim}D, {len(self.nodes)} nodes, {len(self.cells)} cells)"

    @property
    def dim(self) -> int:
        return int(self.nodes.shape[1])

    @property
    def edges(self) -> Floats:
        """(cells, dim, dim): the vectors from each cell's first node to its others."""
        corners = self.nodes[self.cells]
        return corners[:, 1:] - corners[:, :1]

    @functools.cached_property
    def volumes(self) -> Floats:
        return np.asarray(np.abs(np.linalg.det(self.edges)) / math.factorial(self.dim))

    @property
    def centroids(self) -> Floats:
        return np.asarray(self.nodes[self.cells].mean(axis=1))

    def nearest_node(self, place: Sequence[float]) -> int:
        """The number of the node of a cell that is nearest to `place`, in or beside the mesh."""
        if np.shape(place) != (self.dim,):
            raise InputError(
                f"{place!r} is not a place in a {self.dim}D mesh. Give its coordinates."
            )
        used, found = np.unique(self.cells), locate(self, [place])
        if found.far[0]:
            low, high = self.nodes[used].min(axis=0), self.nodes[used].max(axis=0)
            raise InputError(
                f"{place_text(place)} lies {found.distances[0]:.3g} outside the mesh, which spans"
                f" {place_text(low)} to {place_text(high)}. Check the coordinates and their unit."
            )
        return int(used[np.linalg.norm(self.nodes[used] - np.asarray(place), axis=1).argmin()])

    def boundary_facets(self) -> Ints:
        """(facets, dim) node numbers, ascending in each row, of the facets with one cell."""
        faces = np.concatenate([np.delete(self.cells, i, axis=1) for i in range(self.dim + 1)])
        faces.sort(axis=1)
        labels = label_rows(faces)
        return np.asarray(faces[np.bincount(labels)[labels] == 1])


def check_cell_count(count: float) -> None:
    """Refuse a mesh that is too large, which a caller can do before it builds the mesh."""
    if count > MAX_CELLS:
        raise InputError(
            f"mesh: {count:,.0f} cells are more than the limit of {MAX_CELLS:,}. Coarsen it."
        )


def checked_nodes(values: object) -> Floats:
    """The values as (nodes, 2 or 3) finite coordinates, or an `InputError`."""
    try:
        nodes = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("mesh: the nodes must be an array of coordinates.") from None
    if nodes.ndim != 2 or nodes.shape[1] not in (2, 3):
        raise InputError(f"mesh: nodes have shape {nodes.shape}. Give a row (x, y[, z]) each.")
    good = (np.abs(nodes) < _LARGEST).all(axis=1)
    if not good.all():
        raise InputError(
            f"mesh: node {good.argmin()} has a coordinate that is not finite, or beyond"
            f" {_LARGEST:g}. Correct it."
        )
    return nodes


def _checked_numbers(what: str, values: object, *, count: int, width: int | None) -> Ints:
    """The values as indices below `count`: in rows of `width`, or in a flat list for None."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"mesh: {what} must have rows of one length.") from None
    if array.size == 0:
        return np.empty((0,) if width is None else (0, width), dtype=np.int64)
    if array.dtype.kind not in "iu" or array.shape[1:] != (() if width is None else (width,)):
        form = "a list of cell numbers" if width is None else f"rows of {width} node numbers"
        raise InputError(f"mesh: {what} must be {form}, not {array.dtype} of shape {array.shape}.")
    if array.min() < 0 or array.max() >= count:
        raise InputError(f"mesh: {what} holds a number outside 0 to {count - 1}. Count from 0.")
    return array.astype(np.int64)
