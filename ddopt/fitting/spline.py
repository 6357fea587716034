"""The graph q = F(p) of a cloud: a smoothing spline, an affine map plus Σ aⱼ|p − cⱼ|³.

It minimizes Σ w|q − F(p)|² + α·(bending energy). The smoothing weight α is chosen by restricted
maximum likelihood (REML).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints, times
from ddopt.fitting.frame import lengths

# More centres gain little even on exact rows, and the fit costs their square.
_CENTRES = 400
# Smoothing weights to choose from, relative to the one that halves the smoothest mode.
_SMOOTHINGS = np.geomspace(1e-13, 1e4, 69)
# A direction with less than this share of the rows' largest extent is rounding.
_MIN_EXTENT = 1e-7
# A bending energy or a sum of squares below this share of the largest is rounding.
_ROUNDING = 1e-13
# Rows thinner than this share of their length are not stretched further: their width is noise.
_THINNEST = 0.02
# An offset F(0) is real if it exceeds this many standard errors, and this share of the rows' size.
_OFFSET_ERRORS = 5.0
_MIN_OFFSET = 2e-3

# Beyond this many radii of the rows, F continues with the slope of the plane that fits them all.
# An extrapolated cubic could make water flow uphill, and then the passes diverge.
_REACH = 1.2
# Within this many radii of p = 0, an F through zero is replaced by its tangent there.
_AT_REST = 1e-6
# Places evaluated at a time, so that their distances to the centres stay in the cache.
_BATCH = 256


@dataclass(frozen=True, eq=False)
class Spline:
    """F(p) = (1, x)·linear + |x − centres|³·cubic, where x = (p − origin)·to_ball.

    The rows lie in the unit ball of x. Beyond them F continues with `outer_slope`, which is by
    (axis of x, axis of q). `through_zero` says that F(0) = 0 was imposed.
    """

    origin: Floats
    to_ball: Floats
    centres: Floats
    linear: Floats
    cubic: Floats
    outer_slope: Floats
    through_zero: bool = False

    def __call__(self, p: Floats) -> tuple[Floats, Floats]:
        """F by (place, axis), and F′ by (place, axis of q, axis of p)."""
        x = (p - self.origin) @ self.to_ball
        shrink = _REACH / np.maximum(lengths(x), _REACH)[:, None]
        value, slope = self._within_reach(shrink * x)
        value += (1 - shrink) * x @ self.outer_slope
        outward = (shrink < 1) * shrink * x / _REACH
        bend = slope - self.outer_slope.T
        bend -= times(bend, outward)[:, :, None] * outward[:, None]
        slope = (self.outer_slope.T + shrink[:, :, None] * bend) @ self.to_ball.T
        # Rounding in the sum must not drive a flow that is at rest.
        rest = self.through_zero & (lengths(p @ self.to_ball) <= _AT_REST)
        value[rest] = times(slope[rest], p[rest])
        return value, slope

    def _within_reach(self, x: Floats) -> tuple[Floats, Floats]:
        """F, and its slope in x. That of |x − c|³ is 3|x − c|(x − c)."""
        moments = np.einsum("jq,jp->jqp", self.cubic, _affine(self.centres))
        value, sums = _affine(x) @ self.linear, np.empty((len(x), *moments.shape[1:]))
        for start in range(0, len(x), _BATCH):
            some = slice(start, start + _BATCH)
            r = _distances(x[some], self.centres)
            value[some] += (r * r * r) @ self.cubic
            sums[some] = np.tensordot(r, moments, 1)
        return value, self.linear[1:].T + 3 * (sums[:, :, :1] * x[:, None] - sums[:, :, 1:])


def fit_spline(p: Floats, q: Floats, weight: Floats) -> tuple[Spline, float]:
    """The spline, and the degrees of freedom that it spends on each component.

    In a basis X of unit bending energy, with the affine part projected out, the fit is a ridge
    regression: a = (XᵀX + αI)⁻¹Xᵀq. One eigendecomposition of XᵀX solves it for every α.
    """
    affine_terms = p.shape[1] + 1
    if len(p) <= 2 * affine_terms:  # even a plane would follow the noise, so take Darcy's law
        return _zero_spline(p.shape[1]), affine_terms / 2
    origin = np.average(p, axis=0, weights=weight)
    to_ball = _to_ball(p - origin)
    x = (p - origin) @ to_ball
    root_weight = np.sqrt(weight / weight.mean())[:, None]
    centres = np.unique([x[box].mean(axis=0) for box in _boxes(x, _CENTRES)], axis=0)
    basis = _bending_basis(centres)

    # The affine part is not penalized, so it is projected out of both X and q.
    plane = root_weight * _affine(x)
    design = root_weight * (_distances(x, centres) ** 3 @ basis)
    to_plane = np.linalg.pinv(plane, rcond=_MIN_EXTENT)
    plane_of_design, plane_of_q = to_plane @ design, to_plane @ (root_weight * q)
    design = design - plane @ plane_of_design
    residual = root_weight * q - plane @ plane_of_q

    eigenvalues, modes = np.linalg.eigh(design.T @ design)
    eigenvalues = np.maximum(eigenvalues, 0)
    loads = modes.T @ (design.T @ residual)
    smoothing, variance = _choose_smoothing(
        eigenvalues, loads, total=np.sum(residual**2), residual_freedom=len(x) - affine_terms
    )
    inverse = 1 / (eigenvalues + smoothing)[:, None]
    amplitudes = loads * inverse

    # No gradient, no flux: if the rows allow it, F(0) = 0 is added as an exact row, by an update of
    # rank one. The variance of the fitted F(0) is `leverage` times that of the noise.
    zero = -origin[None] @ to_ball
    plane_row = _affine(zero)
    mode_row = (_distances(zero, centres) ** 3 @ basis - plane_row @ plane_of_design) @ modes
    plane_gain, mode_gain = to_plane @ (plane_row @ to_plane).T, inverse * mode_row.T
    offset = plane_row @ plane_of_q + mode_row @ amplitudes
    leverage = (plane_row @ plane_gain + mode_row @ mode_gain).item()
    standard_error = np.sqrt(variance * leverage)
    allowed = max(_OFFSET_ERRORS * standard_error, _MIN_OFFSET * np.median(lengths(p)))
    through_zero = bool(lengths(zero[0]) <= _REACH and lengths(offset[0]) <= allowed)
    if through_zero:
        plane_of_q = plane_of_q - plane_gain @ offset / leverage
        amplitudes = amplitudes - mode_gain @ offset / leverage

    coefficients = modes @ amplitudes
    spline = Spline(
        origin=origin,
        to_ball=to_ball,
        centres=centres,
        linear=plane_of_q - plane_of_design @ coefficients,
        cubic=basis @ coefficients,
        outer_slope=plane_of_q[1:],
        through_zero=through_zero,
    )
    return spline, affine_terms + float(eigenvalues @ inverse[:, 0])


def _choose_smoothing(
    eigenvalues: Floats, loads: Floats, *, total: float, residual_freedom: int
) -> tuple[float, float]:
    """The smoothing weight α and the noise's variance, by restricted maximum likelihood.

    With the eigenvalues σ of XᵀX, the `loads` Xᵀq in its eigenvectors and `total` = |q|², all
    with the affine part projected out, α minimizes
    residual_freedom·log(total − Σ |load|²/(σ + α)) + Σ log(1 + σ/α).
    """
    freedom_of_all_columns = residual_freedom * loads.shape[1]
    if not (total and eigenvalues.any()):
        return 1.0, total / freedom_of_all_columns
    smoothings = eigenvalues.max() * _SMOOTHINGS[:, None]
    explained = np.sum(np.sum(loads**2, axis=1) / (eigenvalues + smoothings), axis=1)
    unexplained = np.maximum(total - explained, _ROUNDING * total)
    log_determinant = np.log1p(eigenvalues / smoothings).sum(axis=1)
    best = np.argmin(residual_freedom * np.log(unexplained) + log_determinant)
    return float(smoothings[best, 0]), float(unexplained[best] / freedom_of_all_columns)


def _to_ball(offsets: Floats) -> Floats:
    """The linear map that makes the rows about as wide in each direction, within the unit ball."""
    variances, axes = np.linalg.eigh(offsets.T @ offsets)
    if variances[-1] <= 0:
        return np.eye(len(axes))
    rounded = axes / np.sqrt(np.maximum(variances, _THINNEST**2 * variances[-1]))
    return np.asarray(rounded / lengths(offsets @ rounded).max())


def _boxes(x: Floats, most: int) -> list[Ints]:
    """The rows in at most `most` about equally full boxes, by splitting across the longest side."""

    def split(rows: Ints, count: int) -> list[Ints]:
        if count == 1:
            return [rows]
        order = rows[np.argsort(x[rows, np.ptp(x[rows], axis=0).argmax()])]
        half = count // 2
        cut = len(rows) * half // count
        return split(order[:cut], half) + split(order[cut:], count - half)

    return split(np.arange(len(x)), min(most, len(x)))


def _bending_basis(centres: Floats) -> Floats:
    """Columns of cubic coefficients a that are orthonormal in the bending energy.

    That is Σ aᵢaⱼ|cᵢ − cⱼ|³, for the a that are orthogonal to every affine function of the centres.
    """
    plane = _affine(centres)
    off_plane = np.eye(len(centres)) - plane @ np.linalg.pinv(plane, rcond=_MIN_EXTENT)
    energies, vectors = np.linalg.eigh(off_plane @ _distances(centres, centres) ** 3 @ off_plane)
    nonzero = energies > _ROUNDING * max(energies[-1], 1.0)
    return np.asarray(off_plane @ vectors[:, nonzero] / np.sqrt(energies[nonzero]))


def _zero_spline(dim: int) -> Spline:
    """F = 0, which is Darcy's law."""
    row, plane = np.zeros((1, dim)), np.zeros((dim + 1, dim))
    return Spline(
        origin=row[0],
        to_ball=np.eye(dim),
        centres=row,
        linear=plane,
        cubic=row,
        outer_slope=plane[1:],
    )


def _affine(x: Floats) -> Floats:
    """(1, x) for each row."""
    return np.column_stack([np.ones(len(x)), x])


def _distances(x: Floats, centres: Floats) -> Floats:
    """|x − c| by (row, centre)."""
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(x, centres))
