"""F for a cloud: a linear map plus Σ aⱼ|p − cⱼ|³."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, times
from ddopt.fitting.frame import lengths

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
