"""Why a changed model was not solved: rows that cannot hold, or the solver's failure."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo

from ddopt.formulations.context import context_of
from ddopt.formulations.values import law_rows
from ddopt.modelling.origin import Changes, active_objective, bounds_of, origin_of
from ddopt.modelling.scaffolding import Snapshot, rewrite, scaffolding, switch_off
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.components import read
from ddopt.nlp.ipopt import run_ipopt
from ddopt.solving import tuning
from ddopt.solving.attempt import Attempt
from ddopt.solving.journal import Journal
from ddopt.verification.checks import FEASIBILITY

# A trace of d² in the least violation makes its point unique, and is too small to add any.
_TRACE = 1e-9

_NAMED = 5


def diagnose(model: Any, changes: Changes, attempt: Attempt, journal: Journal) -> tuple[str, str]:
    """A status and its cause. `attempt` is the best found, and the model holds its values."""
    rows = [row for row in changes.rows if row.ctype is pyo.Constraint]
    if pairs.active_pairs(model):
        return "not_verified", "The model has complementarity pairs, so the cause was not sought."
    journal.tell("looking for rows that cannot hold")
    compiled = Compiled(model)
    factors = dict(zip(map(id, compiled.rows), compiled.row_scale.tolist(), strict=False))
    misses = _least_violation(model, rows, changes.variables, factors=factors, journal=journal)

    if misses:
        worst = ", ".join(f"{name} by {miss:.3g}" for name, miss in misses[:_NAMED])
        if all(row.body.polynomial_degree() in (0, 1) for row in rows):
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
    source = attempt.source
    if source and source.verified and not source.admissible:
        pressing = sorted(rows, key=lambda row: -abs(model.dual.get(row, 0.0)) / factors[id(row)])
        names = ", ".join(part.name for part in [*pressing, *changes.variables][:_NAMED])
        return "not_verified", (
            "Your constraints and bounds can hold without the law, but its violations remained"
            f" up to R = {source.law.limit:.3g}. So they seem to conflict with it, though that is"
            f" no proof. Look first at {names or 'the inflows'}."
        )
    return "not_verified", (
        "Without the law your constraints and bounds can hold, so this looks like the solver's"
        " failure. See that the objective is bounded, or try another start or more `paths`."
    )


def _least_violation(
    model: Any,
    rows: list[Any],
    variables: list[Any],
    *,
    factors: dict[int, float],
    journal: Journal,
) -> list[tuple[str, float]] | None:
    """Minimize the scaled misses of these rows and bounds. Name those that remain, worst first."""
    before, built = Snapshot.of(model), {id(v): b for v, b in origin_of(model).bounds}
    sizes = read(model, "scaling_factor", variables, 1.0).tolist()
    with scaffolding(model) as (block, undo):
        undo.callback(before.restore)
        block.bounds = pyo.ConstraintList()
        elastic = [(row.name, row, factors[id(row)]) for row in rows]
        for variable, factor in zip(variables, sizes, strict=True):
            lower, upper = bounds_of(variable)
            if (lower, upper) != (None, None) and built[id(variable)] == (None, None):
                elastic.append((variable.name, block.bounds.add((lower, variable, upper)), factor))
                undo.callback(setattr, variable, "fixed", variable.fixed)
                undo.callback(setattr, variable, "bounds", (variable.lower, variable.upper))
                variable.fixed, variable.bounds = False, (None, None)
        users = set(map(id, rows))
        for row in law_rows(model).values():
            if row.active and id(row) not in users:
                switch_off(row, undo)

        block.miss = pyo.Var(range(len(elastic)), (1, -1), bounds=(0, None), initialize=1.0)
        for i, (_, row, factor) in enumerate(elastic):
            body = row.body + (block.miss[i, 1] - block.miss[i, -1]) / factor
            rewrite(row, body == row.upper if row.equality else (row.lower, body, row.upper), undo)
            model.scaling_factor[row] = factor
        switch_off(active_objective(model), undo)
        trace = _TRACE / context_of(model).scales.energy * model.distance_squared
        block.objective = pyo.Objective(expr=sum(block.miss.values()) + trace)
        model.scaling_factor[block.objective] = 1.0

        compiled = Compiled(model)
        outcome = run_ipopt(
            compiled, tuning.OWN | tuning.restart(0.1), {}, deadline=journal.deadline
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
