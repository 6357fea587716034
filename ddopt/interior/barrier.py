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
_FRACTION_TO_BOUND = 0.01

# An initial λ keeps at least this share of the distance that ψ′ has from 0 and from R.
_START_MARGIN = 0.1

# The least compliance, as a share of the size of e·s. Where the head is flat the constraints are
# linearly dependent, and this keeps the matrix's entries within twelve decades.
_MIN_COMPLIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Barrier:
    """ψ at x = `excess`, for R = `weight`. `mu` and the natural `size` of e·s are by point."""

    excess: Floats
    weight: float
    mu: Floats
    size: Floats

    @functools.cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        """`below` and `above` at the minimum: h + (√(x² + 4h²) ∓ x)/2, with h = μ/R.

        They are written so that no digits cancel in the smaller.
        """
        x, h = self.excess, self.mu / self.weight
        smaller = h + 2 * h * h / (np.sqrt(x * x + 4 * h * h) + np.abs(x))
        return smaller + np.maximum(-x, 0), smaller + np.maximum(x, 0)

    def value(self) -> Floats:
        """ψ, up to a constant."""
        below, above = self._parts
        return np.asarray(self.weight * above - self.mu * np.log(below * above / self.size**2))

    def slope(self) -> Floats:
        """ψ′ = μ/below, which λ equals at a solution."""
        return np.asarray(self.mu / self._parts[0])

    def compliance(self, multiplier: Floats) -> Floats:
        """dx/dλ, by the linearized λ·below = μ and (R − λ)·above = μ."""
        below, above = self._parts
        compliance = below / multiplier + above / (self.weight - multiplier)
        return np.asarray(compliance + _MIN_COMPLIANCE * self.size)

    def mismatch(self, multiplier: Floats) -> Floats:
        """The residual x + μ/λ − μ/(R − λ), which is zero where ψ′(x) = λ."""
        return np.asarray(self.excess + self.mu / multiplier - self.mu / (self.weight - multiplier))

    def slope_error(self, multiplier: Floats) -> Floats:
        """ψ′ − λ, or 0 where e·s is as near to its value for λ as the least compliance resolves.

        For a large λ, ψ′ changes by much within that distance, and no step could make them meet.
        """
        is_resolved = np.abs(self.mismatch(multiplier)) > _MIN_COMPLIANCE * self.size
        return np.where(is_resolved, self.slope() - multiplier, 0.0)

    def complementarity(self, multiplier: Floats) -> Floats:
        """R·x₊ − λx, as a share of `size`. It is 0 where λ is a slope of the exact penalty."""
        gap = self.weight * np.maximum(self.excess, 0) - multiplier * self.excess
        return np.asarray(gap / self.size)

    def initial_multiplier(self, multiplier: Floats) -> Floats:
        """This λ, moved far enough inside (0, R) to start from."""
        below, above = self._parts
        margin = _START_MARGIN * self.mu
        return np.clip(
            multiplier, margin / below, self.weight - self._above_rounding(margin / above)
        )

    def updated_multiplier(self, multiplier: Floats, change: Floats) -> Floats:
        """λ + change, held inside (0, R) point by point."""
        highest = self.weight - self._above_rounding(
            _FRACTION_TO_BOUND * (self.weight - multiplier)
        )
        return np.clip(multiplier + change, _FRACTION_TO_BOUND * multiplier, highest)

    def _above_rounding(self, gap: Floats) -> Floats:
        """A gap R − λ that is large enough not to round to 0."""
        return np.asarray(np.maximum(gap, 2 * np.spacing(self.weight)))
