"""Join the pieces in which a parallel program writes one mesh.

Each piece has its own copy of the nodes that it shares with another, and may have ghost cells:
copies of its neighbours' cells. The ghosts are dropped, and nodes at equal coordinates are joined.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.io.meshes.contents import Block, Contents, DamagedError, concatenated, with_tag_groups
from ddopt.mesh.facets import first_equal

# VTK's flags in vtkGhostType for a cell that is another piece's, is refined, or is blanked.
_DUPLICATE, _REFINED, _HIDDEN = 1, 8, 32
_HIDDEN_POINT = 2


def join_pieces(pieces: Sequence[Contents]) -> Contents:
    """One mesh without ghost cells, in which pieces share the nodes that they have in common."""
    pieces = [with_tag_groups(_without_ghosts(piece)) for piece in pieces if len(piece.points)]
    if not pieces:
        raise DamagedError("it has no points")
    if len(pieces) == 1:
        return pieces[0]
    points = np.concatenate(
        [np.pad(p.points, [(0, 0), (0, 3 - p.points.shape[1])]) for p in pieces]
    )
    sizes = [len(piece.points) for piece in pieces]
    shared = _shared_nodes(points, np.repeat(np.arange(len(pieces)), sizes))
    blocks, count = [], 0
    groups: dict[str, list[Ints]] = defaultdict(list)
    node_sets: dict[str, list[Ints]] = defaultdict(list)
    for piece, nodes in zip(pieces, np.split(shared, np.cumsum(sizes)[:-1]), strict=True):
        blocks += [Block(b.shape, nodes[b.nodes], b.numbers + count) for b in piece.blocks]
        for name, members in piece.groups.items():
            groups[name].append(members + count)
        for name, members in piece.node_sets.items():
            node_sets[name].append(nodes[members])
        count += piece.cell_count
    by_cell = [{n: a[: p.cell_count] for n, a in p.cell_data.items()} for p in pieces if p.blocks]
    joined = (shared != np.arange(len(shared))).sum()
    note = f"The mesh file's {len(pieces)} pieces were joined at {joined:,} common nodes."
    return Contents(
        points=points,
        blocks=blocks,
        groups=concatenated(groups),
        node_sets=concatenated(node_sets),
        cell_data=_stacked(by_cell),
        point_data=_stacked([piece.point_data for piece in pieces]),
        notes=[*(note for piece in pieces for note in piece.notes), note],
    )


def _shared_nodes(points: Floats, owners: Ints) -> Ints:
    """For each point, the first one with the same coordinates. `owners` gives each one's piece.

    Where one piece has two nodes at a place, none are joined there, since that may be a slit.
    """
    first, own = first_equal(points), np.arange(len(points))
    doubled = first_equal(np.column_stack([first, owners])) != own
    return np.where(np.isin(first, first[doubled]), own, first)


def _stacked(data: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The arrays that every piece has, concatenated."""
    return {
        name: np.concatenate([arrays[name] for arrays in data])
        for name, first in (data[0] if data else {}).items()
        if all(name in arrays and arrays[name].shape[1:] == first.shape[1:] for arrays in data)
    }


def _without_ghosts(piece: Contents) -> Contents:
    """Drop the cells that VTK's array vtkGhostType flags, and those with a hidden point."""

    def flagged(data: Mapping[str, Any], count: int, flags: int) -> Any:
        values = data.get("vtkGhostType", np.zeros(count))
        return np.nan_to_num(values.reshape(len(values), -1)[:, 0]).astype(np.int64) & flags > 0

    if not piece.cell_count or "vtkGhostType" not in {*piece.cell_data, *piece.point_data}:
        return piece
    ghosts = flagged(piece.cell_data, piece.cell_count, _DUPLICATE | _REFINED | _HIDDEN)
    hidden = flagged(piece.point_data, len(piece.points), _HIDDEN_POINT)
    for block in piece.blocks:
        ghosts[block.numbers] |= hidden[block.nodes].any(axis=1)
    if not ghosts.any():
        return piece
    kept = [~ghosts[block.numbers] for block in piece.blocks]
    blocks = [
        Block(b.shape, b.nodes[k], b.numbers[k]) for b, k in zip(piece.blocks, kept, strict=True)
    ]
    note = "Cells that the mesh file marks as ghosts or as hidden were left out."
    return replace(piece, blocks=blocks).with_notes(note)
