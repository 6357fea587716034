"""An outcome as Pyomo's `SolverResults`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from ddopt.nlp import suffixes
from ddopt.nlp.ipopt import Outcome
from ddopt.nlp.program import Program
from ddopt.nlp.registration import NAME

# As Pyomo reports the same endings of the `ipopt` executable, but for "acceptable": a point that
# met only IPOPT's looser tolerances is feasible, and is not called optimal.
_REPORTS = {
    "converged": (SolverStatus.ok, Condition.optimal),
    "acceptable": (SolverStatus.warning, Condition.feasible),
    "feasible_point": (SolverStatus.warning, Condition.feasible),
    "infeasible": (SolverStatus.warning, Condition.infeasible),
    "diverging": (SolverStatus.warning, Condition.unbounded),
    "small_step": (SolverStatus.warning, Condition.minStepLength),
    "iteration_limit": (SolverStatus.warning, Condition.maxIterations),
    "time_limit": (SolverStatus.warning, Condition.maxTimeLimit),
    "not_complementary": (SolverStatus.warning, Condition.other),
    "too_few_degrees_of_freedom": (SolverStatus.error, Condition.invalidProblem),
    "invalid_problem": (SolverStatus.error, Condition.invalidProblem),
}
_FAILURE = (SolverStatus.error, Condition.internalSolverError)


def report(program: Program, outcome: Outcome, *, load: bool) -> Any:
    status, condition = _REPORTS.get(outcome.termination, _FAILURE)
    results, model = SolverResults(), program.model
    results.solver.name = NAME
    results.solver.status, results.solver.termination_condition = status, condition
    results.solver.message = f"IPOPT: {outcome.termination.replace('_', ' ')}"
    results.solver.iterations, results.solver.time = outcome.iterations, outcome.seconds
    results.problem.name = model.name
    results.problem.number_of_variables = len(program.variables)
    results.problem.number_of_constraints = len(program.rows)
    results.problem.number_of_objectives = int(program.objective is not None)
    results.problem.sense = pyo.minimize if program.sign > 0 else pyo.maximize
    if outcome.termination == "invalid_number":
        results.solver.message += _undefined_row(program)
    if status == SolverStatus.error:
        return results
    if load and not hasattr(model, "solutions"):  # a block
        program.load(outcome.solution)
        return results
    solution, results._smap = _solution(program, outcome)
    known = results._smap.byObject
    solution.status = SolutionStatus.optimal if status == SolverStatus.ok else SolutionStatus.other
    results.solution.insert(solution)
    if load:
        model.solutions.load_from(results)
        results.solution.clear()
        # Pyomo fills the suffixes of the outermost block only.
        for name, (components, values) in program.multipliers(outcome.solution).items():
            kept = [i for i, part in enumerate(components) if id(part) in known]
            suffixes.write(model, name, [components[i] for i in kept], values[kept])
    return results


def _undefined_row(program: Program) -> str:
    functions, x = program.functions, program.current()
    undefined = ~np.isfinite(functions.values(x))
    undefined[functions.jacobian_pattern.rows[~np.isfinite(functions.jacobian(x))]] = True
    if not undefined.any():
        return ""
    name = program.name_of(int(undefined.argmax()))
    return (
        f". '{name}' or its derivative is undefined at the start. Give its variables other values"
    )


def _solution(program: Program, outcome: Outcome) -> tuple[Any, Any]:
    """The form that `model.solutions.load_from` reads, and its map of symbols."""
    symbols, solution = pyo.SymbolMap(), Solution()
    solution._cuid = False
    entries: dict[int, dict[str, float]] = {}
    for table, components in (
        (solution.variable, program.variables),
        # Without the rows that stood in for complementarity pairs, and are gone again.
        (solution.constraint, program.model.component_data_objects(pyo.Constraint, active=True)),
    ):
        for component in components:
            symbols.addSymbol(component, label := f"s{len(entries)}")
            table[label] = entries[id(component)] = {}
    for variable, number in zip(program.variables, outcome.solution.x.tolist(), strict=True):
        entries[id(variable)]["Value"] = number
    for name, (components, values) in program.multipliers(outcome.solution).items():
        if program.model.component(name) is None:
            continue
        for component, number in zip(components, values.tolist(), strict=True):
            entries.get(id(component), {})["Dual" if name == "dual" else name] = number
    return solution, symbols
