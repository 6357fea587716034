"""What a result or a comparison shows, in sentences, for the terminal, a notebook and the page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.report.content import TextTable, number, percent
from ddopt.result import Result
from ddopt.series import INITIAL
from ddopt.studies.compare import Comparison

# Errors that differ by less than these differ only by the solver's tolerance, and count as a tie.
_TIE_RELATIVE = 1e-7
_TIE_ABSOLUTE = 1e-9

# A rise of the stored energy by less than this share of its largest value is rounding.
_ENERGY_ROUNDING = 1e-12


def findings(comparison: Comparison) -> list[str]:
    """The summary of a comparison: what failed, where the law is broken, and what it costs."""
    hard = comparison.hard
    sentences = [
        f"Not solved: {label}. {result.message}"
        for result, label in labels(comparison).items()
        if result.status != "solved"
    ]
    ends = {result.time or 0.0 for result in comparison}
    if len(ends) > 1:
        sentences.append(
            f"The runs end at different times, from t = {min(ends):.6g} to {max(ends):.6g}, so"
            " their figures and maps do not compare. A time limit is for all of them together."
        )
        return sentences
    sentences += _transient_findings(comparison) if hard.series else _steady_findings(comparison)
    sentences += filter(None, [exactness(hard), optimality(hard)])
    if not hard.series:
        sentences += _error_findings(comparison)
    return sentences


def labels(comparison: Comparison) -> dict[Result, str]:
    """What to call each result. A penalty has R to four digits, and ε only if that varies."""
    kinds = [result.formulation for result in comparison]
    one_epsilon = len({kind.epsilon for kind in kinds if type(kind) is Smoothed}) == 1
    return {
        result: f"{kind.name}, R = {kind.limit:.4g}"
        if type(kind) is Penalty or (type(kind) is Smoothed and one_epsilon)
        else kind.label
        for result, kind in zip(comparison, kinds, strict=True)
    }


def exactness(result: Result) -> str:
    """From which weight R on the penalty gives the hard solution. Empty if nothing is known."""
    below = result.inexact_penalty
    if result.exact_penalty == 0:
        return "No penalty is needed: the unconstrained solution is admissible."
    if result.exact_penalty is not None:
        lower = "" if below is None else f" At R = {below:.4g} it is not."
        return f"The penalty is exact from R = {result.exact_penalty:.4g} on.{lower}"
    return "" if below is None else f"No exact penalty was found, up to R = {below:.4g}."


def optimality(result: Result) -> str:
    """Whether the global optimum is proved, and else how far the lower bound is from it."""
    if result.series:
        if np.isnan(by_step(result, "lower_bound")).all():
            return "No global optimum is claimed for the steps: no lower bound is known."
        proved = by_step(result, "globally_optimal")
        return (
            f"The global optimum is proved in {proved.sum():,} of {len(proved):,} solves, each from"
            " the step before it."
        )
    if result.globally_optimal:
        return f"The global optimum is proved: the lower bound is {result.lower_bound:.10g}."
    if result.lower_bound is None or result.gap is None:
        if result.outside_data_share is not None:
            return "No global optimum is claimed: another assignment of the rows may be nearer."
        return "No lower bound is known."
    if result.status != "solved":
        return f"The optimum is at least {result.lower_bound:.10g}."
    shares = f"{percent(result.gap / result.objective)} of the objective"
    cost = result.constraint_cost
    if cost is not None and cost > 0:
        shares += f" and {percent(result.gap / cost)} of the constraint's cost"
    return (
        "The point is stationary, but not proved to be the global optimum. That is at least"
        f" {result.lower_bound:.10g}: a gap of {shares}."
    )


def _steady_findings(comparison: Comparison) -> list[str]:
    free, hard = comparison.unconstrained, comparison.hard
    cells, measured = len(hard.mesh.cells), comparison.problem.measured()
    sentences = []
    data_cells = _count_and_share(free.violating_data_cells, cells)
    in_data = f"the data break the second law in {data_cells}"
    if measured:
        powers = np.concatenate([(e * s).sum(axis=1) for e, s in (data.pairs for data in measured)])
        violating = _count_and_share(int((powers > 0).sum()), len(powers))
        sentences.append(f"Of {len(powers):,} measured rows, {violating} break the second law.")
        in_data = f"{data_cells} are assigned such a row"
    sentences.append(
        f"Of {cells:,} cells, {in_data}. The unconstrained solution breaks the law in"
        f" {_count_and_share(free.violating_cells, cells)}."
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
    return sentences


def _count_and_share(count: int, whole: int) -> str:
    return f"{count:,} ({percent(count / whole)})" if count else "none"


def _transient_findings(comparison: Comparison) -> list[str]:
    free, hard = comparison.unconstrained, comparison.hard
    violating, steps = by_step(free, "violating_cells"), len(hard.series["time"]) - 1
    breaks = "never breaks the law"
    if violating.any():
        breaks = (
            f"breaks the law at {np.count_nonzero(violating):,} of {len(violating):,} times, in up"
            f" to {violating.max():,.0f} cells"
        )
    sentences = [
        f"The run takes {steps:,} steps, to t = {hard.time:.6g}. The unconstrained solution"
        f" {breaks}."
    ]
    if energy_rises(free) != energy_rises(hard):
        sentences.append(
            f"The stored energy rises in {energy_rises(free):,} steps without the law, and in"
            f" {energy_rises(hard):,} under it."
        )
    if hard.observed_over_time:
        misfits = np.concatenate([readings.misfit for readings in hard.observed_over_time])
        sentences.append(
            f"The hard solution misses the {len(misfits):,} readings of all steps by"
            f" {np.sqrt(np.mean(misfits**2)):.2f} errors in the root mean square."
        )
    return sentences


def by_step(result: Result, column: str) -> NDArray[Any]:
    """A column of the series at each time that was solved, so without a given initial head."""
    return np.asarray(result.series[column][result.series["status"] != INITIAL])


def energy_rises(result: Result) -> int:
    """The number of steps in which the stored energy rose."""
    energy = result.series["stored_energy"]
    return int((np.diff(energy) > _ENERGY_ROUNDING * energy.max()).sum())


def _error_findings(comparison: Comparison) -> list[str]:
    """For each field, which formulation is nearest to the exact solution, if the case has one."""
    free, hard, names = comparison.unconstrained, comparison.hard, labels(comparison)
    # A tie goes to the first, so the plainest formulations lead.
    solved = [r for r in dict.fromkeys([free, hard, *comparison]) if r.status == "solved"]
    sentences = []
    if free.data_error:
        sentences.append(f"The data have the relative error {_errors_text(free.data_error)}.")
    if not free.error or len(solved) < 2:
        return sentences
    if all(_with_least_error(solved, field) == solved for field in free.error):
        return [*sentences, f"Every solution has the same error, {_errors_text(solved[0].error)}."]
    for field in free.error:
        tied = _with_least_error(solved, field)
        least = tied[0].error[field]
        rival = next((result for result in solved if result not in tied), None)
        if rival is None:
            sentences.append(f"In {field}, every solution has the error {least:.3g}.")
        else:
            sentences.append(
                f"Nearest to the exact {field}: {names[tied[0]]}, with the error {least:.3g}."
                f" That is {percent(1 - least / rival.error[field])} below {names[rival]}."
            )
    return sentences


def _with_least_error(results: Sequence[Result], field: str) -> list[Result]:
    least = min(result.error[field] for result in results)
    return [r for r in results if r.error[field] <= least * (1 + _TIE_RELATIVE) + _TIE_ABSOLUTE]


def _errors_text(errors: Mapping[str, float]) -> str:
    """As in "0.1 in u, 0.2 in e and 0.3 in s"."""
    *first, last = (f"{error:.3g} in {field}" for field, error in errors.items())
    return f"{', '.join(first)} and {last}" if first else last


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
