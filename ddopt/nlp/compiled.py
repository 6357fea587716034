"""A Pyomo model as the nonlinear program: minimize f(x) with bounds on x and on g(x).

Compiling reads the expressions once, so that the program can be solved many times. It also chooses
the scaling: the model's own `scaling_factor`s, completed from the derivatives where some lack one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.numeric_types import native_types

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.nlp.components import (
    check_components,
    check_constraints,
    check_continuous,
    read,
    scaling_factors,
    write_suffix,
)
from ddopt.nlp.derivatives import Functions
from ddopt.nlp.graph import ExpressionError
from ddopt.nlp.terms import SplitFunctions

# How long a chain of constraints may lead from a variable of known size to one without.
_MAX_CHAIN_LENGTH = 20


class Compiled:
    """The active part of a model, as arrays.

    functions       the bodies of `constraints`, and last the objective times `sign`, to minimize
    unknowns        the components of x: `parameters`, and then the free `variables`
    x_scale         the factor of each unknown, with scaled = factor · unscaled
    function_scale  the factor of each function

    Fixed variables and parameters are read once, here. The bounds and values of free variables are
    read at every solve, and so are `parameters`: mutable Params, such as a continuation's weight.
    """

    def __init__(self, model: Any, parameters: Sequence[Any] = ()) -> None:
        check_components(model)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            names = ", ".join(objective.name for objective in objectives)
            raise InputError(f"The model has several active objectives ({names}). Keep one.")
        self.model, self.parameters = model, list(parameters)
        self.objective = objectives[0] if objectives else None
        self.sign = 1.0 if self.objective is None or self.objective.is_minimizing() else -1.0
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))

        check_constraints(self.constraints)
        self._with_parametric_bounds: list[int] = []  # constraints whose bounds may change
        self._held_constraints: list[int] = []
        self._held_columns: list[int] = []
        self._held_width = 0.0
        with PauseGC():
            terms = self._read_functions()
            self.functions = Functions(terms)
        self.unknowns = terms.unknowns
        self.variables = terms.unknowns[len(self.parameters) :]
        del terms  # before the table of scaling factors is made, which is as large
        check_continuous(self.variables)
        components = [*self.unknowns, *self.constraints, self.objective]
        self._given_factors = scaling_factors(model, components)
        self.scale()

    def name_of(self, function: int) -> str:
        """The name of the constraint or objective with this index in `functions`."""
        is_constraint = function < len(self.constraints)
        component: Any = self.constraints[function] if is_constraint else self.objective
        return str(component.name)

    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper bounds of x. Both bounds of a parameter are its value."""
        given = [(pyo.value(parameter),) * 2 for parameter in self.parameters]
        lower, upper = _bound_arrays(given + [variable.bounds for variable in self.variables])
        upper[self._held_columns] = lower[self._held_columns]
        return lower, upper

    def constraint_bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper bounds of the constraints."""
        lower, upper = (bound.copy() for bound in self._compiled_bounds)
        changing, held = self._with_parametric_bounds, self._held_constraints
        lower[changing], upper[changing] = _bound_arrays(
            [self.constraints[i].to_bounded_expression(evaluate_bounds=True)[::2] for i in changing]
        )
        upper[held] = lower[held] + self._held_width / self.function_scale[held]
        return lower, upper

    def hold_at_lower_bounds(self, components: Sequence[Any], width: float = 0.0) -> None:
        """Until the next call, keep these constraints and variables at their lower bounds.

        A `width` above 0 makes each held constraint a narrow inequality, for when IPOPT refuses a
        program with too many equalities. It is in scaled units.
        """
        held, self._held_width = set(map(id, components)), width
        self._held_constraints = [i for i, each in enumerate(self.constraints) if id(each) in held]
        self._held_columns = [j for j, each in enumerate(self.unknowns) if id(each) in held]

    def bound_multipliers(self, point: PrimalDualPoint, components: Sequence[Any]) -> Floats:
        """For each, the derivative of `sign` · objective at the optimum by its active bound."""
        rises = self.sign * np.concatenate([point.duals, point.lower + point.upper])
        by_id = dict(zip(map(id, [*self.constraints, *self.unknowns]), rises.tolist(), strict=True))
        return np.array([by_id[id(component)] for component in components])

    def current(self) -> Floats:
        """The model's values. A variable without one starts at 0, or at its nearest bound."""
        x = np.array([unknown.value for unknown in self.unknowns], dtype=float)
        return np.where(np.isnan(x), np.clip(0.0, *self.bounds()), x) if np.isnan(x).any() else x

    def stored_point(self) -> PrimalDualPoint:
        """The model's values with the multipliers in its suffixes, or 0 where there are none."""
        return PrimalDualPoint(
            self.current(),
            duals=read(self.model, "dual", self.constraints, 0.0),
            lower=read(self.model, "ipopt_zL_in", self.unknowns, 0.0),
            upper=read(self.model, "ipopt_zU_in", self.unknowns, 0.0),
        )

    def move_to(self, x: Floats) -> None:
        """Set the model's variables to x."""
        numbers = x[len(self.parameters) :].tolist()
        for variable, number in zip(self.variables, numbers, strict=True):
            variable.set_value(number, skip_validation=True)

    def load(self, point: PrimalDualPoint) -> None:
        """Write the point to the model, and its multipliers to the suffixes of every block."""
        self.move_to(point.x)
        for name, (components, values) in self.multipliers(point).items():
            write_suffix(self.model, name, components, values)

    def multipliers(self, point: PrimalDualPoint) -> dict[str, tuple[list[Any], Floats]]:
        """By the name of its suffix, each kind of multiplier with the components it belongs to."""
        skip = len(self.parameters)
        return {
            "dual": (self.constraints, point.duals),
            "ipopt_zL_out": (self.variables, point.lower[skip:]),
            "ipopt_zU_out": (self.variables, point.upper[skip:]),
            "rc": (self.variables, (point.lower + point.upper)[skip:]),
        }

    def natural_function_scales(self) -> Floats:
        """The factors at which a unit step in the scaled x changes each function by about 1."""
        sizes = 1 / self.x_scale
        sizes[: len(self.parameters)] = 0.0
        change = self.functions.sensitivity(self.current(), sizes)
        return 1 / np.where((change > 0) & np.isfinite(change), change, 1.0)

    def scale(self, sizes: Floats | None = None) -> None:
        """Set `x_scale` and `function_scale`. A factor that the model gives is always kept.

        `sizes` are typical magnitudes of the unknowns. Any other variable gets 1 / `sizes`, or
        without them a factor from its constraints. Any other function gets its natural scale. A
        model without factors or `sizes` stays unscaled.
        """
        skip = len(self.parameters)
        # These are NaN where the model gives no factor.
        of_x, of_functions = np.split(self._given_factors, [len(self.unknowns)])
        self.is_scaled = sizes is not None or not np.isnan(self._given_factors).all()
        self.x_scale = np.where(np.isnan(of_x), 1.0 if sizes is None else 1 / sizes, of_x)
        only_some_given = 0 < np.isnan(of_x[skip:]).sum() < len(self.variables)
        if sizes is None and only_some_given:
            given_sizes = np.concatenate([np.zeros(skip), 1 / of_x[skip:]])
            inferred = _infer_sizes(self.functions, self.current(), given_sizes)
            self.x_scale[skip:] = 1 / inferred[skip:]
        missing = np.isnan(of_functions)
        self.function_scale = np.where(missing, 1.0, of_functions)
        # A constraint added to a scaled model is in that model's units, which may be far from 1.
        if missing.any() and (sizes is not None or (self.x_scale != 1).any()):
            self.function_scale[missing] = self.natural_function_scales()[missing]

    def _read_functions(self) -> SplitFunctions:
        """Split the constraints and the objective into terms, and store the constraints' bounds."""
        terms = SplitFunctions(self.parameters)
        bounds: list[tuple[Any, Any]] = []
        try:
            for constraint in self.constraints:
                lower, body, upper = constraint.to_bounded_expression()
                if not (_is_plain_bound(upper) and (lower is upper or _is_plain_bound(lower))):
                    lower, _, upper = constraint.to_bounded_expression(evaluate_bounds=True)
                    if self.parameters:
                        self._with_parametric_bounds.append(len(bounds))
                terms.add_function(0.0 if body is None else body)
                bounds.append((lower, upper))
            terms.add_function(0.0 if self.objective is None else self.objective.expr, self.sign)
        except ExpressionError as error:
            raise InputError(f"'{self.name_of(len(bounds))}' {error}") from None
        self._compiled_bounds = _bound_arrays(bounds)
        return terms


@dataclass(frozen=True, eq=False)
class PrimalDualPoint:
    """A point and its multipliers, in the model's units and with Pyomo's signs.

    For a minimum or a maximum alike, ∇f = Jᵀ duals + lower + upper.
    """

    x: Floats
    duals: Floats
    lower: Floats
    upper: Floats


def _infer_sizes(functions: Functions, x: Floats, sizes: Floats) -> Floats:
    """Fill the NaN in `sizes`, so that no such variable outweighs the known ones in a constraint.

    The size of xⱼ is the least of cᵢ / |∂gᵢ/∂xⱼ| over the constraints i, where cᵢ is the change
    that the variables of known size make in gᵢ. This matters for variables that a user adds to a
    scaled model: a discharge in m³/s taken to be of size 1 would make its constraints look
    satisfied at any value. A variable that no constraint links to a known one gets the size 1.
    """
    sizes, pattern = sizes.copy(), functions.jacobian_pattern
    with np.errstate(all="ignore"):
        slopes = np.abs(functions.jacobian(x))
        for _ in range(_MAX_CHAIN_LENGTH):
            unknown = np.isnan(sizes)
            known_change = functions.sensitivity(x, np.where(unknown, 0.0, sizes))
            bound = known_change[pattern.rows] / slopes
            is_constraint = pattern.rows < functions.count - 1
            usable = unknown[pattern.columns] & is_constraint & (bound > 0) & np.isfinite(bound)
            if not usable.any():
                break
            np.fmin.at(sizes, pattern.columns[usable], bound[usable])
    return np.where(np.isnan(sizes), 1.0, sizes)


def _is_plain_bound(bound: Any) -> bool:
    """None or a finite number. Pyomo evaluates any other, and refuses a lower bound of +∞."""
    return bound is None or (bound.__class__ in native_types and math.isfinite(bound))


def _bound_arrays(bounds: list[tuple[Any, Any]]) -> tuple[Floats, Floats]:
    """Pairs (lower, upper) as two arrays, with ±∞ for None."""
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
