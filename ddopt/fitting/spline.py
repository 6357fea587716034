"""Fit a spline to a cloud, as smooth as the rows make likeliest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints, times
from ddopt.fitting.frame import lengths

# --- F for a cloud: a linear map plus Σ aⱼ|p − cⱼ|³.

# Beyond so many of the rows' radii, F goes on with the slope of the plane that fits them all. A
# bend that went on could turn uphill, and then the passes run away.
REACH = 1.2
# Within this many radii of p = 0, an F through zero is its tangent there.
_AT_REST = 1e-6
# Places evaluated at a time, so that their distances to the centres stay in the cache.
_BATCH = 256


@dataclass(frozen=True, eq=False)
class Spline:
    """F(p) = (1, x)·linear + |x − centres|³·cubic, where x = (p − origin)·to_ball.

    Beyond the rows it goes on with the slope `onward`, by (axis of x, axis of q).
    """

    origin: Floats
    to_ball: Floats
    centres: Floats
    linear: Floats
    cubic: Floats
    onward: Floats
    through_zero: bool = False

    def __call__(self, p: Floats) -> tuple[Floats, Floats]:
        """F by (place, axis), and F′ by (place, axis of q, axis of p)."""
        x = (p - self.origin) @ self.to_ball
        shrink = REACH / np.maximum(lengths(x), REACH)[:, None]
        value, slope = self._within_reach(shrink * x)
        value += (1 - shrink) * x @ self.onward
        outward = (shrink < 1) * shrink * x / REACH
        bend = slope - self.onward.T
        bend -= times(bend, outward)[:, :, None] * outward[:, None]
        slope = (self.onward.T + shrink[:, :, None] * bend) @ self.to_ball.T
        # Rounding in the sum must not drive a flow that is at rest.
        rest = self.through_zero & (lengths(p @ self.to_ball) <= _AT_REST)
        value[rest] = times(slope[rest], p[rest])
        return value, slope

    def _within_reach(self, x: Floats) -> tuple[Floats, Floats]:
        moments = np.einsum("jq,jp->jqp", self.cubic, affine(self.centres))
        value, sums = affine(x) @ self.linear, np.empty((len(x), *moments.shape[1:]))
        for start in range(0, len(x), _BATCH):
            some = slice(start, start + _BATCH)
            r = distances(x[some], self.centres)
            value[some] += (r * r * r) @ self.cubic
            sums[some] = np.tensordot(r, moments, 1)
        return value, self.linear[1:].T + 3 * (sums[:, :, :1] * x[:, None] - sums[:, :, 1:])


def affine(x: Floats) -> Floats:
    """(1, x) for each row."""
    return np.column_stack([np.ones(len(x)), x])


def distances(x: Floats, centres: Floats) -> Floats:
    """By (row, centre)."""
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(x, centres))


def zero_spline(dim: int) -> Spline:
    """F = 0, which is Darcy's law."""
    row, plane = np.zeros((1, dim)), np.zeros((dim + 1, dim))
    return Spline(row[0], np.eye(dim), row, linear=plane, cubic=row, onward=plane[1:])


# --- Fit a spline to a cloud, as smooth as the rows make likeliest.

# More centres gain little even on exact rows, and the fit costs their square.
_CENTRES = 400
# Smoothing weights to choose from, relative to the one that halves the broadest bend.
_SMOOTHINGS = np.geomspace(1e-13, 1e4, 69)
# Directions with less than this share of the largest extent or bending energy are rounding.
_FLAT, _ROUNDING = 1e-7, 1e-13
# An offset F(0) is real if it exceeds so many standard errors, and this share of the rows' size.
_SURE, _NO_OFFSET = 5.0, 2e-3
# Rows thinner than this share of their length are not stretched further: their width is noise.
_THINNEST = 0.02


def fit_spline(p: Floats, q: Floats, weight: Floats) -> tuple[Spline, float]:
    """The spline, and the degrees of freedom that it spends on each component."""
    flat = p.shape[1] + 1
    if len(p) <= 2 * flat:  # even a plane would follow the noise, so F = 0: Darcy's law
        return zero_spline(p.shape[1]), flat / 2
    origin = np.average(p, axis=0, weights=weight)
    to_ball = _to_ball(p - origin)
    x, root = (p - origin) @ to_ball, np.sqrt(weight / weight.mean())[:, None]
    centres = np.unique([x[box].mean(axis=0) for box in _boxes(x, _CENTRES)], axis=0)
    bends = _unit_bends(centres)

    # The plane is not penalized, so it is taken out of both the bends and the values.
    plane, shapes = root * affine(x), root * (distances(x, centres) ** 3 @ bends)
    to_plane = np.linalg.pinv(plane, rcond=_FLAT)
    plane_of_shapes, plane_of_q = to_plane @ shapes, to_plane @ (root * q)
    shapes, rest = shapes - plane @ plane_of_shapes, root * q - plane @ plane_of_q
    strengths, modes = np.linalg.eigh(shapes.T @ shapes)
    strengths = np.maximum(strengths, 0)
    loads = modes.T @ (shapes.T @ rest)

    smoothing, variance = _likeliest(strengths, loads, np.sum(rest**2), len(x) - flat)
    spread = 1 / (strengths + smoothing)[:, None]
    amounts = loads * spread

    # No gradient, no flux: F(0) = 0 is taken as one more, exact row, if the others allow it.
    at_rest = -origin[None] @ to_ball
    flat_part = affine(at_rest)
    bent_part = (distances(at_rest, centres) ** 3 @ bends - flat_part @ plane_of_shapes) @ modes
    flat_gain, bent_gain = to_plane @ (flat_part @ to_plane).T, spread * bent_part.T
    offset = flat_part @ plane_of_q + bent_part @ amounts
    doubt = (flat_part @ flat_gain + bent_part @ bent_gain).item()
    allowed = max(_SURE * np.sqrt(variance * doubt), _NO_OFFSET * np.median(lengths(p)))
    through_zero = bool(lengths(at_rest[0]) <= REACH and lengths(offset[0]) <= allowed)
    if through_zero:
        plane_of_q = plane_of_q - flat_gain @ offset / doubt
        amounts = amounts - bent_gain @ offset / doubt

    amounts = modes @ amounts
    linear = plane_of_q - plane_of_shapes @ amounts
    freedom = flat + float(strengths @ spread[:, 0])
    spline = Spline(
        origin,
        to_ball,
        centres,
        linear=linear,
        cubic=bends @ amounts,
        onward=plane_of_q[1:],
        through_zero=through_zero,
    )
    return spline, freedom


def _likeliest(strengths: Floats, loads: Floats, total: float, spare: int) -> tuple[float, float]:
    """The smoothing weight and the noise's variance, by restricted maximum likelihood."""
    if not (total and strengths.any()):
        return 1.0, total / (spare * loads.shape[1])
    smoothings = strengths.max() * _SMOOTHINGS[:, None]
    explained = np.sum(np.sum(loads**2, axis=1) / (strengths + smoothings), axis=1)
    left = np.maximum(total - explained, _ROUNDING * total)
    best = np.argmin(spare * np.log(left) + np.log1p(strengths / smoothings).sum(axis=1))
    return float(smoothings[best, 0]), float(left[best] / (spare * loads.shape[1]))


def _to_ball(offsets: Floats) -> Floats:
    """The linear map that makes the rows about as wide in each direction, within the unit ball."""
    variances, axes = np.linalg.eigh(offsets.T @ offsets)
    if variances[-1] <= 0:
        return np.eye(len(axes))
    rounded = axes / np.sqrt(np.maximum(variances, _THINNEST**2 * variances[-1]))
    return np.asarray(rounded / lengths(offsets @ rounded).max())


def _unit_bends(centres: Floats) -> Floats:
    """Columns of cubic coefficients, each of unit bending energy and orthogonal in it."""
    plane = affine(centres)
    off_plane = np.eye(len(centres)) - plane @ np.linalg.pinv(plane, rcond=_FLAT)
    energies, bends = np.linalg.eigh(off_plane @ distances(centres, centres) ** 3 @ off_plane)
    real = energies > _ROUNDING * max(energies[-1], 1.0)
    return np.asarray(off_plane @ bends[:, real] / np.sqrt(energies[real]))


def _boxes(x: Floats, most: int) -> list[Ints]:
    """The rows in about equally full boxes, each split across its longest side."""

    def split(rows: Ints, count: int) -> list[Ints]:
        if count == 1:
            return [rows]
        order = rows[np.argsort(x[rows, np.ptp(x[rows], axis=0).argmax()])]
        half = count // 2
        cut = len(rows) * half // count
        return split(order[:cut], half) + split(order[cut:], count - half)

    return split(np.arange(len(x)), min(most, len(x)))
