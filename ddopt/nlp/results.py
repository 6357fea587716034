"""Write IPOPT's outcome to the model, and report it as Pyomo's `SolverResults`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from ddopt.arrays import Floats
from ddopt.nlp.compiled import Compiled, PrimalDualPoint
from ddopt.nlp.components import is_kernel, write_suffix
from ddopt.nlp.ipopt import IpoptOutcome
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


def report(program: Compiled, outcome: IpoptOutcome, *, load_solution: bool) -> Any:
    """Pyomo's `SolverResults`. Unless IPOPT failed, the point is loaded or is left in them."""
    status, condition = _REPORTS.get(outcome.termination, _FAILURE)
    results, model = SolverResults(), program.model
    results.solver.name = NAME
    results.solver.status, results.solver.termination_condition = status, condition
    results.solver.message = f"IPOPT: {outcome.termination.replace('_', ' ')}"
    results.solver.iterations, results.solver.time = outcome.iterations, outcome.seconds
    results.problem.name = model.name
    results.problem.number_of_variables = len(program.variables)
    results.problem.number_of_constraints = len(_active_constraints(model))
    results.problem.number_of_objectives = int(program.objective is not None)
    results.problem.sense = pyo.minimize if program.sign > 0 else pyo.maximize
    if outcome.termination == "invalid_number":
        results.solver.message += _undefined_function_message(program)
    if status == SolverStatus.error:
        return results
    if load_solution and not (is_kernel(model) or hasattr(model, "solutions")):  # a block
        load(program, outcome.solution)
        return results
    solution, results._smap = _pyomo_solution(program, outcome)
    solution.status = SolutionStatus.optimal if status == SolverStatus.ok else SolutionStatus.other
    results.solution.insert(solution)
    if is_kernel(model):
        solution.symbol_map = results._smap
    if load_solution:
        # Pyomo marks the unused variables as stale, but fills only the outermost suffixes.
        if is_kernel(model):
            model.load_solution(solution)
        else:
            model.solutions.load_from(results)
        results.solution.clear()
        _write_multipliers(program, outcome.solution)
    return results


def load(program: Compiled, point: PrimalDualPoint) -> None:
    """As `Compiled.load`, but also after `penalized_pairs` has removed its constraints."""
    program.move_to(point.x)
    _write_multipliers(program, point)


def _write_multipliers(program: Compiled, point: PrimalDualPoint) -> None:
    for name, (components, values) in _multipliers(program, point).items():
        write_suffix(program.model, name, components, values)


def _multipliers(program: Compiled, point: PrimalDualPoint) -> dict[str, tuple[list[Any], Floats]]:
    """`Compiled.multipliers`, without the duals of constraints that the model no longer has."""
    own = set(map(id, _active_constraints(program.model)))
    kept = [i for i, constraint in enumerate(program.constraints) if id(constraint) in own]
    duals = [program.constraints[i] for i in kept], point.duals[kept]
    return program.multipliers(point) | {"dual": duals}


def _active_constraints(model: Any) -> list[Any]:
    return list(model.component_data_objects(pyo.Constraint, active=True))


def _undefined_function_message(program: Compiled) -> str:
    """A sentence that names the first function that is not finite at the start, if any."""
    functions, x = program.functions, program.current()
    undefined = ~np.isfinite(functions.values(x))
    undefined[functions.jacobian_pattern.rows[~np.isfinite(functions.jacobian(x))]] = True
    if not undefined.any():
        return ""
    name = program.name_of(int(undefined.argmax()))
    return (
        f". '{name}' or its derivative is undefined at the start. Give its variables other values"
    )


def _pyomo_solution(program: Compiled, outcome: IpoptOutcome) -> tuple[Any, Any]:
    """The form that `model.solutions.load_from` reads, and its map of symbols."""
    symbols, solution = pyo.SymbolMap(), Solution()
    solution._cuid = False
    entries: dict[int, dict[str, float]] = {}
    for table, components in (
        (solution.variable, program.variables),
        (solution.constraint, _active_constraints(program.model)),
    ):
        for component in components:
            label = f"s{len(entries)}"
            symbols.addSymbol(component, label)
            table[label] = entries[id(component)] = {}
    for variable, number in zip(program.variables, outcome.solution.x.tolist(), strict=True):
        entries[id(variable)]["Value"] = number
    for name, (components, values) in _multipliers(program, outcome.solution).items():
        if not hasattr(program.model, name):
            continue
        for component, number in zip(components, values.tolist(), strict=True):
            entries[id(component)]["Dual" if name == "dual" else name] = number
    return solution, symbols
