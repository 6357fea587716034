"""A Pyomo model compiled to: minimize f(x) with bounds on x and on g(x)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.nlp import suffixes
from ddopt.nlp.functions import Functions
from ddopt.nlp.terms import Terms

# Components that take no part in a solve, or that the compiler reads.
_UNDERSTOOD = {
    *("Block", "Var", "Param", "Set", "RangeSet", "SetOf", "Expression", "Constraint"),
    *("Objective", "Suffix", "BuildAction", "BuildCheck", "ExternalFunction", "Port", "BooleanVar"),
}


@dataclass(frozen=True, eq=False)
class Solution:
    """A point and its multipliers, in the model's units and with Pyomo's signs.

    For a minimum or a maximum alike, ∇f = Jᵀ duals + lower + upper.
    """

    x: Floats
    duals: Floats
    lower: Floats
    upper: Floats


class Program:
    """The active part of a model. The objective, as a minimum, is the last of the functions.

    Fixed variables, parameters and the bounds of rows are read once, here. The bounds and values
    of free variables are read at every solve, and so are `parameters`: mutable Params that occur
    in sums and products only, such as the weight of a continuation.
    """

    def __init__(self, model: Any, parameters: Sequence[Any] = ()) -> None:
        _refuse_unknown_components(model)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            names = ", ".join(objective.name for objective in objectives)
            raise InputError(f"The model has several active objectives ({names}). Keep one.")
        self.model, self.parameters = model, list(parameters)
        self.objective = objectives[0] if objectives else None
        self.sign = 1.0 if self.objective is None or self.objective.is_minimizing() else -1.0
        self.rows = list(model.component_data_objects(pyo.Constraint, active=True))

        terms, bounds = Terms(parameters), []
        with PauseGC():
            for row in self.rows:
                if hasattr(row, "_complementarity"):
                    raise InputError(
                        f"'{row.name}' was transformed by mpec.nl, whose pairs IPOPT would ignore."
                        " Leave the Complementarity as it is, or use mpec.simple_nonlinear."
                    )
                lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
                terms.add_row(body)
                bounds.append((lower, upper))
            terms.add_row(0.0 if self.objective is None else self.objective.expr, self.sign)
            self.functions = Functions(terms, self.name_of)
        self.row_lower, self.row_upper = _limits(bounds)
        self.unknowns = terms.unknowns
        self.variables = terms.unknowns[len(self.parameters) :]
        # One variable answers for all of its domain.
        for variable in {id(each.domain): each for each in reversed(self.variables)}.values():
            if not variable.is_continuous():
                raise InputError(
                    f"The variable '{variable.name}' is not continuous, and IPOPT solves continuous"
                    " problems only. Fix it, relax it, or use a mixed-integer solver."
                )
        self._read_scales()

    def name_of(self, row: int) -> str:
        component: Any = self.rows[row] if row < len(self.rows) else self.objective
        return str(component.name)

    def bounds(self) -> tuple[Floats, Floats]:
        held = [(pyo.value(parameter),) * 2 for parameter in self.parameters]
        return _limits(held + [variable.bounds for variable in self.variables])

    def current(self) -> Floats:
        """The model's values. A variable without one starts at 0, or at its nearest bound."""
        x = np.array([unknown.value for unknown in self.unknowns], dtype=float)
        return np.where(np.isnan(x), np.clip(0.0, *self.bounds()), x) if np.isnan(x).any() else x

    def stored(self, lower: str = "ipopt_zL_in", upper: str = "ipopt_zU_in") -> Solution:
        """The model's values with the multipliers in its suffixes, or 0 where there are none."""
        return Solution(
            self.current(),
            suffixes.read(self.model, "dual", self.rows, 0.0),
            suffixes.read(self.model, lower, self.unknowns, 0.0),
            suffixes.read(self.model, upper, self.unknowns, 0.0),
        )

    def load(self, solution: Solution) -> None:
        """Write the point to the model, and its multipliers to the suffixes of every block."""
        skip = len(self.parameters)
        for variable, number in zip(self.variables, solution.x[skip:].tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
        for name, (components, values) in self.multipliers(solution).items():
            suffixes.write(self.model, name, components, values)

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

    def _read_scales(self) -> None:
        """Pyomo's convention: scaled = scaling_factor · unscaled."""
        parts = [*self.unknowns, *self.rows, self.objective]
        factors = suffixes.read(self.model, "scaling_factor", parts, math.nan)
        if (bad := np.flatnonzero((factors <= 0) | np.isinf(factors))).size:
            raise InputError(
                f"The scaling_factor of '{parts[bad[0]].name}' is {factors[bad[0]]}."
                " Give a positive, finite number."
            )
        self.is_scaled = not np.isnan(factors).all()
        self.x_scale = np.nan_to_num(factors[: len(self.unknowns)], nan=1.0)
        self.row_scale = factors[len(self.unknowns) :]
        missing = np.isnan(self.row_scale)
        self.row_scale[missing] = 1.0
        # A row added to a scaled model is in that model's units, which may be far from 1.
        if missing.any() and (self.x_scale != 1).any():
            self.row_scale[missing] = self.natural_row_scales()[missing]


def _limits(bounds: list[tuple[Any, Any]]) -> tuple[Floats, Floats]:
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _refuse_unknown_components(model: Any) -> None:
    if not model.is_constructed():
        raise InputError("The model is abstract. Pass the result of its create_instance().")
    for kind in model.collect_ctypes(active=True):
        if kind.__name__ not in _UNDERSTOOD:
            for component in model.component_data_objects(kind, active=True):
                raise InputError(
                    f"'{component.name}' is a {kind.__name__}, which IPOPT would ignore."
                    " Transform it into constraints, or deactivate it."
                )
