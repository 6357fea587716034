"""What a result or a comparison shows, in sentences."""

from __future__ import annotations

from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.report import runs
from ddopt.report.content import percent
from ddopt.report.nearest import nearest_sentences
from ddopt.result import Record
from ddopt.studies.compare import Lineup


def labels(comparison: Lineup[Record]) -> dict[Record, str]:
    """Each result's formulation. A penalty has R to four digits, and ε only if that varies."""
    kinds = [result.formulation for result in comparison]
    one_epsilon = len({kind.epsilon for kind in kinds if type(kind) is Smoothed}) == 1
    return {
        result: f"{kind.name}, R = {kind.limit:.4g}"
        if type(kind) is Penalty or (type(kind) is Smoothed and one_epsilon)
        else kind.label
        for result, kind in zip(comparison, kinds, strict=True)
    }


def optimality(result: Record) -> str:
    if result.series:
        return runs.proof(result)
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
        f"Not solved: {label}. {result.message}"
        for result, label in labels(comparison).items()
        if result.status != "solved"
    ]
    if len(ends := {result.time or 0.0 for result in comparison}) > 1:
        return [
            *sentences,
            f"The runs end at different times, from t = {min(ends):.6g} to {max(ends):.6g}, so"
            " their figures and maps do not compare. A time limit is for all of them together.",
        ]
    if hard.series:
        return [
            *sentences,
            *runs.run_findings(free, hard),
            *filter(None, [exactness(hard), optimality(hard)]),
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
    if hard.observed_misfit is not None:
        sentences.append(
            f"The hard solution misses the observations by {hard.observed_misfit:.2f} errors in the"
            f" root mean square, and {percent(hard.unobserved_share or 0)} of the domain is far"
            " from any."
        )
    if hard.degree and hard.violation_between_points:
        sentences.append(
            f"With degree {hard.degree} the law holds at the material points. Between them the hard"
            f" solution has ∫(e·s)₊ = {hard.violation_between_points:.3g}, against"
            f" {free.violation_between_points:.3g} without the law."
        )
    sentences += filter(None, [exactness(hard), optimality(hard)])
    return [*sentences, *nearest_sentences(comparison, labels(comparison))]
