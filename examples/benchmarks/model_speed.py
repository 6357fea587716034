"""What a modeller's changes cost, as ratios of processor time. `speed.py models` runs this."""

import gc
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from cases import CASES

import ddopt

PLACE = (0.25, 0.25)

# The options of a warm start by hand: from the last point and its duals, with a small barrier.
# A solve that needs more iterations than these has lost its start, and is counted as failed.
BY_HAND = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
    "mu_init": 1e-6,
    "max_iter": 100,
}

TIME_OF_BUILD = """
import sys, time, ddopt
problem = ddopt.load(sys.argv[1])
ddopt.build(ddopt.load(sys.argv[1], n=4))
started = time.process_time()
ddopt.build(problem)
print(time.process_time() - started)
"""


def unchanged(model: pyo.ConcreteModel, problem: ddopt.Problem) -> None:
    pass


def one_binding_row(model: pyo.ConcreteModel, problem: ddopt.Problem) -> None:
    model.limit = pyo.Param(initialize=0.4, mutable=True)
    model.cap = pyo.Constraint(expr=model.u[problem.mesh.nearest_node(PLACE)] <= model.limit)


def a_bound_on_every_head(model: pyo.ConcreteModel, problem: ddopt.Problem) -> None:
    model.u.setub(0.9)


def a_freed_rate(model: pyo.ConcreteModel, problem: ddopt.Problem) -> None:
    model.rate["well"].unfix()


def build_and_solve(problem: ddopt.Problem, change) -> tuple[float, ddopt.Result]:
    gc.collect()
    started = time.process_time()
    model = ddopt.build(problem)
    change(model, problem)
    result = ddopt.solve(model)
    return time.process_time() - started, result


def changes(problem: ddopt.Problem, repeats: int) -> None:
    problem = replace(problem, wells={"well": ddopt.Well(PLACE, rate=0.0)})
    kinds = [unchanged, one_binding_row, a_bound_on_every_head, a_freed_rate]
    rounds = [[build_and_solve(problem, change) for change in kinds] for _ in range(repeats)]
    seconds = np.median([[taken for taken, _ in runs] for runs in rounds], axis=0)
    for change, taken, (_, result) in zip(kinds, seconds, rounds[0], strict=True):
        proof = "proved" if result.globally_optimal else f"gap {result.gap:.1e}"
        print(
            f"    {change.__name__.replace('_', ' '):22}{taken:6.2f} s, {taken / seconds[0]:.2f}"
            f" times, {result.objective:.11g}, {proof}",
            flush=True,
        )


def twenty_solves(problem: ddopt.Problem) -> None:
    """Over a limit on a head. By hand, the first solve is ddopt's too, and no point is checked."""
    seconds, objectives, solver = [], [], pyo.SolverFactory("ddopt_ipopt")
    for by_hand in (False, True):
        model = ddopt.build(problem)
        one_binding_row(model, problem)
        found, started = [], time.process_time()
        for limit in np.linspace(0.45, 0.35, 20):
            model.limit = limit
            if by_hand and found:
                converged = pyo.check_optimal_termination(solver.solve(model, options=BY_HAND))
                found.append(pyo.value(model.objective) if converged else np.nan)
            else:
                found.append(ddopt.solve(model).objective)
        seconds.append(time.process_time() - started)
        objectives.append(np.array(found))
    print(
        f"    twenty solves         {seconds[0]:6.2f} s, {seconds[0] / seconds[1]:.2f} times those"
        f" by hand, of which {np.isnan(objectives[1]).sum()} failed; objectives at most"
        f" {np.nanmax(objectives[0] / objectives[1] - 1):.1e} higher",
        flush=True,
    )


def build_against(other: str, path: Path, repeats: int) -> None:
    def seconds(python: str, *flags: str) -> float:
        command = [python, *flags, "-c", TIME_OF_BUILD, path]
        return float(subprocess.check_output(command, cwd=path.parent))

    rounds = [(seconds(sys.executable), seconds(other, "-I")) for _ in range(repeats)]
    ours, theirs = np.median(rounds, axis=0)
    print(f"  build: {ours:.2f} s against {theirs:.2f} s, {theirs / ours:.2f} times as fast")


def models(folder: Path, other: str | None, repeats: int) -> None:
    if other:
        build_against(other, CASES["tau0.5"].write(folder), repeats)
    for name in ("tau0.5", "noise"):
        for n, measure in ((100, lambda p: changes(p, repeats)), (40, twenty_solves)):
            case = replace(CASES[name], parameters=CASES[name].parameters | {"n": n})
            print(f"  {name}, n = {n}", flush=True)
            measure(ddopt.load(case.write(folder), **case.parameters))
