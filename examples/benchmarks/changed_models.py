"""How surely `ddopt.solve(model)` solves a changed model, on noisy data with stagnation points.

Then, on twice as many problems with random linear constraints, whether the presolve and the fast
start give what the whole model gives.

Usage: python examples/benchmarks/changed_models.py [SEEDS]
"""

import collections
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


def with_random_rows(seed: int) -> pyo.ConcreteModel:
    """Up to six linear constraints on heads, gradients, fluxes, an outflow and perhaps an inflow.

    They hold at the solution for other noise, so they can be met, and some of them bind.
    """
    rng = np.random.default_rng(seed)
    n, noise = int(rng.choice([8, 16, 28])), rng.choice([0.3, 0.6, 1.0])
    mesh = ddopt.rectangle([1, 1], [n, n])
    spread = noise * rng.standard_normal((2, 2, len(mesh.cells), 2))
    flow = np.array([1.0, 0.0])
    sides = {"left": ddopt.Head(101), "right": ddopt.Head(100)}
    model, other = (
        ddopt.build(ddopt.Problem(mesh, ddopt.Field(e - flow, s + flow, 1.0), sides))
        for e, s in spread
    )
    ddopt.solve(other)
    inner = list(model.inflow)
    if seed % 3 == 0:
        model.inflow[inner[rng.integers(len(inner))]].unfix()
    model.rows = pyo.ConstraintList()
    for _ in range(rng.integers(1, 7)):
        name = rng.choice(["u", "u", "e", "s", "outflow"])
        every = inner if name == "u" else list(model.component(name))
        places = [every[i] for i in rng.integers(len(every), size=1 + 2 * rng.integers(2))]
        factors = rng.standard_normal(len(places)).tolist()
        body, there = (
            sum(a * m.component(name)[i] for a, i in zip(factors, places, strict=True))
            for m in (model, other)
        )
        is_equation = name != "outflow" and rng.random() < 0.25
        model.rows.add(body == pyo.value(there) if is_equation else body <= pyo.value(there))
    return model


def against_whole_model(seed: int) -> tuple[ddopt.Result, ddopt.Result, float]:
    """Both results, and the largest difference in a kind of dual, as a share of the largest.

    Where the head is flat, the constraints are dependent. Those cells' duals are not unique.
    """
    model = with_random_rows(seed)
    whole = model.clone()
    results = ddopt.solve(model, check=False), ddopt.solve(whole, presolve=False, check=False)
    ddopt.extract(model, check=results[0].status == "solved")
    slopes = np.linalg.norm(results[0].e, axis=1)
    is_flat = slopes < 1e-6 * slopes.max()
    differences = []
    for name in ("rows", "balance", "compatibility", "second_law"):
        ours, theirs = (
            np.array([m.dual[row] for row in m.component(name).values()]) for m in (model, whole)
        )
        size = max(np.abs(theirs).max(), 1e-3 / len(model.points))
        if name in ("compatibility", "second_law"):
            points = [np.ravel(index)[0] for index in model.component(name)]
            ours = np.where(is_flat[points], theirs, ours)
        differences.append(np.abs(ours - theirs).max() / size)
    return *results, max(differences)


def random_rows(seeds: int) -> None:
    counts = collections.Counter()
    for seed in range(seeds):
        ours, whole, duals = against_whole_model(seed)
        excess = (ours.objective - whole.objective) / whole.objective
        outcome = "the same" if abs(excess) < 1e-8 else "better" if excess < 0 else "worse"
        bounds = [each.lower_bound for each in (ours, whole) if each.lower_bound is not None]
        least = min(each.objective for each in (ours, whole) if each.status == "solved")
        found = {
            "verified": ours.status == "solved",
            "the whole model verified": whole.status == "solved",
            "proved": ours.globally_optimal,
            outcome: True,
            "the same, with duals within 0.1%": outcome == "the same" and duals < 1e-3,
            "a bound above an objective": max(bounds, default=0) > least * (1 + 1e-8),
            "needed the whole model": any("Neither" in note for note in ours.notes),
        }
        counts.update({name: int(value) for name, value in found.items()})
        if outcome == "worse" or (outcome == "the same" and duals >= 1e-3):
            print(f"seed {seed}: objective {excess:+.1e}, duals {duals:.1e}", flush=True)
    print(f"random rows, of {seeds}:", ", ".join(f"{name} {n}" for name, n in counts.items()))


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
    random_rows(2 * seeds)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
