"""Refuse a model that could only crash, or be judged wrongly."""

from __future__ import annotations

import math
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import identify_variables

from ddopt.errors import InputError

# What ddopt reads back from a model.
_NEEDED = ("u", "e", "s", "power", "inflow", "head", "distance_squared", "dual", "scaling_factor")


def check_model(model: Any, scope: Any) -> None:
    """`scope` is the model, or the one around it, whose objective counts."""
    for name in _NEEDED:
        if model.component(name) is None:
            raise InputError(
                f"The model's '{name}' was deleted, and ddopt needs it. Build it anew."
            )
    for variable in scope.component_data_objects(pyo.Var):
        if variable.fixed:
            if variable.value is None or not math.isfinite(variable.value):
                raise InputError(f"'{variable.name}' is fixed at {variable.value}. Give a number.")
            continue
        lower, upper = variable.bounds
        if lower is not None and upper is not None and lower > upper:
            raise InputError(
                f"'{variable.name}' has the lower bound {lower:g} above its upper, {upper:g}."
            )
    if scope.parent_block() is not None:
        _check_not_linked(scope)


def _check_not_linked(block: Any) -> None:
    own = set(map(id, block.component_data_objects((pyo.Var, pyo.Constraint))))
    for row in block.model().component_data_objects(pyo.Constraint, active=True):
        if id(row) not in own and any(id(v) in own for v in identify_variables(row.body)):
            raise InputError(
                f"The row '{row.name}' ties the block '{block.name}' to the model around it, which"
                " has several active objectives. Keep one, solve that model with"
                " pyo.SolverFactory('ddopt_ipopt'), and then extract the block."
            )
