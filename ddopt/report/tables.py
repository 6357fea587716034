"""The tables of a result and of a comparison."""

from __future__ import annotations

from collections.abc import Mapping

from ddopt.report.content import Table, number, percent
from ddopt.report.findings import labels, runs_table
from ddopt.result import Result
from ddopt.studies.compare import Comparison


def result_table(result: Result) -> Table:
    worst = max(result.checks, key=lambda n: result.checks[n].value / result.checks[n].tolerance)
    passed = sum(check.passed for check in result.checks.values())
    rows = [
        ["status", result.status],
        *([["at the last time, t", number(result.time, 9)]] if result.series else []),
        ["point from", result.program],
        ["objective", number(result.objective, 11)],
        ["squared distance", number(result.distance_squared, 11)],
        ["constraint's cost", number(result.constraint_cost)],
        ["violating cells", f"{result.violating_cells:,} of {len(result.mesh.cells):,}"],
        ["violating cells of the data", f"{result.violating_data_cells:,}"],
        ["largest e·s", f"{result.max_violation:.3g} (tolerance {result.violation_tolerance:.3g})"],
        *[["∫(e·s)₊ between points", number(result.violation_between_points)]]
        * bool(result.degree),
        *([f"relative error of {name}", number(e, 4)] for name, e in result.error.items()),
        *_observed_rows(result),
        *([f"outflow through {name}", number(q, 7)] for name, q in result.boundary_flux.items()),
        *([f"head at {name}", number(head, 7)] for name, head in result.probes.items()),
        *([f"head in well {name}", number(head, 7)] for name, head in result.well_heads.items()),
        [
            "checks",
            f"{passed} of {len(result.checks)} pass; {worst} is worst, at"
            f" {result.checks[worst].value:.0e}",
        ],
        [
            "work",
            f"{result.iterations} iterations, {result.seconds:.2f} s",
        ],
    ]
    return Table([result.name, result.formulation.label], rows)


def _observed_rows(result: Result) -> list[list[str]]:
    if result.unobserved_share is None:
        return []
    return [
        ["weight of the observations", number(result.observed_weight)],
        *(
            [f"misfit of {r.component} in {r.name}", f"{r.root_mean_square:.2f} errors"]
            for r in result.observed
        ),
        ["far from any observation", f"{percent(result.unobserved_share)} of the domain"],
    ]


def comparison_table(comparison: Comparison, *, narrow: bool = False) -> Table:
    """A `narrow` one, for a terminal, lacks the squared distance and has shorter verdicts."""
    if comparison.problem.time:
        return runs_table(labels(comparison))
    columns = {
        "formulation": list(labels(comparison).values()),
        "objective": [number(result.objective, 10) for result in comparison],
        "squared distance": [number(result.distance_squared, 10) for result in comparison],
        "violating cells": [f"{result.violating_cells:,}" for result in comparison],
        "∫(e·s)₊": [number(result.violation_integral) for result in comparison],
        "distance to hard": [number(distance) for distance in comparison.distances_to_hard],
        "optimum": [_verdict(result) for result in comparison],
    }
    if narrow:
        del columns["squared distance"]
        columns["optimum"] = [verdict.removesuffix(" global") for verdict in columns["optimum"]]
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def distance_table(comparison: Comparison) -> Table:
    names = [f"{i}  {label}" for i, label in enumerate(labels(comparison).values(), start=1)]
    rows = [
        [name, *map(number, row[:i]), *[""] * (len(row) - 1 - i)]
        for i, (name, row) in enumerate(zip(names, comparison.distances(), strict=True))
    ]
    return Table(["distance from", *map(str, range(1, len(names)))], rows)


def _verdict(result: Result) -> str:
    if result.status != "solved":
        return result.status.replace("_", " ").upper()
    return "proved global" if result.globally_optimal else "not proved"


def budget_table(results: Mapping[str, Result]) -> Table:
    """A column for each result by its heading, and a row for each term that carries water."""
    budgets = [result.budget for result in results.values()]
    rows = [
        [_term_name(term), *(number(budget.get(term, 0.0), 7) for budget in budgets)]
        for term in dict.fromkeys(term for budget in budgets for term in budget)
        if "." in term or any(budget.get(term) for budget in budgets)
    ]
    total = ["sum", *(number(sum(budget.values()), 1) for budget in budgets)]
    return Table(["water budget: inflow from", *results], [*rows, total])


def has_budget(result: Result) -> bool:
    """Whether the budget says more than the outflows through the boundaries do."""
    return any(inflow for term, inflow in result.budget.items() if not term.startswith("boundary."))


def _term_name(term: str) -> str:
    kind, _, name = term.partition(".")
    return f"{'well' if kind == 'wells' else kind} {name}".strip()
