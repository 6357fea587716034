"""The two coordinates of a surface mesh."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError

# A surface is planar if it is thinner than this share of its extent, which six digits resolve,
_PLANAR = 1e-6
# or if its level wavers by a few roundings in single precision, and by no more than this share.
_ROUNDING, _WAVERING = 4 * float(np.finfo(np.float32).eps), 1e-4
# Below this share, dropping the third coordinate is not worth a note.
_UNSEEN = 1e-9


def plane_axes(points: Floats) -> tuple[list[int], list[str]]:
    """The two axes along which the points spread, and notes on the one that is dropped."""
    if points.shape[1] == 2:
        return [0, 1], []
    extent = np.ptp(points, axis=0)
    rounding = _ROUNDING * np.abs(points).max(axis=0)
    flat = extent <= np.clip(rounding, _PLANAR * extent.max(), _WAVERING * extent.max())
    if not flat.any():
        spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        cause = "is not planar" if spread[-1] > _PLANAR * spread[0] else "lies in a tilted plane"
        raise InputError(
            f"its surface {cause}: z varies by {extent[2]:.6g}. A 2D mesh must have one constant"
            " coordinate. Project it onto z = 0, or mesh the volume; in Gmsh, put the volume in a"
            " physical group."
        )
    axis = min(np.flatnonzero(flat).tolist(), key=lambda i: (extent[i], -i))
    name, notes = "xyz"[axis], []
    if axis != 2:
        kept = " and ".join("xyz".replace(name, ""))
        notes.append(f"The mesh has constant {name}: its {kept} are called x and y here.")
    if extent[axis] > _UNSEEN * extent.max():
        notes.append(
            f"The mesh's {name} varies by {extent[axis]:.2g}, which was taken for rounding."
        )
    return [other for other in range(3) if other != axis], notes
