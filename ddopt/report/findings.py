"""What a result or a comparison shows, in sentences and in a table."""

from __future__ import annotations

from dataclasses import dataclass

from ddopt.result import Record
from ddopt.studies.compare import Lineup


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[list[str]]


def number(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:.{digits}g}"


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def short_label(result: Record) -> str:
    """The formulation with R to four digits and without ε, which a comparison holds fixed."""
    weight = getattr(result.formulation, "R", None)
    return result.formulation.name + ("" if weight is None else f", R = {weight:.4g}")


def optimality(result: Record) -> str:
    if result.globally_optimal:
        return f"The global optimum is proved: the lower bound is {result.lower_bound:.10g}."
    if result.lower_bound is None or result.gap is None:
        if result.outside_data_share is not None:
            return "No global optimum is claimed: another assignment of the rows may be nearer."
        return "No lower bound is known."
    if result.status != "solved":
        return f"The optimum is at least {result.lower_bound:.10g}."
    shares = f"{percent(result.gap / result.objective)} of the objective"
    if (cost := result.constraint_cost) and cost > 0:
        shares += f" and {percent(result.gap / cost)} of the constraint's cost"
    return (
        f"The point is stationary, but not proved to be the global optimum. That is at least"
        f" {result.lower_bound:.10g}: a gap of {shares}."
    )


def exactness(result: Record) -> str:
    below = result.inexact_penalty
    if result.exact_penalty == 0:
        return "No penalty is needed: the unconstrained solution is admissible."
    if result.exact_penalty is not None:
        lower = "" if below is None else f" At R = {below:.4g} it is not."
        return f"The penalty is exact from R = {result.exact_penalty:.4g} on.{lower}"
    return "" if below is None else f"No exact penalty was found, up to R = {below:.4g}."


def findings(comparison: Lineup[Record]) -> list[str]:
    free, hard = comparison.unconstrained, comparison.hard
    cells = len(hard.mesh.cells)

    def count(violating: int, whole: int = cells) -> str:
        return f"{violating:,} ({percent(violating / whole)})" if violating else "none"

    sentences = [
        f"Not solved: {short_label(result)}. {result.message}"
        for result in comparison
        if result.status != "solved"
    ]
    in_data = f"the data break the second law in {count(free.violating_data_cells)}"
    if measured := comparison.problem.measured():
        rows = sum(len(data.gradient) for data in measured)
        bad = sum(int(((e * s).sum(axis=1) > 0).sum()) for e, s in (d.pairs for d in measured))
        sentences.append(f"Of {rows:,} measured rows, {count(bad, rows)} break the second law.")
        in_data = f"{count(free.violating_data_cells)} are assigned such a row"
    sentences.append(
        f"Of {cells:,} cells, {in_data}. The unconstrained solution breaks the law in"
        f" {count(free.violating_cells)}."
    )
    if hard.status == "solved" and free.violating_cells:
        cost = hard.objective - free.objective
        sentences.append(
            f"Enforcing the law raises the squared distance to the data from {free.objective:.10g}"
            f" to {hard.objective:.10g}. That costs {cost:.3g}, or {percent(cost / hard.objective)}"
            " of the total."
        )
    if hard.degree and hard.violation_between_points:
        sentences.append(
            f"With degree {hard.degree} the law holds at the material points. Between them the hard"
            f" solution has ∫(e·s)₊ = {hard.violation_between_points:.3g}, against"
            f" {free.violation_between_points:.3g} without the law."
        )
    return [*sentences, *filter(None, [exactness(hard), optimality(hard)])]


def comparison_table(comparison: Lineup[Record]) -> Table:
    headings = ["formulation", "objective", "squared distance", "violating cells", "∫(e·s)₊"]
    return Table(
        [*headings, "distance to hard", "optimum"],
        [
            [
                short_label(result),
                number(result.objective, 10),
                number(result.distance_squared, 10),
                f"{result.violating_cells:,}",
                number(result.violation_integral),
                number(result.distance_to(comparison.hard)),
                _verdict(result),
            ]
            for result in comparison
        ],
    )


def distance_table(comparison: Lineup[Record]) -> Table:
    labels = [f"{i}  {short_label(result)}" for i, result in enumerate(comparison, start=1)]
    rows = [
        [name, *map(number, row[:i]), *[""] * (len(row) - 1 - i)]
        for i, (name, row) in enumerate(zip(labels, comparison.distances(), strict=True))
    ]
    return Table(["distance from", *map(str, range(1, len(labels)))], rows)


def result_table(result: Record) -> Table:
    worst = max(result.checks, key=lambda n: result.checks[n].value / result.checks[n].tolerance)
    passed = sum(check.passed for check in result.checks.values())
    rows = [
        ["status", result.status],
        ["point from", result.program],
        ["objective", number(result.objective, 11)],
        ["squared distance", number(result.distance_squared, 11)],
        ["constraint's cost", number(result.constraint_cost)],
        ["violating cells", f"{result.violating_cells:,} of {len(result.mesh.cells):,}"],
        ["violating cells of the data", f"{result.violating_data_cells:,}"],
        ["largest e·s", f"{result.max_violation:.3g} (tolerance {result.violation_tolerance:.3g})"],
        *[["∫(e·s)₊ between points", number(result.violation_between_points)]]
        * bool(result.degree),
        *([f"outflow through {name}", number(q, 7)] for name, q in result.boundary_flux.items()),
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


def _verdict(result: Record) -> str:
    if result.status != "solved":
        return result.status.replace("_", " ").upper()
    return "proved global" if result.globally_optimal else "not proved"
