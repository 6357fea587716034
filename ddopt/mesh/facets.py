"""How the cells of a mesh meet: which facets they share, and which lie on the outside."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class OuterFacets:
    """The facets that belong to one cell only.

    facets  (facets, dim) node numbers
    cells   the cell of each
    apexes  the node of that cell that is opposite the facet
    folded  cells that overlap a neighbour, because both lie on the same side of a shared facet
    """

    facets: Ints
    cells: Ints
    apexes: Ints
    folded: Ints


def outer_facets(nodes: Floats, cells: Ints) -> OuterFacets:
    """List the facets of every cell, and keep those that occur once."""
    ordered, size = np.sort(cells, axis=1), cells.shape[1]
    facets = np.concatenate([np.delete(ordered, i, axis=1) for i in range(size)])
    labels = label_rows(facets)
    # With its nodes in ascending order a facet has one normal, and each cell lies on one side.
    positive = np.linalg.det(nodes[ordered[:, 1:]] - nodes[ordered[:, :1]]) > 0
    sides = 2 * labels + np.concatenate([positive ^ bool(i % 2) for i in range(size)])
    folded = np.unique(np.flatnonzero(np.bincount(sides)[sides] > 1) % len(cells))
    lone = np.flatnonzero(np.bincount(labels)[labels] == 1)
    missing, owners = np.divmod(lone, len(cells))
    return OuterFacets(facets[lone], owners, ordered[owners, missing], folded)


def label_rows(rows: Ints | Floats) -> Ints:
    """Number the distinct rows 0, 1, ... in lexicographic order; faster than `np.unique`."""
    order = np.lexsort(rows.T[::-1])
    changes = np.zeros(max(len(rows) - 1, 0), dtype=bool)
    for column in rows.T:
        ordered = column[order]
        changes |= ordered[1:] != ordered[:-1]
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum(changes)
    return labels


def first_equal(rows: Ints | Floats) -> Ints:
    """For each row, the number of the first row that equals it."""
    labels = label_rows(rows)
    return np.asarray(np.unique(labels, return_index=True)[1][labels])


def distinct_facets(facets: Ints) -> Ints:
    """Each facet once, whatever the order of its nodes."""
    return np.asarray(facets[first_equal(np.sort(facets, axis=1)) == np.arange(len(facets))])
