"""The coordinates (p, q), in which every monotone law is a graph q = F(p) of slope at most 1.

With K = LLᵀ, E = Lᵀe and S = L⁻¹s, they are p = (E − S)/√2 and q = (E + S)/√2. Darcy's law for K
is q = 0, and a threshold or a plateau has the slope 1 or −1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats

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
