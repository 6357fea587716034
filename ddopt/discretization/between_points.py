"""The largest e·s in each cell, and not only at its material points.

For k ≥ 1 the law is imposed at the points that determine e and s, and their product is a polynomial
of degree 2k in the cell. Its maximum is found by branch and bound. In the Bernstein basis, the
coefficients at a simplex's corners are values of the polynomial, and the largest of all is an upper
bound. Halving the simplex again and again brings the two together. A fixed set of samples would
miss the slivers that violate along a side on which e·s is nearly 0.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization import reference
from ddopt.discretization.space import chunks

# A positive maximum is found to this share, which is finer than a map's colours can show.
_ACCURACY = 0.02

# Pieces shrink to 2⁻¹⁴ of the cell. The bound is then off by about the square of that, which is
# below the tolerance of a violation.
_HALVINGS_PER_AXIS = 14

# Only so many pieces of a cell, those with the highest bounds, are halved further. Where e·s
# touches 0 along a line or a plane, their number would else grow without limit.
_MAX_PIECES = 128


def largest_power(e: Floats, s: Floats, *, degree: int, tolerances: Floats) -> Floats:
    """By cell, the maximum of e·s if that exceeds the cell's tolerance, and else 0.

    `e` and `s` are by (material point, axis).
    """
    cells, dim = len(tolerances), e.shape[1]
    e, s = e.reshape(cells, -1, dim), s.reshape(cells, -1, dim)
    largest = np.einsum("cqi,cqi->cq", e, s).max(axis=1)
    if degree:
        basis = _bernstein_basis(dim, degree)
        for chunk in chunks(np.arange(cells)):
            power = ((basis.to_lattice @ e[chunk]) * (basis.to_lattice @ s[chunk])).sum(axis=-1)
            found = _search(power @ basis.from_lattice.T, basis, tolerances[chunk])
            largest[chunk] = np.maximum(largest[chunk], found)
    return np.where(largest > tolerances, largest, 0.0)


@dataclass(frozen=True, eq=False)
class _BernsteinBasis:
    """Matrices for the polynomials of degree 2k on a simplex, and its lattice of that degree.

    to_lattice    values of degree k at the material points → values on the lattice
    from_lattice  values on the lattice → coefficients
    to_halves     for each cut in turn: coefficients → those on one half, then those on the other
    corners       which coefficients belong to the corners
    """

    to_lattice: Floats
    from_lattice: Floats
    to_halves: list[Floats]
    corners: Ints


def _search(coefficients: Floats, basis: _BernsteinBasis, tolerances: Floats) -> Floats:
    """By cell, the largest value met. A piece is dropped once its bound promises no more."""
    largest = np.full(len(coefficients), -np.inf)
    cells, pieces = np.arange(len(coefficients)), coefficients  # each by piece
    for to_halves in basis.to_halves * _HALVINGS_PER_AXIS:
        np.fmax.at(largest, cells, pieces[:, basis.corners].max(axis=1))
        bounds, enough = pieces.max(axis=1), np.maximum(tolerances, (1 + _ACCURACY) * largest)
        kept = np.flatnonzero(bounds > enough[cells])
        if not kept.size:
            break
        if np.bincount(cells[kept]).max() > _MAX_PIECES:
            kept = kept[np.lexsort([-bounds[kept], cells[kept]])]
            rank_in_cell = np.arange(len(kept)) - np.searchsorted(cells[kept], cells[kept])
            kept = kept[rank_in_cell < _MAX_PIECES]
        cells = np.repeat(cells[kept], 2)
        pieces = (pieces[kept] @ to_halves.T).reshape(len(cells), -1)
    return largest


@functools.cache
def _bernstein_basis(dim: int, degree: int) -> _BernsteinBasis:
    """B_α = n!/α! λ^α, for the barycentric coordinates λ and each α whose sum is n = 2k."""
    n = 2 * degree
    cube = np.indices((n + 1,) * (dim + 1)).reshape(dim + 1, -1).T
    alphas = cube[cube.sum(axis=1) == n]
    factors = [math.factorial(n) / math.prod(map(math.factorial, alpha)) for alpha in alphas]

    def values(barycentric: Floats) -> Floats:
        return np.asarray(factors * (barycentric[:, None] ** alphas).prod(axis=-1))

    lattice = alphas / n
    from_lattice = np.linalg.inv(values(lattice))
    to_halves = [
        np.vstack([from_lattice @ values(lattice @ half) for half in _halves(dim, corner)])
        for corner in range(dim, 0, -1)
    ]
    return _BernsteinBasis(
        to_lattice=reference.from_material_points(dim, degree, lattice[:, 1:]),
        from_lattice=from_lattice,
        to_halves=to_halves,
        corners=np.flatnonzero(alphas.max(axis=1) == n),
    )


def _halves(dim: int, corner: int) -> tuple[Floats, Floats]:
    """The barycentric corners of a simplex's halves, if the edge from 0 to `corner` is cut.

    This is Maubach's bisection. Done for `corner` = dim, ..., 1 in turn, it halves every length.
    """
    x = np.eye(dim + 1)
    middle, rest = (x[0] + x[corner]) / 2, x[corner + 1 :]
    return np.vstack([x[:corner], middle, rest]), np.vstack([x[1 : corner + 1], middle, rest])
