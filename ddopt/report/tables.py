"""The tables of a result and of a comparison, for the terminal, a notebook and the page."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ddopt.report.content import TextTable, number, percent
from ddopt.report.findings import by_step, energy_rises, has_whole_cells, labels, over_time
from ddopt.result import Result, readings_of
from ddopt.studies.compare import Comparison


def result_tables(result: Result) -> list[TextTable]:
    """The result's main numbers, and its water budget if that says more."""
    tables = [_result_table(result)]
    if has_budget(result):
        tables.append(budget_table({result.formulation.label: result}))
    return tables


def _result_table(result: Result) -> TextTable:
    rows = [["status", result.status]]
    if result.series:
        rows.append(["at the last time, t", number(result.time, 9)])
    rows += [
        ["point from", result.program],
        ["objective", number(result.objective, 11)],
        ["squared distance", number(result.distance_squared, 11)],
        ["constraint's cost", number(result.constraint_cost)],
        ["violating cells", f"{result.violating_cells:,} of {len(result.mesh.cells):,}"],
        ["violating cells of the data", f"{result.violating_data_cells:,}"],
        ["largest e·s", f"{result.max_violation:.3g} (tolerance {result.violation_tolerance:.3g})"],
    ]
    if result.degree:
        rows += [
            ["violating cells between points", f"{result.violating_cells_between_points:,}"],
            ["∫(e·s)₊ between points", number(result.violation_between_points)],
        ]
    if result.flat_cells:
        rows.append(["cells that the law flattens", f"{result.flat_cells:,}"])
    rows += [[f"relative error of {name}", number(e, 4)] for name, e in result.error.items()]
    # In time, the weight and the gaps are the last step's alone, and the misfits those of all.
    if result.observed_weight is not None and not result.series:
        rows.append(["weight of the observations", number(result.observed_weight)])
    over_steps = ", over all steps" if result.series else ""
    rows += [
        [f"misfit of {r.component} in {r.name}", f"{r.root_mean_square:.2f} errors{over_steps}"]
        for r in readings_of(result)
    ]
    if result.unobserved_share is not None and not result.series:
        share = percent(result.unobserved_share)
        rows.append(["far from any observation", f"{share} of the domain"])
    rows += [[f"outflow through {name}", number(q, 7)] for name, q in result.boundary_flux.items()]
    rows += [[f"head at {name}", number(head, 7)] for name, head in result.probes.items()]
    rows += [[f"head in well {name}", number(head, 7)] for name, head in result.well_heads.items()]
    rows.append(["checks", _checks_text(result)])
    rows.append(["work", f"{result.iterations} iterations, {result.seconds:.2f} s"])
    return TextTable([result.name, result.formulation.label], rows)


def verdict_tables(result: Result) -> list[TextTable]:
    """For an outside solver's point: its figures, and then each check with its tolerance."""
    bound = result.lower_bound
    figures = [
        ["status", "verified" if result.status == "solved" else "not verified"],
        ["point from", result.program],
        ["objective", number(result.objective, 11)],
        ["lower bound", number(bound, 11)],
        ["objective less the bound", number(None if bound is None else result.objective - bound)],
        ["violating cells", f"{result.violating_cells:,} of {len(result.mesh.cells):,}"],
        ["largest e·s", f"{result.max_violation:.3g} (tolerance {result.violation_tolerance:.3g})"],
    ]
    if result.series:
        figures.insert(2, ["figures of the step at t", number(result.time, 9)])
    checks = [
        [name, f"{check.value:.1e}", f"{check.tolerance:.0e}", "yes" if check.passed else "NO"]
        for name, check in result.checks.items()
    ]
    return [
        TextTable([result.name, result.formulation.label], figures),
        TextTable(["check", "relative residual", "at most", "passes"], checks),
    ]


def _checks_text(result: Result) -> str:
    checks = result.checks
    worst = max(checks, key=lambda name: checks[name].value / checks[name].tolerance)
    passed = sum(check.passed for check in checks.values())
    return f"{passed} of {len(checks)} pass; {worst} is worst, at {checks[worst].value:.0e}"


def comparison_table(comparison: Comparison, *, narrow: bool = False) -> TextTable:
    """A row for each formulation. A `narrow` table, for a terminal, lacks the squared distance.

    For k ≥ 1 the violation is that over whole cells. A wide table adds the one at the points.
    """
    columns = {"formulation": list(labels(comparison).values())}
    if comparison.problem.time:
        columns |= _transient_columns(comparison)
    else:
        columns |= _steady_columns(comparison, narrow=narrow)
    return TextTable(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _steady_columns(comparison: Comparison, *, narrow: bool) -> dict[str, list[str]]:
    at_points = [f"{result.violating_cells:,}" for result in comparison]
    integrals = [number(result.violation_integral) for result in comparison]
    violation = {"violating cells": at_points, "∫(e·s)₊": integrals}
    if comparison.problem.degree:
        violation = {
            "violating cells": [f"{r.violating_cells_between_points:,}" for r in comparison],
            "∫(e·s)₊": [number(result.violation_between_points) for result in comparison],
        }
        if not narrow:
            violation |= {"violating at the points": at_points, "∫(e·s)₊ at the points": integrals}
    columns = {
        "objective": [number(result.objective, 10) for result in comparison],
        "squared distance": [number(result.distance_squared, 10) for result in comparison],
        **violation,
        "distance to hard": [number(distance) for distance in comparison.distances_to_hard],
        "optimum": [_optimum_text(result) for result in comparison],
    }
    if narrow:
        del columns["squared distance"]
        columns["optimum"] = [text.removesuffix(" global") for text in columns["optimum"]]
    return columns


def _transient_columns(comparison: Comparison) -> dict[str, list[str]]:
    def steps_with(column: str) -> list[str]:
        return [f"{np.count_nonzero(by_step(result, column)):,}" for result in comparison]

    violation = {"violating steps": steps_with("violating_cells")}
    if has_whole_cells(comparison):
        violation = {
            "violating steps": steps_with("violating_cells_between_points"),
            "∫∫(e·s)₊ dt": [number(over_time(r, "violation_between_points")) for r in comparison],
            "violating at the points": steps_with("violating_cells"),
        }
    return {
        "status": [_status_text(result) for result in comparison],
        "∫d² dt": [number(over_time(result, "distance_squared"), 7) for result in comparison],
        **violation,
        "energy rises": [f"{energy_rises(result):,}" for result in comparison],
        "proved steps": steps_with("globally_optimal"),
    }


def _status_text(result: Result) -> str:
    """A failure is in capitals, to stand out."""
    return "solved" if result.status == "solved" else result.status.replace("_", " ").upper()


def _optimum_text(result: Result) -> str:
    if result.status != "solved":
        return _status_text(result)
    return "proved global" if result.globally_optimal else "not proved"


def exact_error_tables(comparison: Comparison) -> list[TextTable]:
    """The errors of the data and of each solution: one table, or none without an exact solution."""
    free = comparison.unconstrained
    if not free.error:
        return []
    errors = [("data", free.data_error)] if free.data_error else []
    times_differ = len({result.time for result in comparison}) > 1
    errors += [
        (f"{label}, at t = {result.time:.6g}" if times_differ else label, result.error)
        for result, label in labels(comparison).items()
    ]
    rows = [
        [label, *(number(error.get(field), 7) for field in free.error)] for label, error in errors
    ]
    return [TextTable(["relative L² error", *free.error], rows)]


def has_budget(result: Result) -> bool:
    """Whether the water budget says more than the outflows through the boundaries do."""
    return any(inflow for term, inflow in result.budget.items() if not term.startswith("boundary."))


def budget_table(results: Mapping[str, Result]) -> TextTable:
    """The water budgets side by side, from results by their headings.

    Each named term, such as "wells.P1", has a row. The others have one only if they carry water.
    """
    budgets = [result.budget for result in results.values()]
    rows = [
        [_term_name(term), *(number(budget.get(term, 0.0), 7) for budget in budgets)]
        for term in dict.fromkeys(term for budget in budgets for term in budget)
        if "." in term or any(budget.get(term) for budget in budgets)
    ]
    total = ["sum", *(number(sum(budget.values()), 1) for budget in budgets)]
    return TextTable(["water budget: inflow from", *results], [*rows, total])


def _term_name(term: str) -> str:
    kind, _, name = term.partition(".")
    return f"{'well' if kind == 'wells' else kind} {name}".strip()
