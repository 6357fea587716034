"""Write a program as a Pyomo model: the state, the equations, the distance, and the law."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import EqualityExpression, ProductExpression, SumExpression, identify_variables

from ddopt.arrays import Bools, Ints, Sparse
from ddopt.core.equations import Equations
from ddopt.core.formulation import Formulation
from ddopt.core.scales import Scales
from ddopt.errors import InputError
from ddopt.formulations.arrays import members, multiply, scale
from ddopt.formulations.context import ModelContext
from ddopt.formulations.distance import add_distance, add_parameters
from ddopt.formulations.names import is_built_in
from ddopt.program import Program


def make_model(
    program: Program,
    scales: Scales,
    *,
    eliminate_gradient: bool = False,
    mutable: Sequence[str] = (),
    flat: Bools | None = None,
    into: Any = None,
) -> Any:
    """The model, in the program's units.

    eliminate_gradient  makes e the expression Gu instead of a variable
    mutable             the parts of the distance to hold in mutable parameters
    flat                the points where e = 0 whatever the solution, if not the equations' own
    into                an empty block to fill, instead of a new model
    """
    equations = program.equations
    with PauseGC():
        model = pyo.ConcreteModel(program.law.label) if into is None else into
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        _add_sets(model, equations, equations.flat_points() if flat is None else flat)
        _add_state(model, equations, scales, eliminate_gradient)
        _add_power(model, scales, as_variable=not is_built_in(program.law))
        _add_balance(model, equations, scales)
        add_parameters(model, program.distance, mutable)
        terms = add_distance(model, program.distance, equations.weights)
        model._context = ModelContext(program, scales, terms)
        cost = _add_law(model, program.law)
        _scale_law(model, scales)
        names = (name for name in ("power_definition", "second_law") if hasattr(model, name))
        model._context = ModelContext(
            program, scales, terms, law_constraint_name=next(names, None), cost=cost
        )
        model.objective = pyo.Objective(expr=model.distance_squared + cost)
        model.scaling_factor[model.objective] = 1 / scales.energy
    return model


def balance_matrix(equations: Equations, tests: Ints) -> Sparse:
    """The rows of Mu − HᵀWs for these test functions, with the columns of u and then those of s."""
    weights = sp.diags_array(np.repeat(equations.weights, equations.dim))
    divergence = -equations.test_gradient[:, tests].T.tocsr() @ weights
    return sp.hstack([equations.reaction[tests], divergence.sorted_indices()], format="csr")


def _add_sets(model: Any, equations: Equations, flat: Bools) -> None:
    model.nodes = pyo.RangeSet(0, len(equations.heads) - 1)
    model.points = pyo.RangeSet(0, len(equations.weights) - 1)
    model.axes = pyo.RangeSet(0, equations.dim - 1)
    # Where the fixed heads alone make e = 0, the law reads 0 ≤ 0 and has no gradient.
    model.constrained_points = pyo.Set(initialize=np.flatnonzero(~flat).tolist())
    model.balanced_nodes = pyo.Set(initialize=equations.free.tolist())
    model.w = pyo.Param(
        model.points, initialize=dict(enumerate(equations.weights.tolist())), within=pyo.Any
    )


def _add_state(model: Any, equations: Equations, scales: Scales, eliminate_gradient: bool) -> None:
    """Add u, s and e. Unless e is eliminated, add compatibility too."""
    model.u = pyo.Var(model.nodes)
    model.s = pyo.Var(model.points, model.axes)
    for node in np.flatnonzero(equations.fixed).tolist():
        model.u[node].fix(float(equations.heads[node]))
    scale(model, model.u, scales.head)
    scale(model, model.s, scales.flux)

    dim = equations.dim
    if eliminate_gradient:
        slopes = multiply(equations.gradient, members(model.u))
        model.e = pyo.Expression(model.points, model.axes, rule=lambda _, p, i: slopes[p * dim + i])
        return
    model.e = pyo.Var(model.points, model.axes)
    matrix = sp.hstack([sp.eye_array(len(model.e)), -equations.gradient])
    mismatch = multiply(matrix, members(model.e) + members(model.u))

    @model.Constraint(model.points, model.axes)
    def compatibility(m: Any, p: int, i: int) -> Any:
        """e = ∇u, or e − Gu = 0"""
        return EqualityExpression((mismatch[p * dim + i], 0))

    scale(model, model.e, scales.gradient)
    scale(model, model.compatibility, scales.gradient)


def _add_power(model: Any, scales: Scales, *, as_variable: bool) -> None:
    """Add the power e·s by point, as an expression or as a variable.

    A user's law gets the variable. The dual of its definition then gives λ, however the law is
    written.
    """
    dim = len(model.axes)
    products = list(map(ProductExpression, zip(members(model.e), members(model.s), strict=True)))

    def power(m: Any, p: int) -> Any:
        """e·s"""
        return SumExpression(products[p * dim : (p + 1) * dim])

    if not as_variable:
        model.power = pyo.Expression(model.points, rule=power)
        return
    model.power = pyo.Var(model.points)

    @model.Constraint(model.points)
    def power_definition(m: Any, p: int) -> Any:
        """e·s − power = 0"""
        return power(m, p) - m.power[p] == 0

    scale(model, model.power_definition, scales.power)


def _add_balance(model: Any, equations: Equations, scales: Scales) -> None:
    free = equations.balanced
    bodies = multiply(balance_matrix(equations, free), members(model.u) + members(model.s))
    outflow, load = dict(zip(free.tolist(), bodies, strict=True)), equations.load.tolist()

    @model.Constraint(free.tolist())
    def balance(m: Any, test: int) -> Any:
        """(ζu, v) − (s, ∇v) = ⟨q, v⟩ − ⟨h, v⟩, or Mu − HᵀWs = f"""
        return EqualityExpression((outflow[test], load[test]))

    scale(model, model.balance, scales.balance[free])


def _add_law(model: Any, law: Formulation) -> Any:
    """Add the law, and return its cost.

    A user's law may use only `power`: in the models of a solve, u is measured from a datum, and e
    may be eliminated.
    """
    before = set(model.component_map(pyo.Constraint))
    cost = law.add_to(model)
    cost = 0.0 if cost is None else cost
    if is_built_in(law):
        return cost
    if not (isinstance(cost, numbers.Real) or getattr(cost, "is_numeric_type", bool)()):
        raise InputError(f"{law.name}: add_to returned {cost}. Return a cost, or nothing.")
    added = [each for each in model.component_objects(pyo.Constraint) if each.name not in before]
    bodies = [entry.body for constraint in added for entry in constraint.values()]
    for expression in [cost, *bodies]:
        for variable in identify_variables(expression):
            if any(variable.parent_component() is field for field in (model.u, model.e, model.s)):
                raise InputError(
                    f"{law.name}: add_to uses the state ({variable.name}), but a formulation is a"
                    " law on model.power alone. Add other rows to a model from ddopt.build."
                )
    return cost


def _scale_law(model: Any, scales: Scales) -> None:
    """Scale the law's variables by point, and `second_law`, like e·s, unless it scaled them."""
    parts = list(model.component_objects(pyo.Var))
    if model.component("second_law") is not None:
        parts.append(model.second_law)
    for part in parts:
        by_point = any(part.index_set() is s for s in (model.points, model.constrained_points))
        if by_point and len(part) and next(iter(part.values())) not in model.scaling_factor:
            scale(model, part, scales.power[list(part)])
