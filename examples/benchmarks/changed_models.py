"""How surely `ddopt.solve(model)` solves a changed model, on noisy data with stagnation points.

Usage: python examples/benchmarks/changed_models.py [SEEDS]
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import ddopt

PAPER = Path(__file__).resolve().parents[1] / "paper" / "case.toml"
BOREHOLES = [(0.25, 0.25), (0.75, 0.25), (0.5, 0.5), (0.25, 0.75), (0.75, 0.75)]


def noisy_problem(seed: int, n: int = 24) -> ddopt.Problem:
    """The paper's flow, which stagnates at its centre and corners, plus noise of its own size."""
    clean = ddopt.load(PAPER, n=n, tau=0)
    system = ddopt.discrete_system(clean)
    pair = np.array([system.data_e, system.data_s])
    e, s = pair + pair.std() * np.random.default_rng(seed).standard_normal(pair.shape)
    return replace(clean, data=ddopt.Field(e, s, 1.0))


def with_satisfied_rows(problem: ddopt.Problem, plain: ddopt.Result) -> pyo.ConcreteModel:
    """Five heads, each to within 0.01 of what the plain solution has there."""
    model, nodes = ddopt.build(problem), [problem.mesh.nearest_node(at) for at in BOREHOLES]
    model.measured = pyo.Constraint(
        nodes, rule=lambda m, i: pyo.inequality(plain.u[i] - 0.01, m.u[i], plain.u[i] + 0.01)
    )
    return model


def with_binding_bounds(problem: ddopt.Problem, plain: ddopt.Result) -> pyo.ConcreteModel:
    model = ddopt.build(problem)
    model.u.setub(0.8 * plain.u.max())
    return model


def with_unknown_rate(problem: ddopt.Problem, plain: ddopt.Result) -> pyo.ConcreteModel:
    model, well = ddopt.build(problem), problem.mesh.nearest_node((0.3, 0.5))
    model.inflow[well].unfix()
    model.drawdown = pyo.Constraint(expr=model.u[well] == plain.u[well] - 0.2)
    return model


def with_another_objective(problem: ddopt.Problem, plain: ddopt.Result) -> pyo.ConcreteModel:
    """The least outflow on the right that the data support, to 2% of their squared distance."""
    model = ddopt.build(problem)
    model.supported = pyo.Constraint(expr=model.distance_squared <= 1.02 * plain.objective)
    model.objective.set_value(model.outflow["right"])
    return model


CHANGES = [with_satisfied_rows, with_binding_bounds, with_unknown_rate, with_another_objective]


def main(seeds: int = 50) -> None:
    verified, excesses = dict.fromkeys(CHANGES, 0), []
    for seed in range(seeds):
        plain = ddopt.solve(problem := noisy_problem(seed))
        for change in CHANGES:
            result = ddopt.solve(change(problem, plain), check=False)
            verified[change] += result.status == "solved"
            if result.status != "solved":
                print(f"seed {seed}, {change.__name__}: {result.message}", flush=True)
            elif change is with_satisfied_rows:
                excesses.append((result.objective - plain.objective) / plain.constraint_cost)
    for change, count in verified.items():
        print(f"{change.__name__.replace('_', ' ')}: {count} of {seeds} verified")
    within = sum(excess <= 0.005 for excess in excesses)
    print(f"satisfied rows: {within} of {seeds} within 0.5% of the constraint's cost;", end=" ")
    print(f"the worst is {max(excesses):.2%} above the plain solution")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
