"""Quadratic forms in z = (e, s) at each material point: the metric, and the data's own."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints, dot, times

# Added to a singular Q, as a share of the metric, so that it has a Cholesky factor.
_REGULARIZATION = 1e-7


@dataclass(frozen=True, eq=False)
class Form:
    """z·Qz = e·Se + (s + Te)·C(s + Te), with three matrices by (point, axis, axis).

    Every positive semidefinite Q with a definite flux block can be written so, and then no digits
    cancel on the graph s = −Te. For a field S = K, T = 0 and C = K⁻¹; for Darcy's law S = 0,
    T = K and C = ½K⁻¹.
    """

    gradient: Floats  # S
    slope: Floats  # T
    flux: Floats  # C
    flux_inverse: Floats  # C⁻¹

    @staticmethod
    def of(matrix: Floats) -> Form:
        """From Q by (point, 2·dim, 2·dim). C is its flux block, and S the Schur complement of C."""
        dim = matrix.shape[1] // 2
        inverse = np.linalg.inv(matrix[:, dim:, dim:])
        slope = inverse @ matrix[:, dim:, :dim]
        complement = matrix[:, :dim, :dim] - matrix[:, :dim, dim:] @ slope
        return Form((complement + complement.mT) / 2, slope, matrix[:, dim:, dim:], inverse)

    @staticmethod
    def to_plane(slope: Floats, metric: Metric) -> Form:
        """The squared distance in the metric from the plane s = −Te: C = (K + TK⁻¹Tᵀ)⁻¹, S = 0."""
        inverse = metric.conductivity + slope @ metric.resistivity @ slope.mT
        return Form(np.broadcast_to(0.0, slope.shape), slope, np.linalg.inv(inverse), inverse)

    @property
    def parts(self) -> tuple[Floats, Floats, Floats, Floats]:
        """S, T, C and C⁻¹."""
        return self.gradient, self.slope, self.flux, self.flux_inverse

    def matrix(self) -> Floats:
        """Q by (point, 2·dim, 2·dim)."""
        cross = self.flux @ self.slope
        return np.block([[self.gradient + self.slope.mT @ cross, cross.mT], [cross, self.flux]])

    def __call__(self, e: Floats, s: Floats) -> Floats:
        """½ z·Qz, by point."""
        off_graph = s + times(self.slope, e)
        return (dot(times(self.gradient, e), e) + dot(times(self.flux, off_graph), off_graph)) / 2

    def times(self, e: Floats, s: Floats) -> tuple[Floats, Floats]:
        """Qz, as its parts for e and for s."""
        in_s = times(self.flux, s + times(self.slope, e))
        return times(self.gradient, e) + times(self.slope.mT, in_s), in_s

    def at(self, points: Ints) -> Form:
        return Form(*(part[points] for part in self.parts))

    def equals(self, other: Form) -> bool:
        return self is other or all(map(np.array_equal, self.parts[:3], other.parts[:3]))


@dataclass(frozen=True, eq=False)
class Metric:
    """K and K⁻¹ by (point, axis, axis). States and residuals are measured in it."""

    conductivity: Floats
    resistivity: Floats

    @functools.cached_property
    def form(self) -> Form:
        """Q = diag(K, K⁻¹)"""
        zero = np.broadcast_to(0.0, self.conductivity.shape)
        return Form(self.conductivity, zero, self.resistivity, self.conductivity)

    def energy_density(self, e: Floats, s: Floats) -> Floats:
        """½(Ke·e + K⁻¹s·s), by point. Its integral is the squared norm of (e, s)."""
        return (dot(times(self.conductivity, e), e) + dot(times(self.resistivity, s), s)) / 2

    def at(self, points: Ints) -> Metric:
        return Metric(self.conductivity[points], self.resistivity[points])


def convex_weight(form: Form, metric: Metric) -> float:
    """A weight R up to which the exact penalty is convex: 2 for a field, 1 for Darcy's law.

    It is α + β, where ½z·Qz + t e·s is convex at every point for −α ≤ t ≤ β (docs/guarantees.md).
    """
    if form.equals(metric.form):
        return 2.0
    # With Q = LLᵀ and e·s = ½z·Jz, Q + tJ is semidefinite while 1 + tν ≥ 0 for every eigenvalue ν
    # of L⁻¹JL⁻ᵀ.
    dim = form.flux.shape[1]
    root = np.linalg.inv(np.linalg.cholesky(form.matrix() + _REGULARIZATION * metric.form.matrix()))
    half = root[:, :, :dim] @ root[:, :, dim:].mT
    eigenvalues = np.linalg.eigvalsh(half + half.mT)
    return float(f"{1 / eigenvalues.max() - 1 / eigenvalues.min():.3g}")
