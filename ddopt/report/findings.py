"""What a result or a comparison shows, in sentences."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.report.content import Table, number, percent
from ddopt.result import Result
from ddopt.series import INITIAL
from ddopt.studies.compare import Comparison

# --- Which formulation is nearest to the exact solution, in sentences and in a table.

# Errors within this share of each other, or this near to zero, differ by the solver's tolerance.
_TIE, _ROUNDING = 1e-7, 1e-9


def nearest_sentences(comparison: Comparison, labels: Mapping[Result, str]) -> list[str]:
    free, hard = comparison.unconstrained, comparison.hard
    # In a tie, the plainest formulation is named.
    solved = [r for r in dict.fromkeys([free, hard, *comparison]) if r.status == "solved"]
    sentences = []
    if free.data_error:
        sentences.append(f"The data have the relative error {_listed(free.data_error)}.")
    if not free.error or len(solved) < 2:
        return sentences
    if all(_nearest(solved, name) == solved for name in free.error):
        return [*sentences, f"Every solution has the same error, {_listed(solved[0].error)}."]
    for name in free.error:
        best, *_ = tied = _nearest(solved, name)
        rival = next((result for result in solved if result not in tied), None)
        if rival is None:
            sentences.append(f"In {name}, every solution has the error {best.error[name]:.3g}.")
            continue
        sentences.append(
            f"Nearest to the exact {name}: {labels[best]}, with the error {best.error[name]:.3g}."
            f" That is {percent(1 - best.error[name] / rival.error[name])} below {labels[rival]}."
        )
    return sentences


def error_tables(comparison: Comparison, labels: Mapping[Result, str]) -> list[Table]:
    """One table, or none if there is no exact solution."""
    free = comparison.unconstrained
    errors = [("data", free.data_error)] * bool(free.data_error)
    apart = len({result.time for result in comparison}) > 1
    errors += [
        (f"{label}, at t = {result.time:.6g}" if apart else label, result.error)
        for result, label in labels.items()
    ]
    rows = [[label, *(number(of.get(name), 7) for name in free.error)] for label, of in errors]
    return [Table(["relative L² error", *free.error], rows)] if free.error else []


def _nearest(results: Sequence[Result], name: str) -> list[Result]:
    least = min(result.error[name] for result in results)
    return [r for r in results if r.error[name] <= least * (1 + _TIE) + _ROUNDING]


def _listed(errors: Mapping[str, float]) -> str:
    *first, last = (f"{error:.3g} in {name}" for name, error in errors.items())
    return f"{', '.join(first)} and {last}" if first else last


# --- What a run in time, or a comparison of runs, shows in sentences and in a table.

# A rise of the stored energy by less than this share of its largest value is rounding.
_ENERGY_ROUNDING = 1e-12


def of_steps(result: Result, column: str) -> NDArray[Any]:
    """A column of the series, without the row of a given initial head."""
    return np.asarray(result.series[column][result.series["status"] != INITIAL])


def rises(result: Result) -> int:
    """The number of steps in which the stored energy rose."""
    energy = result.series["stored_energy"]
    return int((np.diff(energy) > _ENERGY_ROUNDING * energy.max()).sum())


def proof(result: Result) -> str:
    proved = of_steps(result, "globally_optimal")
    if np.isnan(of_steps(result, "lower_bound")).all():
        return "No global optimum is claimed for the steps: no lower bound is known."
    return (
        f"The global optimum is proved in {proved.sum():,} of {len(proved):,} solves, each from"
        " the step before it."
    )


def run_findings(free: Result, hard: Result) -> list[str]:
    broken, steps = of_steps(free, "violating_cells"), len(hard.series["time"]) - 1
    breaks = (
        f"breaks the law at {np.count_nonzero(broken):,} of {len(broken):,} times, in up to"
        f" {broken.max():,.0f} cells"
    )
    sentences = [
        f"The run takes {steps:,} steps, to t = {hard.time:.6g}. The unconstrained solution"
        f" {breaks if broken.any() else 'never breaks the law'}."
    ]
    if rises(free) != rises(hard):
        sentences.append(
            f"The stored energy rises in {rises(free):,} steps without the law, and in"
            f" {rises(hard):,} under it."
        )
    return sentences


def runs_table(labels: Mapping[Result, str]) -> Table:
    rows = [
        [
            label,
            result.status if result.status == "solved" else result.status.replace("_", " ").upper(),
            number(
                float(np.diff(result.series["time"]) @ result.series["distance_squared"][1:]), 7
            ),
            f"{np.count_nonzero(of_steps(result, 'violating_cells')):,}",
            f"{rises(result):,}",
            f"{of_steps(result, 'globally_optimal').sum():,}",
        ]
        for result, label in labels.items()
    ]
    headings = [
        "formulation",
        "status",
        "∫d² dt",
        "violating steps",
        "energy rises",
        "proved steps",
    ]
    return Table(headings, rows)


# --- What a result or a comparison shows, in sentences.


def labels(comparison: Comparison) -> dict[Result, str]:
    """Each result's formulation. A penalty has R to four digits, and ε only if that varies."""
    kinds = [result.formulation for result in comparison]
    one_epsilon = len({kind.epsilon for kind in kinds if type(kind) is Smoothed}) == 1
    return {
        result: f"{kind.name}, R = {kind.limit:.4g}"
        if type(kind) is Penalty or (type(kind) is Smoothed and one_epsilon)
        else kind.label
        for result, kind in zip(comparison, kinds, strict=True)
    }


def optimality(result: Result) -> str:
    if result.series:
        return proof(result)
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


def exactness(result: Result) -> str:
    below = result.inexact_penalty
    if result.exact_penalty == 0:
        return "No penalty is needed: the unconstrained solution is admissible."
    if result.exact_penalty is not None:
        lower = "" if below is None else f" At R = {below:.4g} it is not."
        return f"The penalty is exact from R = {result.exact_penalty:.4g} on.{lower}"
    return "" if below is None else f"No exact penalty was found, up to R = {below:.4g}."


def findings(comparison: Comparison) -> list[str]:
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
            *run_findings(free, hard),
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
