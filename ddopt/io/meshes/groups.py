"""Groups from the arrays that number them, in the formats that do not name them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ddopt.arrays import Ints
from ddopt.io.meshes.contents import Contents, united

# The names that Gmsh, meshio, Medit, OpenGeoSys and users of FEniCS give such an array.
TAG_NAMES = re.compile(
    r"gmsh:physical|cellentityids|medit:ref|material(ids)?|region|name_to_read|subdomains|boundaries"
    r"|((cell|facet|mesh)[ _]?)?(tags|markers?)",
    re.IGNORECASE,
)


def with_tags(contents: Contents) -> Contents:
    """Add the groups that its cell data number."""
    contents = _without_gmsh_signs(contents)
    cells = np.concatenate([np.empty(0, dtype=np.int64), *(b.numbers for b in contents.blocks)])
    arrays = [
        (name, cells, np.ravel(values)[cells])
        for name, values in contents.cell_data.items()
        if TAG_NAMES.fullmatch(name) and np.size(values) == len(values)
    ]
    return replace(contents, groups={**numbered_groups(contents, arrays), **contents.groups})


def _without_gmsh_signs(contents: Contents) -> Contents:
    """In VTK files Gmsh gives a reversed member a minus sign, and a cell in no group -1.

    It saves such cells only when it saves everything, the corner points of the shapes included.
    """
    if not np.size(tags := contents.cell_data.get("CellEntityIds", [])):
        return contents
    points = [tags[block.numbers] for block in contents.blocks if block.dim == 0]
    if any((own == -1).any() for own in points):
        tags = np.where(tags == -1, 0, tags)
        if (tags == 1).any():
            contents = contents.noting(
                "Gmsh saved all cells, so a reversed member of its group 1 reads as in no group."
            )
    return replace(contents, cell_data={**contents.cell_data, "CellEntityIds": np.abs(tags)})


def numbered_groups(contents: Contents, arrays: Iterable[tuple[str, Ints, Any]]) -> dict[str, Ints]:
    """Groups named by number, from each array's name, cells and values.

    Where two arrays give a number to cells of one dimension, the later one keeps the plain number,
    and the earlier group is called "array:number".
    """
    dims = np.zeros(contents.cell_count, dtype=np.int64)
    for block in contents.blocks:
        dims[block.numbers] = block.dim
    groups: dict[str, list[Ints]] = defaultdict(list)
    taken: set[tuple[float, int]] = set()
    for name, cells, values in reversed(list(arrays)):
        # 0 means "no group", except among material numbers.
        tagged = np.isfinite(values) & ((values != 0) | name.lower().startswith(("mat", "reg")))
        order = np.flatnonzero(tagged)[np.argsort(values[tagged], kind="stable")]
        tags, starts = np.unique(values[order], return_index=True)
        for tag, members in zip(tags.tolist(), np.split(cells[order], starts[1:]), strict=False):
            keys = {(tag, dim) for dim in np.unique(dims[members]).tolist()}
            groups[f"{name}:{tag:.12g}" if keys & taken else f"{tag:.12g}"].append(members)
            taken |= keys
    return united(groups)
