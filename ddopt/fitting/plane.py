"""The distance to a tangent plane dq = B dp. Arrays have a leading axis of points."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats
from ddopt.fitting.frame import Frame

# The cost of a move along the plane, relative to the least that the balance charges for it. It
# keeps Q definite and each pass near the last, and is zero once the passes have settled.
_DAMPING = 0.01
# Below this, the damping would be lost in the rounding of Q.
_LEAST_DAMPING = 1e-12


def capped(slope: Floats, steepest: float) -> Floats:
    """B with no singular value above `steepest`."""
    steep = np.sum(slope**2, axis=(1, 2)) > steepest**2
    left, sizes, right = np.linalg.svd(slope[steep])
    slope = slope.copy()
    slope[steep] = left * np.minimum(sizes, steepest)[:, None] @ right
    return slope


def slope_in(frame: Frame, own: Frame, slope: Floats) -> Floats:
    """The B in `frame` of the plane that has this slope in its `own`."""
    of_p, of_q = np.hsplit(frame.matrix @ np.linalg.inv(own.matrix), 2)
    dp, dq = np.split(of_p + of_q @ slope, 2, axis=1)
    return np.asarray(dq @ np.linalg.inv(dp))


def nearest_on_plane(
    frame: Frame, *, state: Floats, through: Floats, slope: Floats
) -> tuple[Floats, Floats, Floats]:
    """The plane's e and s nearest to the state (e, s), and Q = P + δ(I − P) in the same units.

    P projects on the normals, which are the rows of (−B, I), and δ is the damping.
    """
    matrix = frame.matrix
    of_p, of_q = np.vsplit(matrix, 2)
    squares, axes = np.linalg.eigh(slope @ slope.mT)
    normals = axes.mT @ (of_q - slope @ of_p) / np.sqrt(1 + squares)[:, :, None]
    across = normals.mT @ normals

    steepest = np.sqrt(np.abs(squares[:, -1:, None]))
    contrast = (1 - steepest) / (1 + steepest)  # between K and the plane's own conductivity
    damping = np.maximum(_DAMPING * contrast**2, _LEAST_DAMPING)
    inverse = np.linalg.inv(matrix)
    centre = state - np.einsum("pij,pj->pi", across, state - through) @ inverse @ inverse.T
    e, s = np.hsplit(centre, 2)
    return e, s, (1 - damping) * across + damping * (matrix.T @ matrix)
