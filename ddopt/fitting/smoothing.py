"""Fit a spline to a cloud, as smooth as the rows make likeliest."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.fitting.frame import lengths
from ddopt.fitting.spline import REACH, Spline, affine, distances, zero_spline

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
