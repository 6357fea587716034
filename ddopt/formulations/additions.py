"""Write a modeller's additions into the Pyomo model of a stage, and exchange their values with it.

That model may cover only a part of the mesh, and measures its heads from a datum. So the modeller's
expressions are copied, with the stage's variables in place of those of the modeller's own model.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from ddopt.core.additions import Additions
from ddopt.core.state import AddedValues
from ddopt.formulations.arrays import assign, multiply, read, scale


def add_additions(model: Any, additions: Additions) -> None:
    """Add the variables v, the constraints that are in force, and the term φ of the objective."""
    model.added_variable = pyo.Var(range(len(additions.start)))
    scale(model, model.added_variable, additions.variable_sizes)
    variables = list(model.added_variable.values())
    # No solver can help a constraint without unknowns. The checks still judge it.
    kept = np.flatnonzero(
        additions.in_force & (np.diff(additions.pattern.indptr)[:-1] > 0)
    ).tolist()

    pattern = additions.functions.jacobian_pattern
    used = np.unique(pattern.columns[np.append(additions.in_force, True)[pattern.rows]])
    arguments = multiply(
        additions.arguments[used], [*model.u.values(), *model.s.values(), *variables]
    )
    substitutes = {
        id(additions.unknowns[index]): argument + float(additions.offset[index])
        for index, argument in zip(used.tolist(), arguments, strict=True)
    }
    copy = ExpressionReplacementVisitor(substitutes).walk_expression

    @model.Constraint(kept)
    def added_constraint(m: Any, i: int) -> Any:
        """lower ≤ g ≤ upper. IPOPT moves a start off a bound by a share of that, so it is 0."""
        body = copy(additions.expressions[i])
        lower, upper = float(additions.lower[i]), float(additions.upper[i])
        if lower == upper:
            return body - upper == 0
        return body - upper <= 0 if math.isfinite(upper) else body - lower >= 0

    scale(model, model.added_constraint, additions.sizes[kept])
    model.objective.expr += copy(additions.expressions[-1])

    fed = [
        row for row in np.unique(additions.sources.nonzero()[0]).tolist() if row in model.balance
    ]
    at_start = (additions.sources[fed] @ additions.start).tolist()
    for row, inflow, included in zip(
        fed, multiply(additions.sources[fed], variables), at_start, strict=True
    ):
        balance = model.balance[row]
        balance.set_value(balance.body - inflow == balance.ub - included)


def write_added(model: Any, values: AddedValues) -> None:
    """With Pyomo's signs, the dual of an added constraint is −y."""
    assign(model.added_variable, values.variables)
    duals = (-values.multipliers).tolist()
    model.dual.update((each, duals[i]) for i, each in model.added_constraint.items())


def read_added(model: Any, additions: Additions) -> AddedValues:
    """The multiplier of a constraint that the model leaves out is 0."""
    multipliers, constraints = np.zeros(len(additions.lower)), model.added_constraint
    multipliers[list(constraints)] = [-model.dual.get(each, 0.0) for each in constraints.values()]
    return AddedValues(read(model.added_variable), multipliers)
