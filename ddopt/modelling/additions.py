"""Read what a user has added to a model as `Additions`, and write the solution for them back.

With these, the changed model is a program on the arrays, which the presolve, the fast start and the
lower bound all serve. That needs ddopt's own equations, law and d² to stand as they were built.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions

from ddopt.arrays import Floats, Sparse
from ddopt.core.additions import NONLINEAR, AddedPoint, Additions
from ddopt.core.state import AddedValues
from ddopt.errors import InputError
from ddopt.formulations.distance import CENTRE, FORM
from ddopt.modelling.changes import Changes, active_objective, as_built, bounds_of, terms_of
from ddopt.modelling.objective import slopes_of
from ddopt.nlp import components
from ddopt.nlp.compiled import Compiled

# Where Pyomo's solvers leave the duals of lower bounds, of upper bounds, and of both.
BOUND_SUFFIXES = ("ipopt_zL_out", "ipopt_zU_out", "rc")


class NotAnAdditionError(Exception):
    """The model was changed in another way, which the message names."""


@dataclass(frozen=True, eq=False)
class UsersAdditions:
    """The `additions`, with the model's components that they stand for.

    variables  for each v
    owners     for each constraint g: the user's constraint, or the variable that it bounds
    unit       the model's objective is this times the program's; negative if it is maximized
    """

    additions: Additions
    variables: list[Any]
    owners: list[Any]
    unit: float

    def write(self, model: Any, point: AddedPoint) -> None:
        """Set the variables, and complete the duals that `write_duals` gave the model."""
        for variable, value in zip(self.variables, point.values.variables.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        dual, multipliers = model.dual, point.values.multipliers.tolist()
        for unknown, slope in zip(self.additions.unknowns, point.slope.tolist(), strict=True):
            if unknown.parent_component() is model.e:
                dual[model.compatibility[unknown.index()]] += slope
        if self.unit != 1:
            dual.update([(constraint, self.unit * value) for constraint, value in dual.items()])

        of_bounds = []
        for owner, y in zip(self.owners, multipliers, strict=True):
            if owner.ctype is pyo.Var:
                of_bounds.append((owner, y))
            else:
                dual[owner] = dual.get(owner, 0.0) - self.unit * y
        write_duals_of_bounds(model, of_bounds, unit=self.unit)

    def values_in(self, model: Any) -> AddedValues:
        """The variables' values, and y from the model's duals, whichever solver left them."""
        duals = components.read(model, "dual", self.owners, 0.0)
        bounded = [owner for owner in self.owners if owner.ctype is pyo.Var]
        if bounded:
            with _unfixed(bounded):
                of_bounds = _duals_of_bounds(model)
            duals += [of_bounds.get(id(owner), 0.0) for owner in self.owners]
        y = -duals / self.unit
        has_bound = np.isfinite(self.additions.bounds_for(y))
        return AddedValues(self.additions.start, y * has_bound)


def write_duals_of_bounds(model: Any, multipliers: list[tuple[Any, float]], *, unit: float) -> None:
    """Refill those of `BOUND_SUFFIXES` that the model has, from each variable's y for a bound."""
    lower, upper, both = by_suffix = [ComponentMap() for _ in BOUND_SUFFIXES]
    for variable, y in multipliers:
        for duals in (upper if y > 0 else lower, both):
            duals[variable] = duals.get(variable, 0.0) - unit * y
    for name, duals in zip(BOUND_SUFFIXES, by_suffix, strict=True):
        components.write_suffix(model, name, list(duals), np.array(list(duals.values())))


def read_additions(model: Any, changes: Changes, *, move: bool = False) -> UsersAdditions:
    """Raises `NotAnAdditionError` for any other change.

    With `move`, the added variables get values within their bounds, from which a solve can start.
    """
    _refuse_other_changes(model, changes)
    unit, term = _added_term(model, changes)
    bodies = [term, *(constraint.body for constraint in changes.constraints)]
    _refuse_moving_data(model, bodies)
    bounds = ComponentMap((variable, bounds_of(variable)) for variable in changes.variables)
    with _unfixed(changes.variables):  # each becomes an unknown with an equation
        used = ComponentSet(changes.variables)
        for expression in bodies:
            used.update(identify_variables(expression, include_fixed=False))
        components.check_continuous(list(used))
        variables = _added_variables(model, used)
        if move:
            for variable in variables:
                variable.set_value(_first_value(variable), skip_validation=True)
        bounds.update((variable, variable.bounds) for variable in variables)
        limited = [(each, each.body, each.lb, each.ub) for each in changes.constraints]
        limited += [(variable, variable, *limits) for variable, limits in bounds.items()]
        sides = [side for each in limited for side in _sides(*each)]
        owners, expressions = [side[0] for side in sides], [side[1] for side in sides] + [term]
        scaled = [*used, *changes.constraints]
        factors = zip(scaled, components.scaling_factors(model, scaled).tolist(), strict=True)
        given = ComponentMap((part, factor) for part, factor in factors if factor > 0)
        compiled = _compile(owners, expressions, given)
        degrees = [_degree(expression) for expression in expressions]

    given.update(zip(compiled.unknowns, compiled.x_scale.tolist(), strict=True))
    arguments, offset = _arguments(model, compiled.unknowns, variables)
    lower, upper = np.array([side[2:] for side in sides], dtype=float).reshape(-1, 2).T
    additions = Additions(
        functions=compiled.functions,
        expressions=expressions,
        unknowns=compiled.unknowns,
        degrees=np.array(degrees),
        arguments=arguments,
        offset=offset,
        lower=lower,
        upper=upper,
        sizes=1 / compiled.function_scale[:-1],
        nodes=len(model.u),
        start=np.array([variable.value for variable in variables], dtype=float),
        variable_sizes=1 / np.array([given.get(variable, 1.0) for variable in variables]),
        sources=_sources(model, variables),
    )
    return UsersAdditions(additions, variables, owners, unit)


@contextlib.contextmanager
def _unfixed(variables: list[Any]) -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        for variable in variables:
            if variable.fixed:
                variable.unfix()
                undo.callback(variable.fix)
        yield


def _refuse_other_changes(model: Any, changes: Changes) -> None:
    built = as_built(model)
    if changes.replaced:
        raise NotAnAdditionError(f"'{changes.replaced[0].name}' was rewritten or deactivated")
    if changes.other_kinds or any(part.ctype is not pyo.Constraint for part in changes.constraints):
        raise NotAnAdditionError("it has components other than variables and constraints")
    if built.discretization.floating:
        raise NotAnAdditionError("a part of the mesh has no fixed head")
    fixed_heads = built.program.equations.fixed
    if len(model.head) or any(
        variable.parent_component() is model.u and fixed_heads[variable.index()]
        for variable in changes.variables
    ):
        raise NotAnAdditionError("the head of a boundary was freed or changed")


def _added_term(model: Any, changes: Changes) -> tuple[float, Any]:
    """The factor k and the term φ, for which the objective is k (d² + penalty + φ)."""
    if not changes.objective:
        return 1.0, 0.0
    slopes = slopes_of(changes)
    if not slopes.is_additive:
        raise NotAnAdditionError("its objective is not the one as built, plus further terms")
    unit, zeros = float(slopes.units[0]), dict.fromkeys(map(id, terms_of(model)), 0.0)
    return unit, replace_expressions(active_objective(model).expr, zeros) / unit


def _refuse_moving_data(model: Any, expressions: list[Any]) -> None:
    """Additions are compiled once, but the data near measured rows change with every pass."""
    if not as_built(model).discretization.material.depends_on_state:
        return
    data = {id(model.component(name)) for name in CENTRE + FORM}
    for expression in expressions:
        for parameter in identify_mutable_parameters(expression):
            if id(parameter.parent_component()) in data:
                raise NotAnAdditionError("what was added depends on the choice of measured rows")


def _added_variables(model: Any, used: Any) -> list[Any]:
    """The freed sources and the user's own variables. Those of the law cannot be used."""
    built = as_built(model)
    state = {id(model.u), id(model.e), id(model.s)}
    variables = [variable for variable in used if id(variable.parent_component()) not in state]
    if variables:
        of_law = {id(each) for each, _ in built.bounds} - set(map(id, built.sources.variables))
        for variable in variables:
            if id(variable) in of_law:
                raise NotAnAdditionError(f"'{variable.name}' of the formulation is used or bounded")
    return variables


def _first_value(variable: Any) -> float:
    """Its value, or else 0, moved within its bounds."""
    lower, upper = variable.bounds
    value = max(variable.value or 0.0, -math.inf if lower is None else lower)
    return float(min(value, math.inf if upper is None else upper))


def _sides(
    owner: Any, body: Any, lower: float | None, upper: float | None
) -> list[tuple[Any, Any, float, float]]:
    """An equation, or an inequality for each bound, as (owner, body, lower, upper)."""
    if lower is not None and lower == upper:
        return [(owner, body, lower, lower)]
    sides = [] if lower is None else [(owner, body, lower, math.inf)]
    return sides if upper is None else [*sides, (owner, body, -math.inf, upper)]


def _compile(owners: list[Any], expressions: list[Any], factors: Any) -> Compiled:
    """The expressions as the constraints and the objective of a model with these `factors`."""
    part = pyo.ConcreteModel()
    part.g = pyo.Constraint(range(len(owners)), rule=lambda _, i: (None, expressions[i], 0.0))
    part.term = pyo.Objective(expr=expressions[-1])
    part.scaling_factor = pyo.Suffix()
    part.scaling_factor.update(factors)
    for constraint, owner in zip(part.g.values(), owners, strict=True):
        if owner in factors:
            part.scaling_factor[constraint] = factors[owner]
    try:
        return Compiled(part)
    except InputError as error:  # the whole model's error has the user's name for the component
        raise NotAnAdditionError(str(error)) from None


def _degree(expression: Any) -> int:
    degree = pyo.polynomial_degree(expression)
    return NONLINEAR if degree is None else min(degree, NONLINEAR)


def _arguments(model: Any, unknowns: list[Any], variables: list[Any]) -> tuple[Sparse, Floats]:
    """P and the offset, which give the `unknowns` from x = (u, s, v)."""
    built = as_built(model)
    gradient, dim = built.program.equations.gradient, len(model.axes)
    nodes, width = len(model.u), len(model.u) + len(model.s) + len(variables)
    of_variable = {id(each): width - len(variables) + i for i, each in enumerate(variables)}

    def row_of(unknown: Any) -> int:
        """In the matrix that gives x, and below that e."""
        field = unknown.parent_component()
        if field is model.u:
            return int(unknown.index())
        if field is model.s or field is model.e:
            point, axis = unknown.index()
            return int((nodes if field is model.s else width) + point * dim + axis)
        return of_variable[id(unknown)]

    rows = np.array([row_of(unknown) for unknown in unknowns], dtype=int)
    of_e = gradient @ sp.eye_array(nodes, width)
    matrix = sp.vstack([sp.eye_array(width), of_e], format="csr")[rows]
    return matrix, built.discretization.datum * (rows < nodes)


def _sources(model: Any, variables: list[Any]) -> Sparse:
    """B, whose column is zero for a variable that is no source."""
    sources = as_built(model).sources
    number = {id(source): i for i, source in enumerate(sources.variables)}
    padded = sp.hstack([sources.matrix, sp.csr_array((sources.matrix.shape[0], 1))], format="csr")
    return padded[:, [number.get(id(variable), len(number)) for variable in variables]]


def _duals_of_bounds(model: Any) -> dict[int, float]:
    """By the id of each free variable: what the duals leave of the objective's slope."""
    compiled = Compiled(model)
    point, functions = compiled.stored_point(), compiled.functions
    places = functions.jacobian_pattern
    weights = np.append(-point.duals, compiled.sign)[places.rows]
    with np.errstate(all="ignore"):
        slopes = np.bincount(places.columns, weights * functions.jacobian(point.x), len(point.x))
    return dict(zip(map(id, compiled.unknowns), slopes.tolist(), strict=True))
