"""The named groups of a mesh file, however its format records them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ddopt.arrays import Ints

# Cell data that number groups, in the formats that do not name them.
_TAGS = ("gmsh:physical", "marker", "medit:ref", "materialids", "material", "region", "cell_tags")


def groups_of(raw: Any, dim: int) -> dict[str, Ints]:
    """name -> members, numbered through the file's blocks of that dimension."""
    blocks = [i for i, block in enumerate(raw.cells) if block.dim == dim]
    if not blocks:
        return {}
    starts = np.cumsum([0, *(len(raw.cells[i]) for i in blocks)])
    groups: dict[str, Ints] = {}
    names = {
        int(entry[0]): name
        for name, entry in raw.field_data.items()
        if np.shape(entry) == (2,) and entry[1] == dim
    }
    for key, by_block in raw.cell_data.items():
        if key.casefold() in _TAGS:
            tags = np.concatenate([np.ravel(by_block[i]) for i in blocks])
            for tag in np.unique(tags).tolist():
                # 0 means "no group", except among material numbers.
                if tag or key.casefold().startswith(("material", "region")):
                    groups[names.get(tag, f"{tag:.12g}")] = np.flatnonzero(tags == tag)
    # Sets are complete where tags are not: a cell may belong to several.
    for name, by_block in raw.cell_sets.items():
        if not name.startswith("gmsh:"):
            parts = [
                start + np.asarray(by_block[i], dtype=np.int64)
                for i, start in zip(blocks, starts, strict=False)
                if i < len(by_block) and by_block[i] is not None
            ]
            if parts and (members := np.concatenate(parts)).size:
                groups[name] = members
    return groups
