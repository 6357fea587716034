"""The coordinates (p, q) in which surfaces are fitted, and planes dq = B dp in them.

With K = LLᵀ, E = Lᵀe and S = L⁻¹s, they are p = (E − S)/√2 and q = (E + S)/√2. Every monotone
material law is then a graph q = F(p) of slope at most 1. Darcy's law for K is q = 0, and a
threshold or a plateau has the slope 1 or −1. Slopes B are by (point, axis of q, axis of p).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats

# Rows whose second moments are worse conditioned than this do not span every direction.
_SINGULAR = 1e12

# The cost of a move along a tangent plane, relative to the least that the balance equation charges
# for it. It keeps Q definite and each pass near the last. Once the passes settle it adds nothing.
_DAMPING = 0.01
# Below this, the damping would be lost in the rounding of Q.
_MIN_DAMPING = 1e-12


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
    """The frame of the K with K(Σ eeᵀ)K = Σ ssᵀ. Unlike a regression, it favours neither e nor s.

    K is `fallback` if the rows do not span every direction.
    """
    moments_e, moments_s = e.T @ e, s.T @ s
    spectra = np.linalg.eigvalsh([moments_e, moments_s])
    if (spectra[:, 0] * _SINGULAR <= spectra[:, -1]).any():
        return Frame(fallback)
    lower = np.linalg.cholesky(moments_e)
    roots = lower.T @ np.linalg.cholesky(moments_s)
    vectors, values, _ = np.linalg.svd(roots)
    half = np.linalg.solve(lower.T, vectors) * np.sqrt(values)
    return Frame(half @ half.T)


def noise_frame(e: Floats, s: Floats, balanced: Frame) -> Frame:
    """The frame in which the noise in p is uncorrelated with a row's deviation from Darcy's law.

    In another frame a fit bends at the edge of the rows. For noise that is an equal share of each
    column, its K is DK⁻¹D, where D holds the columns' ratios |s|/|e|. If the rows are isotropic, or
    their axes are the coordinates', that is the balanced K again.
    """
    size_e, size_s = lengths(e.T), lengths(s.T)
    if not (size_e.all() and size_s.all()):
        return balanced
    ratios = size_s / size_e
    conductivity = np.outer(ratios, ratios) * np.linalg.inv(balanced.conductivity)
    return Frame(conductivity) if np.linalg.cond(conductivity) < _SINGULAR else balanced


def lengths(vectors: Floats) -> Floats:
    """The length of each row."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def limit_slope(slope: Floats, steepest: float) -> Floats:
    """B with its singular values cut down to `steepest`."""
    steep = np.sum(slope**2, axis=(1, 2)) > steepest**2
    left, sizes, right = np.linalg.svd(slope[steep])
    slope = slope.copy()
    slope[steep] = left * np.minimum(sizes, steepest)[:, None] @ right
    return slope


def convert_slope(slope: Floats, *, source: Frame, target: Frame) -> Floats:
    """The B in the `target` frame of the plane that has this slope in the `source` frame."""
    by_p, by_q = np.hsplit(target.matrix @ np.linalg.inv(source.matrix), 2)
    dp, dq = np.split(by_p + by_q @ slope, 2, axis=1)
    return np.asarray(dq @ np.linalg.inv(dp))


def nearest_on_plane(
    frame: Frame, *, state: Floats, through: Floats, slope: Floats
) -> tuple[Floats, Floats, Floats]:
    """The e and s on a plane that are nearest to `state`, and Q of the squared distance from it.

    The plane has the slope B in `frame`. Its point `through` and the `state` are rows (e, s).
    With (p, q) = T(e, s), Q = Tᵀ(P + δ(I − P))T, where δ is the damping and P projects on the
    plane's normals, which are the rows of (−B, I).
    """
    matrix = frame.matrix
    to_p, to_q = np.vsplit(matrix, 2)
    squares, axes = np.linalg.eigh(slope @ slope.mT)
    normals = axes.mT @ (to_q - slope @ to_p) / np.sqrt(1 + squares)[:, :, None]
    across = normals.mT @ normals

    steepest = np.sqrt(np.abs(squares[:, -1:, None]))
    contrast = (1 - steepest) / (1 + steepest)  # between K and the plane's own conductivity
    damping = np.maximum(_DAMPING * contrast**2, _MIN_DAMPING)
    inverse = np.linalg.inv(matrix)
    centre = state - np.einsum("pij,pj->pi", across, state - through) @ inverse @ inverse.T
    e, s = np.hsplit(centre, 2)
    return e, s, (1 - damping) * across + damping * (matrix.T @ matrix)
