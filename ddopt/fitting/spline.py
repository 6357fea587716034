"""F for a cloud: a linear map plus Σ aⱼ|p − cⱼ|³, as smooth as the rows make likeliest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.fitting.frame import lengths

# More centres gain little even on exact rows, and the fit costs their square.
_CENTRES = 400
# Smoothing weights to choose from, relative to the one that halves the broadest bend.
_SMOOTHINGS = np.geomspace(1e-13, 1e4, 69)
# Directions with less than this share of the largest extent or bending energy are rounding.
_FLAT, _ROUNDING = 1e-7, 1e-13
# The cubic terms cancel far from the rows. Beyond this many radii, F goes on as a plane.
_REACH = 3.0
# An offset F(0) is real if it exceeds so many standard errors, and this share of the rows' size.
_SURE, _NO_OFFSET = 5.0, 2e-3
# Within this many radii of p = 0, an F through zero is its tangent there.
_AT_REST = 1e-6
# Places evaluated at a time, so that their distances to the centres stay in the cache.
_BATCH = 256


@dataclass(frozen=True, eq=False)
class Spline:
    """F(p) = (1, x)·linear + |x − centres|³·cubic, where x = (p − origin)/radius."""

    origin: Floats
    radius: float
    centres: Floats
    linear: Floats
    cubic: Floats
    through_zero: bool = False

    def __call__(self, p: Floats) -> tuple[Floats, Floats]:
        """F by (place, axis), and F′ by (place, axis of q, axis of p)."""
        wanted = (p - self.origin) / self.radius
        x = wanted * (_REACH / np.maximum(lengths(wanted), _REACH))[:, None]
        count, dim = x.shape
        moments = np.einsum("jq,jp->jqp", self.cubic, _affine(self.centres))
        value, sums = _affine(x) @ self.linear, np.empty((count, *moments.shape[1:]))
        for start in range(0, count, _BATCH):
            some = slice(start, start + _BATCH)
            r = _distances(x[some], self.centres)
            value[some] += (r * r * r) @ self.cubic
            sums[some] = np.tensordot(r, moments, 1)
        slope = self.linear[1:].T + 3 * (sums[:, :, :1] * x[:, None] - sums[:, :, 1 : dim + 1])
        value += np.einsum("nqp,np->nq", slope, wanted - x)
        slope /= self.radius
        # Rounding in the sum must not drive a flow that is at rest.
        rest = self.through_zero & (lengths(p) <= _AT_REST * self.radius)
        value[rest] = np.einsum("nqp,np->nq", slope[rest], p[rest])
        return value, slope


def fit_spline(p: Floats, q: Floats, weight: Floats) -> tuple[Spline, float]:
    """The spline, and the degrees of freedom that it spends on each component."""
    flat = p.shape[1] + 1
    if len(p) <= 2 * flat:  # even a plane would follow the noise, so F = 0: Darcy's law
        return Spline(0 * p[0], 1.0, 0 * p[:1], np.zeros((flat, flat - 1)), 0 * q[:1]), flat / 2
    origin = np.average(p, axis=0, weights=weight)
    radius = float(lengths(p - origin).max()) or 1.0
    x, root = (p - origin) / radius, np.sqrt(weight / weight.mean())[:, None]
    centres = np.unique([x[box].mean(axis=0) for box in _boxes(x, _CENTRES)], axis=0)
    bends = _unit_bends(centres)

    # The plane is not penalized, so it is taken out of both the bends and the values.
    plane, shapes = root * _affine(x), root * (_distances(x, centres) ** 3 @ bends)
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
    at_rest = -origin[None] / radius
    flat_part = _affine(at_rest)
    bent_part = (_distances(at_rest, centres) ** 3 @ bends - flat_part @ plane_of_shapes) @ modes
    flat_gain, bent_gain = to_plane @ (flat_part @ to_plane).T, spread * bent_part.T
    offset = flat_part @ plane_of_q + bent_part @ amounts
    doubt = (flat_part @ flat_gain + bent_part @ bent_gain).item()
    allowed = max(_SURE * np.sqrt(variance * doubt), _NO_OFFSET * np.median(lengths(p)))
    through_zero = bool(lengths(at_rest[0]) <= _REACH and lengths(offset[0]) <= allowed)
    if through_zero:
        plane_of_q = plane_of_q - flat_gain @ offset / doubt
        amounts = amounts - bent_gain @ offset / doubt

    amounts = modes @ amounts
    linear = plane_of_q - plane_of_shapes @ amounts
    freedom = flat + float(strengths @ spread[:, 0])
    spline = Spline(
        origin, radius, centres, linear=linear, cubic=bends @ amounts, through_zero=through_zero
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


def _unit_bends(centres: Floats) -> Floats:
    """Columns of cubic coefficients, each of unit bending energy and orthogonal in it."""
    plane = _affine(centres)
    off_plane = np.eye(len(centres)) - plane @ np.linalg.pinv(plane, rcond=_FLAT)
    energies, bends = np.linalg.eigh(off_plane @ _distances(centres, centres) ** 3 @ off_plane)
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


def _affine(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), x])


def _distances(x: Floats, centres: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(x, centres))
