"""Whether scattered rows and the mesh lie in the same place."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.problem.locate import place_text
from ddopt.problem.mesh import Mesh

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
