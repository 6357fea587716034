"""A Pyomo model compiled to: minimize f(x) with bounds on x and on g(x)."""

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
    check_continuous,
    check_rows,
    read,
    scaling_factors,
    write,
)
from ddopt.nlp.derivatives import Functions
from ddopt.nlp.graph import ExpressionError
from ddopt.nlp.terms import Terms

# --- Sizes for the variables that a user adds to a scaled model.

# How long a chain of rows may lead from a variable of known size to one without.
_ROUNDS = 20


def infer_sizes(functions: Functions, x: Floats, sizes: Floats) -> Floats:
    """Fill the NaN in `sizes`, so that no such variable outweighs the known ones in any row.

    A discharge in m³/s taken to be of size 1 would make its rows look satisfied at any value. A
    variable that shares no row with a known one gets the size 1.
    """
    sizes, pattern = sizes.copy(), functions.jacobian_pattern
    with np.errstate(all="ignore"):
        slopes = np.abs(functions.jacobian(x))
        for _ in range(_ROUNDS):
            unknown = np.isnan(sizes)
            known_change = functions.sensitivity(x, np.where(unknown, 0.0, sizes))
            matching = known_change[pattern.rows] / slopes
            is_row = pattern.rows < functions.count - 1
            usable = unknown[pattern.columns] & is_row & (matching > 0) & np.isfinite(matching)
            if not usable.any():
                break
            np.fmin.at(sizes, pattern.columns[usable], matching[usable])
    return np.where(np.isnan(sizes), 1.0, sizes)


# --- A Pyomo model compiled to: minimize f(x) with bounds on x and on g(x).


@dataclass(frozen=True, eq=False)
class Solution:
    """A point and its multipliers, in the model's units and with Pyomo's signs.

    For a minimum or a maximum alike, ∇f = Jᵀ duals + lower + upper.
    """

    x: Floats
    duals: Floats
    lower: Floats
    upper: Floats


class Compiled:
    """The active part of a model. The objective, as a minimum, is the last of the functions.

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
        self.rows = list(model.component_data_objects(pyo.Constraint, active=True))

        check_rows(self.rows)
        self._moving: list[int] = []  # the rows whose bounds may hold one of the parameters
        self._held_rows: list[int] = []
        self._held_columns: list[int] = []
        self._play = 0.0
        with PauseGC():
            terms = self._read_rows()
            self.functions = Functions(terms)
        self.unknowns = terms.unknowns
        self.variables = terms.unknowns[len(self.parameters) :]
        check_continuous(self.variables)
        self._stated = scaling_factors(model, [*self.unknowns, *self.rows, self.objective])
        self.scale()

    def name_of(self, row: int) -> str:
        component: Any = self.rows[row] if row < len(self.rows) else self.objective
        return str(component.name)

    def bounds(self) -> tuple[Floats, Floats]:
        given = [(pyo.value(parameter),) * 2 for parameter in self.parameters]
        lower, upper = _limits(given + [variable.bounds for variable in self.variables])
        upper[self._held_columns] = lower[self._held_columns]
        return lower, upper

    def row_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = (bound.copy() for bound in self._row_bounds)
        now = [self.rows[i].to_bounded_expression(evaluate_bounds=True)[::2] for i in self._moving]
        lower[self._moving], upper[self._moving] = _limits(now)
        held = self._held_rows
        upper[held] = lower[held] + self._play / self.row_scale[held]
        return lower, upper

    def hold(self, components: Sequence[Any], play: float = 0.0) -> None:
        """Until the next call, keep these rows and variables at their lower bounds.

        With `play`, a scaled row may lie so far above it, and is an inequality to IPOPT.
        """
        held, self._play = set(map(id, components)), play
        self._held_rows = [i for i, row in enumerate(self.rows) if id(row) in held]
        self._held_columns = [j for j, each in enumerate(self.unknowns) if id(each) in held]

    def forces(self, solution: Solution, components: Sequence[Any]) -> Floats:
        """How the minimum rises with the bound of each of these rows and variables."""
        rises = self.sign * np.concatenate([solution.duals, solution.lower + solution.upper])
        by_id = dict(zip(map(id, [*self.rows, *self.unknowns]), rises.tolist(), strict=True))
        return np.array([by_id[id(component)] for component in components])

    def current(self) -> Floats:
        """The model's values. A variable without one starts at 0, or at its nearest bound."""
        x = np.array([unknown.value for unknown in self.unknowns], dtype=float)
        return np.where(np.isnan(x), np.clip(0.0, *self.bounds()), x) if np.isnan(x).any() else x

    def stored(self, lower: str = "ipopt_zL_in", upper: str = "ipopt_zU_in") -> Solution:
        """The model's values with the multipliers in its suffixes, or 0 where there are none."""
        return Solution(
            self.current(),
            read(self.model, "dual", self.rows, 0.0),
            read(self.model, lower, self.unknowns, 0.0),
            read(self.model, upper, self.unknowns, 0.0),
        )

    def move_to(self, x: Floats) -> None:
        numbers = x[len(self.parameters) :].tolist()
        for variable, number in zip(self.variables, numbers, strict=True):
            variable.set_value(number, skip_validation=True)

    def load(self, solution: Solution) -> None:
        """Write the point to the model, and its multipliers to the suffixes of every block."""
        self.move_to(solution.x)
        for name, (components, values) in self.multipliers(solution).items():
            write(self.model, name, components, values)

    def multipliers(self, solution: Solution) -> dict[str, tuple[list[Any], Floats]]:
        """By the name of its suffix, each kind of multiplier with the components it belongs to."""
        skip = len(self.parameters)
        return {
            "dual": (self.rows, solution.duals),
            "ipopt_zL_out": (self.variables, solution.lower[skip:]),
            "ipopt_zU_out": (self.variables, solution.upper[skip:]),
            "rc": (self.variables, (solution.lower + solution.upper)[skip:]),
        }

    def natural_row_scales(self) -> Floats:
        """The factors at which a unit step in the scaled variables changes each row by about 1."""
        sizes = 1 / self.x_scale
        sizes[: len(self.parameters)] = 0.0
        change = self.functions.sensitivity(self.current(), sizes)
        return 1 / np.where((change > 0) & np.isfinite(change), change, 1.0)

    def scale(self, sizes: Floats | None = None) -> None:
        """Take the model's factors. A variable without one is sized by `sizes`, or by its rows."""
        skip = len(self.parameters)
        of_x, of_rows = np.split(self._stated, [len(self.unknowns)])
        self.is_scaled = sizes is not None or not np.isnan(self._stated).all()
        self.x_scale = np.where(np.isnan(of_x), 1.0 if sizes is None else 1 / sizes, of_x)
        if sizes is None and 0 < np.isnan(of_x[skip:]).sum() < len(self.variables):
            stated = np.concatenate([np.zeros(skip), 1 / of_x[skip:]])
            self.x_scale[skip:] = 1 / infer_sizes(self.functions, self.current(), stated)[skip:]
        missing = np.isnan(of_rows)
        self.row_scale = np.where(missing, 1.0, of_rows)
        # A row added to a scaled model is in that model's units, which may be far from 1.
        if missing.any() and (sizes is not None or (self.x_scale != 1).any()):
            self.row_scale[missing] = self.natural_row_scales()[missing]

    def _read_rows(self) -> Terms:
        terms = Terms(self.parameters)
        bounds: list[tuple[Any, Any]] = []
        try:
            for row in self.rows:
                lower, body, upper = row.to_bounded_expression()
                if not (_is_plain(upper) and (lower is upper or _is_plain(lower))):
                    lower, _, upper = row.to_bounded_expression(evaluate_bounds=True)
                    self._moving += [len(bounds)] if self.parameters else []
                terms.add_row(0.0 if body is None else body)
                bounds.append((lower, upper))
            terms.add_row(0.0 if self.objective is None else self.objective.expr, self.sign)
        except ExpressionError as error:
            raise InputError(f"'{self.name_of(len(bounds))}' {error}") from None
        self._row_bounds = _limits(bounds)
        return terms


def _is_plain(bound: Any) -> bool:
    """None or a finite number. Pyomo evaluates any other bound, and refuses a senseless one."""
    return bound is None or (bound.__class__ in native_types and math.isfinite(bound))


def _limits(bounds: list[tuple[Any, Any]]) -> tuple[Floats, Floats]:
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
