"""The exact penalty R·x₊ at each material point, smoothed by a barrier of weight μ.

The excess x = e·s − edge is split as x = above − below. With both parts positive,

    ψ(x) = min R·above − μ log(above) − μ log(below)

has a closed form. So no slack is an unknown, and no step has to stop at a bound.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats

# A step may take λ this close to 0 or to R, as a share of its present distance.
_TO_BOUND = 0.01

# A start's λ stays at least this share as far from 0 and from R as the slope of ψ.
_START_MARGIN = 0.1

# The least give of a row, as a share of the size of e·s. Where the head is flat the rows depend on
# each other, and this keeps the matrix's entries within twelve decades.
_LEAST_GIVE = 1e-12


@dataclass(frozen=True, eq=False)
class Barrier:
    """ψ at this `excess`. `size` is the natural size of e·s, by point as μ is."""

    excess: Floats
    weight: float
    mu: Floats
    size: Floats

    @functools.cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        """`below` and `above`, written so that no digits cancel in the smaller."""
        x, h = self.excess, self.mu / self.weight
        smaller = h + 2 * h * h / (np.sqrt(x * x + 4 * h * h) + np.abs(x))
        return smaller + np.maximum(-x, 0), smaller + np.maximum(x, 0)

    def value(self) -> Floats:
        below, above = self._parts
        return np.asarray(self.weight * above - self.mu * np.log(below * above / self.size**2))

    def slope(self) -> Floats:
        """ψ′, which λ equals at a solution."""
        return np.asarray(self.mu / self._parts[0])

    def give(self, multiplier: Floats) -> Floats:
        """dx/dλ, by the linearized λ·below = μ and (R − λ)·above = μ."""
        below, above = self._parts
        give = below / multiplier + above / (self.weight - multiplier)
        return np.asarray(give + _LEAST_GIVE * self.size)

    def mismatch(self, multiplier: Floats) -> Floats:
        """x, less the x at which ψ′ = λ."""
        return np.asarray(self.excess + self.mu / multiplier - self.mu / (self.weight - multiplier))

    def slackness(self, multiplier: Floats) -> Floats:
        """R·x₊ − λx, as a share of `size`. It is 0 where λ is a slope of the exact penalty."""
        gap = self.weight * np.maximum(self.excess, 0) - multiplier * self.excess
        return np.asarray(gap / self.size)

    def inside(self, multiplier: Floats) -> Floats:
        """A λ to start from."""
        below, above = self._parts
        margin = _START_MARGIN * self.mu
        return np.clip(multiplier, margin / below, self.weight - self._room(margin / above))

    def moved(self, multiplier: Floats, change: Floats) -> Floats:
        """λ + change, held inside (0, R) point by point."""
        highest = self.weight - self._room(_TO_BOUND * (self.weight - multiplier))
        return np.clip(multiplier + change, _TO_BOUND * multiplier, highest)

    def _room(self, room: Floats) -> Floats:
        """R − λ must not round to 0."""
        return np.asarray(np.maximum(room, 2 * np.spacing(self.weight)))
