"""Give one program to the solver, check what comes back on the whole mesh, and record it."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ddopt.arrays import Bools
from ddopt.discretization.system import System
from ddopt.formulations.base import Formulation, Start
from ddopt.formulations.model import make_model, read_state, set_duals, set_start
from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.nlp import pairs
from ddopt.nlp.external import run_external
from ddopt.nlp.ipopt import run_ipopt
from ddopt.nlp.options import Options
from ddopt.nlp.program import Program
from ddopt.nlp.registration import NAME
from ddopt.result import Stage
from ddopt.solving import presolve, selection, tuning
from ddopt.solving.journal import StoppedError
from ddopt.solving.point import Point
from ddopt.solving.presolve import Reduction
from ddopt.solving.workspace import Workspace
from ddopt.verification.checks import failed


@dataclass(eq=False)
class _Compiled:
    key: object
    system: System
    model: Any
    program: Program | None = None


def run_stage(space: Workspace, formulation: Formulation, start: Point, settings: Options) -> Point:
    """Solve from `start`. Under the presolve, grow the kept cells until none outside violates."""
    # The smoothed penalty acts at every point, so no part of the mesh is linear.
    reduce = space.settings.presolve and space.settings.strategy == "auto"
    reduce = reduce and not isinstance(formulation, Smoothed)
    if reduce and not space.whole_mesh and _missed(space, start).any():
        _cover(space, start)
    while True:
        space.journal.check_clock()
        reduction = space.reduction if reduce else None
        point = _call(space, formulation, reduction, start, settings)
        if reduction is None or not point.balanced:
            return point
        missed = _missed(space, point)
        if not missed.any() or space.journal.stages[-1].termination != "converged":
            return point
        note = f"{missed.sum()} cell(s) outside the presolved part violate, so it grows"
        space.journal.stages[-1] = replace(space.journal.stages[-1], note=note)
        _cover(space, point)


def _missed(space: Workspace, point: Point) -> Bools:
    """The cells that violate and are not kept. Before any presolve, those of the base count too."""
    cell_nodes = space.discretization.space.cell_nodes
    violating = selection.violating_cells(cell_nodes, point)
    if space.reduction is None:
        return violating | selection.violating_cells(cell_nodes, space.base)
    return violating & ~space.reduction.cells


def _cover(space: Workspace, point: Point) -> None:
    """Extend the presolved part over the point's violations, or give the presolve up."""
    space.journal.tell("presolve")
    system, cell_nodes = space.system, space.discretization.space.cell_nodes
    if space.reduction is None:
        kept = selection.endangered(system, cell_nodes, space.base, space.reach)
        kept |= selection.violating_cells(cell_nodes, point)
    else:
        space.reach *= 1.5
        kept = selection.endangered(system, cell_nodes, space.base, space.reach)
        kept |= space.reduction.cells | selection.with_neighbours(cell_nodes, _missed(space, point))
    kept = selection.compact(cell_nodes, kept, presolve.max_interface(space.factors))
    try:
        reduction = presolve.condense(system, space.factors, space.base, cell_nodes, kept)
    except np.linalg.LinAlgError:
        reduction = None
    space.reduction, space.whole_mesh = reduction, reduction is None


def _call(
    space: Workspace,
    formulation: Formulation,
    reduction: Reduction | None,
    start: Point,
    settings: Options,
) -> Point:
    space.journal.tell(f"{formulation.label}: building the model")
    compiled = _model_for(space, formulation, reduction)
    model, system = compiled.model, compiled.system
    local: Start = reduction.restrict(start) if reduction else start
    set_start(model, system, formulation, local)
    if "warm_start_init_point" in settings:
        set_duals(model, system, local)
    termination, iterations, seconds, note = _solve(space, compiled, formulation.label, settings)

    state, multiplier = read_state(model, system), formulation.multiplier(model, system)
    if multiplier is None:
        multiplier, note = np.zeros(len(system.weights)), note or "the solver gave no duals"
    if reduction:
        state, multiplier = reduction.expand(state, multiplier)
    point = space.examine(formulation, state, multiplier, formulation.label)
    if np.isfinite(point.objective):
        space.reached.append(point)
    if not (note or point.verified):
        note = f"fails the check of {', '.join(failed(point.checks))}"
    space.journal.record(
        Stage(
            *(formulation.label, space.settings.solver, termination, point.verified, iterations),
            *(seconds, len(system.weights), point.objective, note),
        )
    )
    users_limit = termination == "iteration_limit" and "max_iter" in space.settings.options
    if termination in ("interrupted", "time_limit") or users_limit:
        raise StoppedError(termination)
    return point


def _model_for(
    space: Workspace, formulation: Formulation, reduction: Reduction | None
) -> _Compiled:
    """A penalty's model is built once: continuation changes only its parameter R."""
    weighted = formulation if isinstance(formulation, Penalty | Smoothed) else None
    key = (reduction, replace(weighted, R=0.0) if weighted else formulation)
    compiled: _Compiled | None = space.compiled
    if compiled is None or compiled.key != key:
        system = reduction.system if reduction else space.system
        scales = reduction.scales(space.scales) if reduction else space.scales
        eliminate = space.settings.strategy == "auto"
        model = make_model(system, formulation, scales, eliminate_gradient=eliminate)
        compiled = _Compiled(key, system, model)
        if weighted:
            space.compiled = compiled
    if weighted:
        compiled.model.R.set_value(weighted.R)
    return compiled


def _solve(
    space: Workspace, compiled: _Compiled, label: str, settings: Options
) -> tuple[str, int | None, float, str]:
    """The termination, the iterations, the seconds in the solver, and its complaint if any."""
    model, journal, options = compiled.model, space.journal, space.settings.options
    with pairs.penalized_pairs(model, pairs.WEIGHTS[0]):
        if space.settings.solver != NAME:
            journal.tell(f"{label}: {space.settings.solver}")
            cold = {key: value for key, value in settings.items() if "warm_start" not in key}
            started = time.monotonic()
            ending, note = run_external(
                model, space.settings.solver, cold, options, journal.deadline
            )
            return ending, None, time.monotonic() - started, note
        if compiled.program is None:
            compiled.program = Program(model, [model.R] if compiled is space.compiled else [])

        def watch(iteration: int, objective: float, error: float) -> None:
            journal.tell(f"{label}: iteration {iteration}, {objective:.8g}, error {error:.0e}")

        outcome = run_ipopt(
            compiled.program,
            {**tuning.OWN, **settings},
            options,
            deadline=journal.deadline,
            watch=watch,
        )
        compiled.program.load(outcome.solution)
    return outcome.termination, outcome.iterations, outcome.seconds, ""
