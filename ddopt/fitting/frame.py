"""The distance to a tangent plane dq = B dp. Arrays have a leading axis of points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats

# --- The coordinates (p, q), in which every monotone law is a graph q = F(p) of slope at most 1.
#
# With K = LLᵀ, E = Lᵀe and S = L⁻¹s, they are p = (E − S)/√2 and q = (E + S)/√2. Darcy's law for K
# is q = 0, and a threshold or a plateau has the slope 1 or −1.

# Rows whose second moments are worse conditioned than this do not span every direction.
_SINGULAR = 1e12


@dataclass(frozen=True, eq=False)
class Frame:
    """The change of coordinates for one conductivity K."""

    conductivity: Floats

    @property
    def matrix(self) -> Floats:
        """T, with (p, q) = T(e, s)."""
        root = np.linalg.cholesky(self.conductivity)
        inverse = np.linalg.inv(root)
        return np.asarray(np.block([[root.T, -inverse], [root.T, inverse]]) / np.sqrt(2))

    def coordinates(self, e: Floats, s: Floats) -> tuple[Floats, Floats]:
        """(p, q), by (row, axis)."""
        p, q = np.hsplit(np.hstack([e, s]) @ self.matrix.T, 2)
        return p, q

    def pairs(self, p: Floats, q: Floats) -> tuple[Floats, Floats]:
        """(e, s), by (row, axis)."""
        e, s = np.hsplit(np.hstack([p, q]) @ np.linalg.inv(self.matrix).T, 2)
        return e, s


def balanced_frame(e: Floats, s: Floats, fallback: Floats) -> Frame:
    """The frame of the K with K⟨ee⟩K = ⟨ss⟩. Unlike a regression, it favours neither e nor s."""
    of_e, of_s = e.T @ e, s.T @ s
    spectra = np.linalg.eigvalsh([of_e, of_s])
    if (spectra[:, 0] * _SINGULAR <= spectra[:, -1]).any():
        return Frame(fallback)
    lower = np.linalg.cholesky(of_e)
    roots = lower.T @ np.linalg.cholesky(of_s)
    vectors, values, _ = np.linalg.svd(roots)
    half = np.linalg.solve(lower.T, vectors) * np.sqrt(values)
    return Frame(half @ half.T)


def quiet_frame(e: Floats, s: Floats, balanced: Frame) -> Frame:
    """The frame in which noise moves p independently of how it moves a row off Darcy's law.

    Otherwise a regression bends at the edge of the rows. For noise that is an equal share of each
    column, its K is DK⁻¹D, where D holds the columns' ratios |s|/|e|. If the rows are isotropic, or
    their axes are the coordinates', that is the balanced K again.
    """
    of_e, of_s = lengths(e.T), lengths(s.T)
    if not (of_e.all() and of_s.all()):
        return balanced
    conductivity = np.outer(of_s / of_e, of_s / of_e) * np.linalg.inv(balanced.conductivity)
    return Frame(conductivity) if np.linalg.cond(conductivity) < _SINGULAR else balanced


def lengths(vectors: Floats) -> Floats:
    """The length of each row."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


# --- The distance to a tangent plane dq = B dp. Arrays have a leading axis of points.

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
