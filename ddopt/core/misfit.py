"""The weighted least-squares misfit of observations on the site, which is added to d²."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Floats, Ints, Sparse, times
from ddopt.core.forms import Form
from ddopt.core.state import State

# With the diagonal scaled to 1, an eigenvalue below this is the rounding of a zero.
_SINGULAR = 1e-14


@dataclass(frozen=True, eq=False)
class Misfit:
    """½ Σ a (Au − h)² + ½ Σ b (z − y)², where each z is one component of (e, s) at one point.

    means, heads, head_weights  A, h and a, by observed head
    points, components          where each z is; the components of s follow those of e
    values, value_weights       y and b
    volumes                     the weight w of each of `points`
    """

    means: Sparse
    heads: Floats
    head_weights: Floats
    points: Ints
    components: Ints
    values: Floats
    value_weights: Floats
    volumes: Floats

    def times(self, factor: float) -> Misfit:
        """The misfit multiplied by a factor."""
        return replace(
            self, head_weights=factor * self.head_weights, value_weights=factor * self.value_weights
        )

    def measured_from(self, datum: float) -> Misfit:
        """The same function of u − datum. Each row of A sums to 1."""
        return replace(self, heads=self.heads - datum)

    def __call__(self, state: State) -> float:
        z = np.hstack([state.e, state.s])[self.points, self.components]
        head_misfit = self.head_weights @ (self.means @ state.u - self.heads) ** 2
        return float(head_misfit + self.value_weights @ (z - self.values) ** 2) / 2

    @functools.cached_property
    def hessian(self) -> Sparse:
        """Aᵀ diag(a) A. Cached, since `Factors` tells by its identity that it is unchanged."""
        return (self.means.T @ sp.diags_array(self.head_weights) @ self.means).tocsr()

    def complete_square(self, centre: Floats, form: Form) -> tuple[Floats, Form, float]:
        """Write ½ Σ w (z − c)·Q(z − c) + ½ Σ b (z − y)² as one square and a constant.

        Returns the new centre c, the new form Q and that constant. Only observed points change.
        """
        if not len(self.points):
            return centre, form, 0.0
        points, first, index = np.unique(self.points, return_index=True, return_inverse=True)
        offsets = self.values - centre[self.points, self.components]
        local_form, dim = form.at(points), centre.shape[1] // 2
        matrix, load = local_form.matrix(), np.zeros((len(points), 2 * dim))
        precision = self.value_weights / self.volumes
        np.add.at(matrix, (index, self.components, self.components), precision)
        np.add.at(load, (index, self.components), precision * offsets)

        # For a graph the sum can be singular, and then any of its minimizers is a centre.
        unit = np.einsum("pii->pi", matrix) ** -0.5
        scaled = matrix * unit[:, :, None] * unit[:, None, :]
        shift = unit * times(np.linalg.pinv(scaled, _SINGULAR, hermitian=True), unit * load)
        remaining = self.value_weights @ (shift[index, self.components] - offsets) ** 2 / 2
        least = remaining + self.volumes[first] @ local_form(shift[:, :dim], shift[:, dim:])

        new_centre = centre.copy()
        new_centre[points] += shift
        parts = [np.array(part) for part in form.parts]
        for whole, part in zip(parts, Form.of(matrix).parts, strict=True):
            whole[points] = part
        return new_centre, Form(*parts), float(least)
