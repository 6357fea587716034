"""What to tell the user about a model: why it is not solved, or is in doubt although it is.

After a failed solve, `diagnose` tells constraints that cannot hold from a solver's failure. It
makes the user's constraints elastic, leaves the law out, and minimizes their violation.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo

from ddopt.formulations.context import context_of
from ddopt.formulations.values import law_constraints
from ddopt.modelling.changes import Changes, active_objective, as_built, bounds_of, program_in
from ddopt.modelling.objective import slopes_of, unresolved_blocks
from ddopt.modelling.scaffolding import Snapshot, rewrite_body, scaffolding, switch_off
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.components import read, suffixes_named
from ddopt.nlp.ipopt import run_ipopt
from ddopt.notes import Note, warning
from ddopt.result import Result
from ddopt.solving import ipopt_options
from ddopt.solving.passes import SETTLED, UNSETTLED
from ddopt.solving.run import Run
from ddopt.solving.solution import Attempt, Solution
from ddopt.verification.checks import FEASIBILITY, failed

_REASSIGN = "Call ddopt.solve(model), which assigns the rows anew until they settle."

# A variable this many times its natural size has probably run off, and stopped only by rounding.
_RUN_OFF = 1e11

# A trace of d² in the least violation makes its point unique, and is too small to add any.
_TRACE = 1e-9

# How many components a message names.
_NAMED = 5


def no_multiplier_for(changes: Changes) -> str:
    """Why a complementarity model cannot take these changes."""
    return (
        "Complementarity states the optimality conditions of the unchanged problem, so it has no"
        f" multiplier for {_names(changes.constraints + changes.variables) or 'what you changed'}."
        " Build the model with ddopt.Hard() or ddopt.Penalty(R) instead."
    )


def has_duals(changes: Changes) -> bool:
    return any(map(len, suffixes_named(changes.scope, "dual")))


def remedies(model: Any, changes: Changes, attempt: Attempt) -> Iterator[str]:
    """Sentences on what to do about an attempt that fails its checks."""
    failures = failed(attempt.checks)
    if attempt.law.needs_multiplier and (changes.constraints or changes.variables):
        yield no_multiplier_for(changes)
    elif not has_duals(changes):
        yield "The model holds no duals. Solve it first, with a solver that returns them."
    elif "model_optimality" in failures and changes.scope.component("dual") is None:
        yield (
            "The model around this block has no suffix `dual`, so the duals of its own rows were"
            " lost. Solve it with ddopt.solve_blocks, or give it"
            " dual = pyo.Suffix(direction=pyo.Suffix.IMPORT) and solve it again."
        )
    if "assignment" in failures:
        yield f"Its measured rows are not those nearest to its state. {_REASSIGN}"
    if "boundary" in failures:
        yield "To solve with another value of a fixed head, call ddopt.solve(model)."
    if "second_law" in failures and not all(
        constraint.active for constraint in law_constraints(model).values()
    ):
        yield "To impose the law at some points only, build Unconstrained() and add it there."
    if "balance" in failures and not all(
        constraint.active for constraint in model.balance.values()
    ):
        yield "To give up the balance at a node, free its `inflow`. Do not deactivate `balance`."


def about_model(model: Any, changes: Changes, result: Result) -> Iterator[Note]:
    """The warnings that a model deserves, whatever the checks say."""
    yield from about_block(model, changes, result)
    if result.status == "solved":
        # The arrays' own check is on the scale of d², whatever else the objective holds.
        is_resolved = "stationarity" in result.checks
        for note in about_objective(changes)[changes.blocks.index(model)]:
            if not (is_resolved and note.code == "distance_not_resolved"):
                yield note


def about_block(model: Any, changes: Changes, result: Result) -> Iterator[Note]:
    """The warnings about a block's own rows and variables."""
    change = result.checks["assignment"].value if "assignment" in result.checks else 0.0
    if SETTLED < change <= UNSETTLED and not result.surfaces:  # a surface has its own warning
        yield warning(
            "rows_not_nearest", f"some of the measured rows are not the nearest. {_REASSIGN}"
        )
    if result.formulation.needs_multiplier and changes.constraints and not result.globally_optimal:
        yield warning("constraints_without_multiplier", no_multiplier_for(changes))
    variable = next(filter(_fixed_out_of_bounds, model.component_data_objects(pyo.Var)), None)
    if variable is not None:
        yield warning(
            "fixed_outside_bounds",
            f"'{variable.name}' is fixed at {variable.value:g}, outside its bounds, which"
            " therefore do nothing. Unfix it if they are to hold.",
            subject=variable.name,
        )


def about_objective(changes: Changes) -> list[list[Note]]:
    """By block: a user's objective has lost its penalty or its d², or may be unbounded."""
    if not changes.objective:
        return [[] for _ in changes.blocks]
    with pairs.penalized_pairs(changes.scope, 0.0):
        compiled = Compiled(changes.scope)
    slopes = slopes_of(changes)
    unresolved = set(map(id, unresolved_blocks(changes, slopes, compiled)))
    runs_off, found = _about_running_off(compiled), []
    for block, drops_cost in zip(changes.blocks, slopes.drops_cost, strict=True):
        notes = []
        if drops_cost:
            text = (
                f"the objective leaves out the cost of {program_in(block).law.label}, so nothing"
                f" held e·s down. Add '{as_built(block).penalty.name}' to the objective."
            )
            notes.append(warning("penalty_dropped", text, subject=block.parent_component().name))
        if id(block) in unresolved:
            text = (
                f"d² of '{block.name}' is so small a part of the objective that the state may"
                " not be the nearest to its data. Weigh the objective's terms more evenly."
            )
            notes.append(
                warning("distance_not_resolved", text, subject=block.parent_component().name)
            )
        found.append(notes + runs_off)
    return found


def _about_running_off(compiled: Compiled) -> list[Note]:
    sizes = abs(compiled.current() * compiled.x_scale)
    if not sizes.max(initial=0) > _RUN_OFF:
        return []
    variable = compiled.unknowns[sizes.argmax()]
    text = f"'{variable.name}' is {variable.value:.3g}. Is the objective bounded?"
    return [warning("variable_runs_off", text, subject=variable.name)]


def _fixed_out_of_bounds(variable: Any) -> bool:
    if not variable.fixed:
        return False
    lower, upper = variable.bounds
    return bool(
        (lower is not None and variable.value < lower)
        or (upper is not None and variable.value > upper)
    )


def _names(components: list[Any]) -> str:
    names = list(dict.fromkeys(f"'{part.parent_component().name}'" for part in components))
    return ", ".join(names[:_NAMED]) + (", ..." if len(names) > _NAMED else "")


def diagnose(changes: Changes, solution: Solution, run: Run) -> tuple[str, str]:
    """A status and its cause. `solution` is the best found, and the model holds its values."""
    model = changes.scope
    constraints = [
        constraint for constraint in changes.constraints if constraint.ctype is pyo.Constraint
    ]
    if pairs.active_pairs(model):
        return "not_verified", "The model has complementarity pairs, so the cause was not sought."
    run.report_progress("looking for constraints that cannot hold")
    compiled = Compiled(model)
    factors = dict(
        zip(map(id, compiled.constraints), compiled.function_scale.tolist(), strict=False)
    )
    misses = _least_violation(changes, constraints, factors=factors, run=run)

    if misses:
        worst = ", ".join(f"{name} by {miss:.3g}" for name, miss in misses[:_NAMED])
        if all(constraint.body.polynomial_degree() in (0, 1) for constraint in constraints):
            return "infeasible", (
                "Your constraints and bounds cannot hold together with the equations, even"
                f" without the law. The point that violates them least misses {worst}."
            )
        return "infeasible", (
            "No point was found at which your constraints and bounds hold together with the"
            " equations, even without the law. Some are nonlinear, so one may exist far from this"
            f" start. The nearest found misses {worst}."
        )
    if misses is None:
        return "not_verified", "The solver also failed to tell whether your constraints can hold."
    penalty = solution.penalty
    if penalty and penalty.verified and not penalty.admissible:
        pressing = sorted(
            constraints,
            key=lambda constraint: -abs(model.dual.get(constraint, 0.0)) / factors[id(constraint)],
        )
        names = ", ".join(part.name for part in [*pressing, *changes.variables][:_NAMED])
        return "not_verified", (
            "Your constraints and bounds can hold without the law, but its violations remained"
            f" up to R = {penalty.law.limit:.3g}. So they seem to conflict with it, though that is"
            f" no proof. Look first at {names or 'the inflows'}."
        )
    return "not_verified", (
        "Without the law your constraints and bounds can hold, so this looks like the solver's"
        " failure. See that the objective is bounded, or try another start or more `paths`."
    )


def _least_violation(
    changes: Changes,
    constraints: list[Any],
    *,
    factors: dict[int, float],
    run: Run,
) -> list[tuple[str, float]] | None:
    """Minimize the scaled misses of these rows and the changed bounds. Name them, worst first.

    Each becomes lower ≤ body + (m₊ − m₋)/factor ≤ upper, at the cost Σ(m₊ + m₋) with m ≥ 0.
    `factors` are the constraints' scales, by their identity. None means that the solver failed.
    """
    model, blocks, variables = changes.scope, changes.blocks, changes.variables
    before = Snapshot.of(model)
    built = {id(variable): bounds for each in blocks for variable, bounds in as_built(each).bounds}
    sizes = read(model, "scaling_factor", variables, 1.0).tolist()
    with scaffolding(model) as (block, undo):
        undo.callback(before.restore)
        block.bounds = pyo.ConstraintList()
        elastic = [
            (constraint.name, constraint, factors[id(constraint)]) for constraint in constraints
        ]
        for variable, factor in zip(variables, sizes, strict=True):
            lower, upper = bounds_of(variable)
            if (lower, upper) != (None, None) and built[id(variable)] == (None, None):
                elastic.append((variable.name, block.bounds.add((lower, variable, upper)), factor))
                undo.callback(setattr, variable, "fixed", variable.fixed)
                undo.callback(setattr, variable, "bounds", (variable.lower, variable.upper))
                variable.fixed, variable.bounds = False, (None, None)
        users = set(map(id, constraints))
        for constraint in (row for each in blocks for row in law_constraints(each).values()):
            if constraint.active and id(constraint) not in users:
                switch_off(constraint, undo)

        block.miss = pyo.Var(range(len(elastic)), (1, -1), bounds=(0, None), initialize=1.0)
        for i, (_, constraint, factor) in enumerate(elastic):
            rewrite_body(
                constraint, constraint.body + (block.miss[i, 1] - block.miss[i, -1]) / factor, undo
            )
            model.scaling_factor[constraint] = factor
        switch_off(active_objective(model), undo)
        trace = sum(_TRACE / context_of(b).scales.energy * b.distance_squared for b in blocks)
        block.objective = pyo.Objective(expr=sum(block.miss.values()) + trace)
        model.scaling_factor[block.objective] = 1.0

        compiled = Compiled(model)
        outcome = run_ipopt(
            compiled,
            ipopt_options.IN_PROCESS | ipopt_options.restart(0.1),
            {},
            deadline=run.deadline,
        )
        values = dict(zip(map(id, compiled.unknowns), outcome.solution.x.tolist(), strict=True))
        found = [
            (abs(values[id(block.miss[i, 1])] - values[id(block.miss[i, -1])]), name, factor)
            for i, (name, _, factor) in enumerate(elastic)
        ]
    if outcome.termination not in ("converged", "acceptable"):
        return None
    found = sorted((entry for entry in found if entry[0] > FEASIBILITY["model_rows"]), reverse=True)
    return [(name, miss / factor) for miss, name, factor in found]
