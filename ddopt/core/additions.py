"""What a modeller adds to a program: variables v, constraints, and a term φ of the objective.

    min d² + φ   subject to   lower ≤ g ≤ upper,   with the load f + B(v − v₀).

A freed rate is such a variable, and a bound is such a constraint. g and φ may be nonlinear, but
near a point, and for multipliers y, they change the rest of the Lagrangian only by a linear term in
the state and by the load. So the checks and the lower bound of a plain program serve here too.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse, times
from ddopt.core.distance import Distance, Quadratic
from ddopt.core.equations import Equations
from ddopt.core.state import AddedValues, State

if TYPE_CHECKING:
    from ddopt.nlp.derivatives import Functions

# Stands for any degree above 2, and for a function that is no polynomial.
NONLINEAR = 3

# A Hessian without a dominant diagonal is tested as a dense matrix, of at most this size.
_MAX_DENSE = 1000

# A negative eigenvalue below this share of the largest is rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Additions:
    """The functions g and then φ, of the `arguments` t = Px + offset with x = (u, s, v).

    functions       their values and derivatives in t
    expressions     the same functions in Pyomo, in which `unknowns` stand for t
    degrees         theirs as polynomials, or `NONLINEAR`
    arguments       P. It gives an e as Gu, and `offset` adds the datum to a head
    lower, upper    the bounds of g. They are equal, or one of them is infinite
    sizes           the natural size of each g
    nodes           the length of u
    start           v₀
    variable_sizes  the natural size of each v
    sources         B
    """

    functions: Functions
    expressions: list[Any]
    unknowns: list[Any]
    degrees: Ints
    arguments: Sparse
    offset: Floats
    lower: Floats
    upper: Floats
    sizes: Floats
    nodes: int
    start: Floats
    variable_sizes: Floats
    sources: Sparse

    def at(self, state: State, values: AddedValues | None) -> AddedPoint:
        """At a state. Without `values`, the variables are at their start and y is 0."""
        return AddedPoint(self, state, values or AddedValues(self.start, np.zeros(len(self.lower))))

    def split(self, by_unknown: Any) -> tuple[Any, Any, Any]:
        """The parts for u, s and v of a vector like x, or of the columns of a matrix."""
        first_variable = self.arguments.shape[1] - len(self.start)
        parts = slice(self.nodes), slice(self.nodes, first_variable), slice(first_variable, None)
        in_u, in_s, in_v = (by_unknown[..., part] for part in parts)
        return in_u, in_s, in_v

    @functools.cached_property
    def pattern(self) -> Sparse:
        """By (function, entry of x): positive where the function depends on it."""
        ones = np.ones(len(self.functions.jacobian_pattern.rows))
        return sp.csr_array(self.as_jacobian(ones) @ abs(self.arguments))

    @functools.cached_property
    def curvature_pattern(self) -> Sparse:
        """By two entries of x: positive where some function may have that second derivative."""
        ones, arguments = np.ones(len(self.functions.hessian_pattern.rows)), abs(self.arguments)
        return sp.csr_array(arguments.T @ self.as_hessian(ones) @ arguments)

    def as_hessian(self, entries: Floats) -> Sparse:
        """The symmetric matrix in t that has these entries in its lower triangle."""
        places = self.functions.hessian_pattern.rows, self.functions.hessian_pattern.columns
        lower = sp.csr_array((entries, places), shape=(len(self.offset),) * 2)
        return sp.csr_array(lower + sp.tril(lower, -1).T)

    def as_jacobian(self, entries: Floats) -> Sparse:
        """The matrix by (function, entry of t) that has these entries."""
        places = self.functions.jacobian_pattern
        shape = self.functions.count, len(self.offset)
        return sp.csr_array((entries, (places.rows, places.columns)), shape=shape)

    @property
    def has_variables(self) -> Bools:
        """By constraint: whether it depends on v."""
        return np.asarray(self.split(self.pattern)[2].sum(axis=1)[:-1] > 0)

    def bounds_for(self, multipliers: Floats) -> Floats:
        """By constraint, the bound that y presses on: the upper one where y > 0."""
        return np.where(multipliers > 0, self.upper, self.lower)

    def only(self, constraints: Bools) -> Additions:
        """The other constraints lose their bounds, but keep their numbers."""
        lower = np.where(constraints, self.lower, -np.inf)
        return replace(self, lower=lower, upper=np.where(constraints, self.upper, np.inf))

    @property
    def in_force(self) -> Bools:
        """By constraint: whether it has a bound."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)


@dataclass(frozen=True, eq=False)
class AddedPoint:
    """The additions at a state, with `values` of their variables and multipliers."""

    additions: Additions
    state: State
    values: AddedValues

    @functools.cached_property
    def _arguments(self) -> Floats:
        x = np.concatenate([self.state.u, self.state.s.ravel(), self.values.variables])
        return np.asarray(self.additions.arguments @ x + self.additions.offset)

    @functools.cached_property
    def _function_values(self) -> Floats:
        with np.errstate(all="ignore"):  # where one is undefined, the point fails its checks
            return self.additions.functions.values(self._arguments)

    @property
    def constraints(self) -> Floats:
        """g"""
        return self._function_values[:-1]

    @property
    def term(self) -> float:
        """φ"""
        return float(self._function_values[-1])

    @property
    def inflow(self) -> Floats:
        """B(v − v₀), which adds to the load."""
        return np.asarray(self.additions.sources @ (self.values.variables - self.additions.start))

    @property
    def excess(self) -> Floats:
        """By constraint: how far g lies outside its bounds, in its natural size; < 0 inside."""
        additions, g = self.additions, self.constraints
        return np.asarray(np.maximum(g - additions.upper, additions.lower - g) / additions.sizes)

    @functools.cached_property
    def _slopes(self) -> Sparse:
        """The derivatives of g and φ in t."""
        with np.errstate(all="ignore"):
            return self.additions.as_jacobian(self.additions.functions.jacobian(self._arguments))

    @functools.cached_property
    def jacobian(self) -> Sparse:
        """The derivatives of g and φ in x."""
        return sp.csr_array(self._slopes @ self.additions.arguments)

    @property
    def slope(self) -> Floats:
        """The derivative of φ + y·g in t."""
        return np.asarray(np.append(self.values.multipliers, 1.0) @ self._slopes)

    @functools.cached_property
    def forces(self) -> tuple[Floats, Floats, Floats]:
        """The derivatives of φ + y·g in u, in s by (point, axis), and in v."""
        in_u, in_s, in_v = self.additions.split(self.slope @ self.additions.arguments)
        return in_u, in_s.reshape(self.state.s.shape), in_v

    def linearized(self, equations: Equations, distance: Distance) -> tuple[Equations, Distance]:
        """The equations with the inflow, and d² + a·u + b·s for the `forces` a and b.

        The distance is right up to a constant. Moving its centre in s by −C⁻¹b/w adds b·(s + Te).
        """
        in_u, in_s, _ = self.forces
        form, centre_s = distance.form, distance.centre_s
        if in_s.any():
            per_weight = in_s / equations.weights[:, None]
            centre_s = centre_s - times(form.flux_inverse, per_weight)
            in_u = in_u - equations.derivative_in_head(times(form.slope.mT, per_weight))
        coupling = distance.coupling or Quadratic(sp.csr_array((len(in_u),) * 2), 0 * in_u, 0.0)
        coupling = replace(coupling, linear=coupling.linear + in_u)
        return (
            replace(equations, load=equations.load + self.inflow),
            Distance(distance.centre_e, centre_s, form, coupling),
        )

    @functools.cached_property
    def hessian(self) -> Sparse:
        """The second derivatives of φ + y·g in x."""
        functions, arguments = self.additions.functions, self.additions.arguments
        with np.errstate(all="ignore"):
            entries = functions.hessian(self._arguments, np.append(self.values.multipliers, 1.0))
        return sp.csr_array(arguments.T @ self.additions.as_hessian(entries) @ arguments)

    @property
    def is_convex_program(self) -> bool:
        """Whether every g is linear, and φ is a convex quadratic."""
        return bool((self.additions.degrees[:-1] <= 1).all()) and self.has_convex_term

    @property
    def has_convex_term(self) -> bool:
        """Whether φ is known to be a convex quadratic."""
        if self.additions.degrees[-1] > 2:
            return False
        hessian = self.with_multipliers(np.zeros(len(self.additions.lower))).hessian
        if not np.isfinite(hessian.data).all():
            return False
        if (abs(hessian).sum(axis=1) <= (2 + _ROUNDING) * hessian.diagonal()).all():
            return True  # by Gershgorin's circles
        used: Ints = np.unique(hessian.nonzero()[0])
        if len(used) > _MAX_DENSE:
            return False
        dense = hessian[used][:, used].toarray()
        if not (dense.diagonal() > 0).all():
            return False
        root = np.sqrt(dense.diagonal())
        eigenvalues = np.linalg.eigvalsh(dense / np.outer(root, root))
        return bool(eigenvalues.min(initial=0) >= -_ROUNDING * eigenvalues.max(initial=0))

    def with_multipliers(self, multipliers: Floats) -> AddedPoint:
        return replace(self, values=replace(self.values, multipliers=multipliers))
