"""What a model was built from, what the user has changed since, and which changes are refused.

`build` leaves a `BuiltModel` on the model. Pyomo makes a new expression whenever a constraint or an
objective is rewritten, so comparing the expressions by identity finds every change.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables
from pyomo.core.expr.numvalue import is_constant

from ddopt.arrays import Floats
from ddopt.core.formulation import Formulation
from ddopt.core.state import State
from ddopt.discretization.discretize import Discretization
from ddopt.errors import InputError
from ddopt.formulations.arrays import members
from ddopt.formulations.distance import read_parameters
from ddopt.formulations.values import read_state
from ddopt.modelling.sources import Sources
from ddopt.nlp import pairs
from ddopt.program import Program

_Bounds = tuple[float | None, float | None]

# Any other kind of component, such as a Disjunction, counts as a change. The bridge judges it.
_PLAIN_KINDS = {
    "Block", "Var", "Param", "Set", "RangeSet", "Expression", "Constraint", "Objective", "Suffix",
    "Complementarity",
}  # fmt: skip

# Sources cancel if their sum is below this share of their sizes.
_ROUNDING = 1e-13

# What ddopt reads back from a model.
_NEEDED = ("u", "e", "s", "power", "inflow", "head", "distance_squared", "dual", "scaling_factor")


@dataclass(frozen=True, eq=False)
class BuiltModel:
    """A model as `build` returned it. Unlike the model, `program` measures heads from the datum.

    parts    each active constraint, objective, expression and pair, with its expression at the time
    bounds   each variable, with its bounds or fixed value at the time
    heads    the fixed heads as `ddopt.solve(model)` last found them, which count as given too
    sources  the inflows and the wells' rates
    probe, penalty  these components, whose names the user may have taken
    """

    discretization: Discretization
    program: Program
    parts: list[tuple[Any, Any]]
    bounds: list[tuple[Any, _Bounds]]
    heads: Floats
    sources: Sources
    probe: Any
    penalty: Any


@dataclass(frozen=True, eq=False)
class Changes:
    """How a model differs from what was built. Other parameters and fixed sources are only data.

    scope          the model whose objective is minimized: the built one, or one that holds it
    blocks         the built models that were compared. All else in the scope counts as the user's
    constraints    the active constraints and pairs that the user added or rewrote
    replaced       ddopt's constraints and named expressions that were rewritten or deactivated
    variables      those of ddopt's whose bounds the user changed, or that they fixed or freed
    objective      whether something else is minimized
    other_kinds    whether it has other kinds of component than a program's, such as a Disjunction
    only_narrows   whether the objective stands and no new point is allowed, so a bound still holds
    """

    scope: Any
    blocks: list[Any]
    constraints: list[Any]
    replaced: list[Any]
    variables: list[Any]
    objective: bool
    other_kinds: bool
    only_narrows: bool

    def __bool__(self) -> bool:
        return bool(self.constraints or self.variables or not self.only_narrows)


def remember(
    model: Any,
    discretization: Discretization,
    program: Program,
    *,
    sources: Sources,
    probe: Any,
    penalty: Any,
) -> None:
    """Note on a new model what it consists of."""
    variables = (each for field in model.component_objects(pyo.Var) for each in members(field))
    bounds = [(variable, bounds_of(variable)) for variable in variables]
    model._ddopt = BuiltModel(
        discretization=discretization,
        program=program,
        parts=_parts(model),
        bounds=bounds,
        heads=program.equations.heads,
        sources=sources,
        probe=probe,
        penalty=penalty,
    )


def accept_fixed_heads(model: Any) -> None:
    """From now on, the values at which the user has fixed boundary heads count as given."""
    model._ddopt = replace(as_built(model), heads=state_in(model).u)


def as_built(model: Any) -> BuiltModel:
    """What `build` noted on the model. Any other model is refused."""
    built = getattr(model, "_ddopt", None)
    if isinstance(built, BuiltModel):
        return built
    inner = blocks_in(model) if isinstance(model, BlockData) else []
    remedy = (
        f"Call ddopt.solve_blocks, or use another solver and extract its block '{inner[0].name}'."
        if inner
        else "Pass a model that does, or solve this one with pyo.SolverFactory('ddopt_ipopt')."
    )
    raise InputError(f"The model does not come from ddopt.build. {remedy}")


def scope_of(model: Any) -> Any:
    """The model whose optimum the values should be: the outermost that has just one objective."""
    block, found = model, None
    while block is not None:
        if len(list(block.component_data_objects(pyo.Objective, active=True))) == 1:
            found = block
        block = block.parent_block()
    if found is None:
        raise InputError(
            f"The model '{model.name}' has no single active objective, of its own or in a model"
            " that holds it, so no point is optimal. Keep one objective active."
        )
    return found


def refuse_inner_block(model: Any, changes: Changes) -> None:
    """A model cannot be solved alone for the objective of one that holds it."""
    if changes.scope is not model:
        raise InputError(
            f"'{model.name}' is a block of a larger model. Give that to ddopt.solve_blocks."
        )


def active_objective(scope: Any) -> Any:
    return next(scope.component_data_objects(pyo.Objective, active=True))


def blocks_in(model: Any) -> list[Any]:
    """The active blocks that come from `build`, the model itself among them."""
    return [block for block in model.block_data_objects(active=True) if hasattr(block, "_ddopt")]


def changes_in(model: Any) -> Changes:
    as_built(model)
    return changes_of([model], scope_of(model))


def changes_of(blocks: list[Any], scope: Any) -> Changes:
    """How a model with one active objective, the `scope`, differs from these blocks as built."""
    _refuse_broken_model(blocks, scope)
    builts = [as_built(block) for block in blocks]
    # The expressions by the identity of their component: as built, and now.
    then = {id(part): expression for built in builts for part, expression in built.parts}
    now = {id(part): expression for part, expression in _parts(scope)}
    for built in builts:
        now |= {id(part): part.expr for part in (built.penalty, *built.probe.values())}
    lost = {key for key, expression in then.items() if not _same(now.get(key), expression)}
    constraints = [
        *scope.component_data_objects(pyo.Constraint, active=True),
        *pairs.active_pairs(scope),
    ]
    objective = active_objective(scope)

    moved = [entry for built in builts for entry in _moved_variables(built)]
    looser = any(not _within(bounds_of(variable), bounds) for variable, bounds in moved)
    new_objective = (
        then.get(id(objective)) is not objective.expr
        or not objective.is_minimizing()
        or any(id(term) in lost for block in blocks for term in terms_of(block))
    )
    others = {kind.__name__ for kind in scope.collect_ctypes(active=True)} - _PLAIN_KINDS
    has_unknown_heads = any(len(block.head) for block in blocks)
    return Changes(
        scope=scope,
        blocks=blocks,
        constraints=[part for part in constraints if then.get(id(part)) is not now[id(part)]],
        replaced=[
            part
            for built in builts
            for part, _ in built.parts
            if id(part) in lost and part.ctype is not pyo.Objective
        ],
        variables=[variable for variable, _ in moved],
        objective=new_objective,
        other_kinds=bool(others),
        only_narrows=not (lost or looser or new_objective or others or has_unknown_heads),
    )


def terms_of(model: Any) -> tuple[Any, Any]:
    """The named expressions d² and penalty, whose sum is the objective as built."""
    return model.distance_squared, as_built(model).penalty


def is_as_built(model: Any, part: Any) -> bool:
    """Whether one of ddopt's objectives or named expressions still has its first expression."""
    if not any(each is part and _same(part.expr, then) for each, then in as_built(model).parts):
        return False
    return part.ctype is not pyo.Objective or bool(part.is_minimizing())


def _moved_variables(built: BuiltModel) -> list[tuple[Any, _Bounds]]:
    """Each variable with other bounds than it was built with, and those. A fixed source is data."""
    data = set(map(id, built.sources.variables)) if _sources_cancel(built) else set()
    return [
        (variable, bounds)
        for variable, bounds in built.bounds
        if (bounds_of(variable) != bounds or not variable.is_continuous())
        and not (variable.fixed and id(variable) in data)
    ]


def _sources_cancel(built: BuiltModel) -> bool:
    """Where the head floats they must, and only the model's `net_inflow` demands that."""
    parts = built.discretization.floating
    if not parts:
        return True
    added = built.sources.added_load()
    return all(
        abs(added[part.tests].sum()) <= _ROUNDING * np.abs(added[part.tests]).sum()
        for part in parts
    )


def discretization_in(model: Any) -> Discretization:
    """The discretization for the model's rates and its heads a step ago, as a result needs it."""
    built = as_built(model)
    return built.sources.applied_to(built.discretization)


def program_in(model: Any) -> Program:
    """The program for the model's parameters and sources, and for the heads that it has freed."""
    built = as_built(model)
    program, equations = built.program, built.program.equations
    load = equations.load + built.sources.added_load()
    freed = equations.fixed & ~np.array([head.fixed for head in model.u.values()])
    u = state_in(model).u
    heads = np.where(freed | (equations.fixed & (u == built.heads)), u, equations.heads)
    return replace(
        program,
        equations=replace(equations, load=load, heads=heads),
        distance=read_parameters(model, program.distance),
        law=_law_in(model, program.law),
    )


def state_in(model: Any) -> State:
    """The model's state, with its heads measured as in the program."""
    discretization, state = as_built(model).discretization, read_state(model)
    u = state.u - discretization.datum
    for part in discretization.floating:
        u[part.nodes] -= u[part.nodes[0]]
    return replace(state, u=u)


def bounds_of(variable: Any) -> _Bounds:
    """Its bounds, or for a fixed variable its value twice."""
    bounds: _Bounds = (variable.value, variable.value) if variable.fixed else variable.bounds
    return bounds


def _law_in(model: Any, law: Formulation) -> Formulation:
    """The law, with the values that its mutable parameters have in the model."""
    held = {field.name: model.component(field.name) for field in fields(law) if field.init}
    values = {
        name: pyo.value(parameter)
        for name, parameter in held.items()
        if isinstance(parameter, pyo.Param)
        and not parameter.is_indexed()
        and name in law.parameters
    }
    return replace(law, **values) if values else law


def _parts(model: Any) -> list[tuple[Any, Any]]:
    """Each active constraint, objective, named expression and pair, with its expression."""
    groups = model.component_objects((pyo.Constraint, pyo.Objective, pyo.Expression), active=True)
    found = [(part, part.expr) for group in groups for part in members(group) if part.active]
    return found + [(pair, pair) for pair in pairs.active_pairs(model)]


def _same(now: Any, then: Any) -> bool:
    """Pyomo wraps a constant anew each time that it is read, so constants are compared by value."""
    if now is then or now is None:
        return now is then
    return bool(is_constant(now) and is_constant(then) and pyo.value(now) == pyo.value(then))


def _within(inner: _Bounds, outer: _Bounds) -> bool:
    return all(
        limit is None or (bound is not None and sign * (bound - limit) >= 0)
        for bound, limit, sign in zip(inner, outer, (1, -1), strict=True)
    )


def _refuse_broken_model(blocks: list[Any], scope: Any) -> None:
    """Refuse what could only crash, or be judged wrongly. `scope` is as from `scope_of`."""
    for name in _NEEDED:
        if any(block.component(name) is None for block in blocks):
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
    link = linking_constraint(scope)
    if link is not None:
        raise InputError(
            f"The row '{link.name}' ties the block '{scope.name}' to the model around it, which"
            " has several active objectives. Give that model to ddopt.solve_blocks."
        )


def linking_constraint(block: Any) -> Any:
    """A constraint outside the block that shares a free variable with it, or None.

    Only without one can the block be judged by its own objective.
    """
    whole = block.model()
    if whole is block:
        return None
    self_contained = [
        built for built in map(as_built, blocks_in(whole)) if not built.sources.previous
    ]
    as_they_were = {id(expression) for built in self_contained for _, expression in built.parts}
    own = set(map(id, block.component_data_objects((pyo.Var, pyo.Constraint))))
    outside = []
    for constraint in whole.component_data_objects(pyo.Constraint, active=True):
        if id(constraint.expr) not in as_they_were:
            free = set(map(id, identify_variables(constraint.expr, include_fixed=False)))
            if id(constraint) in own:
                own |= free
            else:
                outside.append((constraint, free))
    return next((constraint for constraint, free in outside if not free.isdisjoint(own)), None)
