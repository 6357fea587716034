"""Give the user the Pyomo model, and read a checked result back from it."""

from __future__ import annotations

import time
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.algebra.factors import Factors
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.scales import Scales
from ddopt.discretization.system import State, System
from ddopt.errors import InputError
from ddopt.formulations.arrays import multiply, read, scale
from ddopt.formulations.base import Formulation, Start
from ddopt.formulations.hard import Hard
from ddopt.formulations.model import make_model, read_state, set_start
from ddopt.nlp import pairs
from ddopt.nlp.optimality import kkt_errors
from ddopt.nlp.program import Program
from ddopt.problem.problem import Problem
from ddopt.result import Record
from ddopt.solving import strategy
from ddopt.solving.conclusion import conclude, prove
from ddopt.solving.journal import Journal
from ddopt.solving.settings import Settings
from ddopt.solving.solve import check_arguments, open_workspace
from ddopt.solving.workspace import Workspace
from ddopt.verification.checks import OPTIMALITY, Check

# For the rows and the optimality conditions of a changed model, in its scaled units.
_ROW_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class _Origin:
    """What a model was built from, and its expressions and bounds at that time."""

    discretization: Discretization
    system: System
    formulation: Formulation
    expressions: list[tuple[Any, Any]]
    bounds: list[tuple[Any, Any]]


def discrete_system(problem: Problem) -> System:
    """The discrete problem in the user's units: weights, gradient, reaction, load and so on."""
    check_arguments(problem, [])
    space, _ = open_workspace(problem, Settings(), Journal())
    return space.system.measured_from(-space.discretization.datum)


def build(
    problem: Problem, formulation: Formulation | None = None, *, start: Record | None = None
) -> Any:
    """The program as a Pyomo `ConcreteModel`, in the user's units (docs/modelling.md).

    Its variables start at `start`, or else at the unconstrained solution. For `points` and
    `table` data the model holds one assignment: that of `start`, or the unconstrained one.
    """
    formulation = formulation or Hard()
    check_arguments(problem, [formulation])
    space, search = open_workspace(problem, Settings(), Journal())
    discretization, system, base = space.discretization, space.system, space.base
    first = Start(
        replace(base.state, u=discretization.head(base.state.u)), base.multiplier, base.eta
    )
    if start is not None:
        if (start.u.shape, start.e.shape) != (base.state.u.shape, base.state.e.shape):
            raise InputError("start: is a result on another mesh. Pass one of this problem.")
        first = Start(State(start.u, start.e, start.s), start.multiplier, start.balance_multiplier)
        system = search.assign(system, first.state) if search else system

    given = system.measured_from(-discretization.datum)
    given = replace(
        given,
        heads=np.where(discretization.boundary.fixed, discretization.boundary.heads, given.heads),
    )
    model = make_model(given, formulation, space.scales)
    set_start(model, given, formulation, first)
    _add_inflow(model, given, space.scales)
    _release_floating_parts(model, discretization, first.state, space.scales)
    model._ddopt = _Origin(discretization, system, formulation, _expressions(model), _bounds(model))
    return model


def extract(model: Any) -> Record:
    """Check the values in a model from `build`, whichever solver left them, and return the result.

    In a changed model the user's rows are checked too, and optimality by the model's own duals.
    Raises `NotSolvedError` unless the checks pass or `check` is False.
    """
    origin = getattr(model, "_ddopt", None)
    if not isinstance(origin, _Origin):
        raise InputError("The model does not come from ddopt.build, so it cannot be extracted.")
    started, discretization = time.monotonic(), origin.discretization
    now = {
        f.name: getattr(model, f.name, None)
        for f in fields(origin.formulation)
        if getattr(origin.formulation, f.name) is not None
    }
    formulation = replace(
        origin.formulation, **{k: pyo.value(v) for k, v in now.items() if v is not None}
    )

    load = origin.system.load.copy()
    load[origin.system.balanced] += read(model.inflow)
    system = replace(origin.system, load=load)
    space = Workspace(
        discretization, system, Factors(system), Settings("direct", "user's"), Journal()
    )
    state = read_state(model, system)
    u = state.u - discretization.datum
    for part in discretization.floating:
        u[part.nodes] -= u[part.nodes[0]]
    multiplier = formulation.multiplier(model, system)
    point = space.examine(
        formulation,
        replace(state, u=u),
        np.zeros(len(system.weights)) if multiplier is None else multiplier,
        formulation.label,
        discretization.datum,
    )

    # Added rows and tighter bounds only shrink the feasible set, so the lower bound still holds.
    current = {id(part): expression for part, expression in _expressions(model)}
    intact = all(current.get(id(part)) is expression for part, expression in origin.expressions)
    intact = intact and model.objective.is_minimizing() and _no_looser(model, origin)
    if not (intact and len(current) == len(origin.expressions) and _bounds(model) == origin.bounds):
        checks = {name: check for name, check in point.checks.items() if name not in OPTIMALITY}
        point = replace(
            point,
            checks=checks | _own_checks(model, new_objective=not intact),
            program="the changed model",
        )
        if not intact:
            active = next(model.component_data_objects(pyo.Objective, active=True), 0.0)
            point = replace(point, objective=float(pyo.value(active)))
    answer = strategy.judged(point)
    provable = intact and not discretization.samples and np.isfinite(point.objective)
    result = conclude(space, answer, prove(space, answer) if provable else None)
    result = replace(
        result,
        seconds=time.monotonic() - started,
        unconstrained_objective=result.unconstrained_objective if intact else None,
    )
    return result


def _add_inflow(model: Any, system: System, scales: Scales) -> None:
    """A point source at each node, fixed at 0 until a user sets or frees it."""
    model.inflow = pyo.Var(model.balanced_nodes, initialize=0.0)
    model.inflow.fix()
    for node, row in model.balance.items():
        row.set_value(row.body - model.inflow[node] == float(system.load[node]))
    scale(model, model.inflow, scales.balance[system.balanced])


def _release_floating_parts(
    model: Any, discretization: Discretization, state: State, scales: Scales
) -> None:
    """Ask for a mean of zero instead of holding a node, so that `u` is the result's."""
    model.mean_head, model.net_inflow = pyo.ConstraintList(), pyo.ConstraintList()
    for part in discretization.floating:
        # The held node has no balance row, and would swallow whatever the wells leave over.
        net = model.net_inflow.add(sum(model.inflow[node] for node in part.nodes[1:].tolist()) == 0)
        model.scaling_factor[net] = 1 / scales.balance[part.nodes].mean()
        held = model.u[int(part.nodes[0])]
        held.unfix()
        held.set_value(float(state.u[part.nodes[0]]))
        (mean,) = multiply(part.mean[None], [model.u[node] for node in part.nodes.tolist()])
        model.scaling_factor[model.mean_head.add(mean == 0)] = 1 / scales.head[part.nodes].mean()


def _expressions(model: Any) -> list[tuple[Any, Any]]:
    kinds = (pyo.Constraint, pyo.Objective, pyo.Expression)
    found = [(part, part.expr) for part in model.component_data_objects(kinds, active=True)]
    return found + [(pair, pair) for pair in pairs.active_pairs(model)]


def _bounds(model: Any) -> list[tuple[Any, Any]]:
    variables = model.component_data_objects(pyo.Var)
    return [(v.value, v.value) if v.fixed else v.bounds for v in variables]


def _no_looser(model: Any, origin: _Origin) -> bool:
    now = np.array(_bounds(model)[: len(origin.bounds)], dtype=float)
    then = np.array(origin.bounds, dtype=float)
    if now.shape != then.shape:
        return False
    return bool((np.isnan(then) | ((now - then) * [1, -1] >= 0)).all())


def _own_checks(model: Any, *, new_objective: bool) -> dict[str, Check]:
    with pairs.penalized_pairs(model, pairs.WEIGHTS[0]) as largest_product:
        program = Program(model)
        if new_objective:  # the factor from `build` may make any gradient look like zero
            program.row_scale[-1] = max(program.row_scale[-1], program.natural_row_scales()[-1])
        rows, optimality = kkt_errors(program)
        rows = max(rows, largest_product())
    return {
        "model_rows": Check(rows, _ROW_TOLERANCE),
        "model_optimality": Check(optimality, _ROW_TOLERANCE),
    }
