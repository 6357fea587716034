"""What a result or a comparison shows, in sentences, for the terminal, a notebook and the page."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.mesh.locate import place_text
from ddopt.report.content import percent
from ddopt.result import Result
from ddopt.series import INITIAL
from ddopt.studies.compare import Comparison

# Relative errors count as a tie if they differ by a trifle, or only by the solver's tolerance.
_TIE_SHARE = 0.01
_TIE_ABSOLUTE = 1e-9

# A head that moves by less than this share of its range has moved only by that tolerance.
_HEAD_UNMOVED = 1e-6

# The highest or lowest head is named if it moves by this share of the range.
_EXTREME_MOVED = 0.01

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
    if hard.status == "solved" and comparison.unconstrained.status == "solved":
        sentences += _head_findings(comparison)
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
        where = " at the material points" if result.degree else ""
        return f"No penalty is needed: the unconstrained solution is admissible{where}."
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
    if result.globally_optimal and result.lower_bound is None:  # a user's objective is maximized
        return "The global optimum is proved."
    if result.globally_optimal:
        return f"The global optimum is proved: the lower bound is {result.lower_bound:.10g}."
    if result.lower_bound is None or result.gap is None:
        if result.outside_data_share is not None:
            return "No global optimum is claimed: another assignment of the rows may be nearer."
        return "No lower bound is known."
    if result.status != "solved":
        return f"The optimum is at least {result.lower_bound:.10g}."
    shares = f"{result.gap:.3g}"  # a user's objective need not be positive
    if result.objective > 0:
        shares = f"{percent(result.gap / result.objective)} of the objective"
    cost = result.constraint_cost
    if cost is not None and cost > 0:
        shares += f" and {percent(result.gap / cost)} of the constraint's cost"
    return (
        "The point is stationary, but not proved to be the global optimum. The lower bound is"
        f" {result.lower_bound:.10g}: a gap of {shares}."
    )


def _steady_findings(comparison: Comparison) -> list[str]:
    free, hard = comparison.unconstrained, comparison.hard
    cells, measured = len(hard.mesh.cells), comparison.problem.measured()
    sentences = []
    data_cells = _count_and_share(free.violating_data_cells, cells)
    in_data = f"the data break the second law in {data_cells}"
    if hard.degree:
        in_data += ", counted at their material points"
    if measured:
        powers = np.concatenate([(e * s).sum(axis=1) for e, s in (data.pairs for data in measured)])
        violating = _count_and_share(int((powers > 0).sum()), len(powers))
        sentences.append(f"Of {len(powers):,} measured rows, {violating} break the second law.")
        in_data = f"{data_cells} are assigned such a row"
    sentences.append(
        f"Of {cells:,} cells, {in_data}. The unconstrained solution breaks the law in"
        f" {_count_and_share(free.violating_cells_between_points, cells)}."
    )
    remaining = comparison.violating_cells_if_conserved
    if remaining is not None:
        sentences.append(_conserved_text(remaining, free.violating_cells))
    if hard.status == "solved" and free.violating_cells:
        cost = hard.objective - free.objective
        values = f"from {free.objective:.10g} to {hard.objective:.10g}"
        if all(math.isclose(each.objective, each.distance_squared) for each in (free, hard)):
            sentences.append(
                f"Enforcing the law raises the squared distance to the data {values}. That costs"
                f" {cost:.3g}, or {percent(cost / hard.objective)} of the total."
            )
        else:
            sentences.append(f"Enforcing the law moves your objective {values}, by {cost:.3g}.")
    if hard.observed_misfit is not None:
        sentences.append(
            f"The hard solution misses the observations by {hard.observed_misfit:.2f} errors in the"
            f" root mean square, and {percent(hard.unobserved_share or 0)} of the domain is far"
            " from any."
        )
    between = hard.violating_cells_between_points if hard.degree else 0
    if between and hard.status == "solved":
        remains = _remaining_text(hard.violation_between_points, free.violation_between_points)
        sentences.append(
            f"Between the material points, the hard solution still breaks the law in {between:,}"
            f" of {cells:,} cells{remains}."
        )
    return sentences


def _conserved_text(remaining: int, violating: int) -> str:
    """The cells that violate without the law: with a conserved flux, and with the default pair."""
    text = (
        "With a flux that is conserved in every cell (conservative = true), it breaks the law in"
        f" {f'{remaining:,}' if remaining else 'none'}."
    )
    if remaining <= violating / 2:
        share = "most of the" if remaining else "these"
        text += f" So {share} violations come from the default pair of elements."
    return text


def _remaining_text(violation: float, without_law: float) -> str:
    if not without_law:
        return ""
    return f", and keeps {percent(violation / without_law)} of the unconstrained ∫(e·s)₊"


def _head_findings(comparison: Comparison) -> list[str]:
    """How far the law moves the head, and where it levels it. In time, at the last time."""
    free, hard = comparison.unconstrained, comparison.hard
    moves, span = np.abs(hard.u - free.u), float(max(np.ptp(free.u), np.ptp(hard.u)))
    sentences = []
    if hard.exact_penalty != 0 and moves.max() > _HEAD_UNMOVED * span > 0:
        positions = hard.node_positions
        place = place_text(_rounded(positions[moves.argmax()], np.ptp(positions, axis=0).max()))
        text = (
            f"{'By the last time, the' if hard.series else 'The'} law moves the head by up to"
            f" {moves.max():.3g}, or {percent(moves.max() / span)} of its range, at {place}."
        )
        extremes = {"highest": (free.u.max(), hard.u.max()), "lowest": (free.u.min(), hard.u.min())}
        for name, (before, after) in extremes.items():
            if abs(after - before) >= _EXTREME_MOVED * span:
                old, new = _rounded([before, after], span)
                text += f" The {name} head goes from {old:.12g} to {new:.12g}."
        sentences.append(text)
    flat, up_to = hard.flat_cells, ""
    if "flat_cells" in hard.series:
        flat, up_to = int(by_step(hard, "flat_cells").max()), "up to "
    if flat:
        sentences.append(
            f"The law flattens {up_to}{flat:,} of {len(hard.mesh.cells):,} cells. Where the head is"
            " level any flux obeys the law, so a flat patch need not be real."
        )
    return sentences


def _rounded(values: ArrayLike, span: float) -> NDArray[Any]:
    """To about a thousandth of `span`, however far from 0 they lie. Adding 0.0 turns −0 into 0."""
    return np.asarray(np.round(np.asarray(values), 3 - round(math.log10(span))) + 0.0)


def _count_and_share(count: int, whole: int) -> str:
    return f"{count:,} ({percent(count / whole)})" if count else "none"


def _transient_findings(comparison: Comparison) -> list[str]:
    free, hard = comparison.unconstrained, comparison.hard
    whole_cells = has_whole_cells(comparison)
    counts = "violating_cells_between_points" if whole_cells else "violating_cells"
    sentences = [
        f"The run takes {len(hard.series['time']) - 1:,} steps, to t = {hard.time:.6g}. The"
        f" unconstrained solution {_breaks_text(by_step(free, counts))}."
    ]
    if whole_cells and by_step(hard, counts).any():
        remains = _remaining_text(*(over_time(r, "violation_between_points") for r in (hard, free)))
        sentences.append(
            "Between the material points, the hard solution still"
            f" {_breaks_text(by_step(hard, counts))}{remains}."
        )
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


def _breaks_text(violating: NDArray[Any]) -> str:
    """`violating` is the number of such cells at each time."""
    if not violating.any():
        return "never breaks the law"
    return (
        f"breaks the law at {np.count_nonzero(violating):,} of {len(violating):,} times, in up to"
        f" {violating.max():,.0f} cells"
    )


def by_step(result: Result, column: str) -> NDArray[Any]:
    """A column of the series at each time that was solved, so without a given initial head."""
    return np.asarray(result.series[column][result.series["status"] != INITIAL])


def over_time(result: Result, column: str) -> float:
    """∫f dt = Σ (tₙ − tₙ₋₁) fₙ, with each step's figure f taken at its end."""
    return float(np.diff(result.series["time"]) @ result.series[column][1:])


def has_whole_cells(comparison: Comparison) -> bool:
    """Whether runs in time have k ≥ 1, and figures over whole cells, which those of 0.2 lack."""
    recorded = all("violation_between_points" in result.series for result in comparison)
    return comparison.problem.degree > 0 and recorded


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
    ties, winners = {}, []
    for field in free.error:
        least = min(result.error[field] for result in solved)
        best = next(r for r in solved if not _clearly_above(r.error[field], least))
        rival = next((r for r in solved if _clearly_above(r.error[field], best.error[field])), None)
        if rival is None:
            ties[field] = best.error[field]
            continue
        others = sum(not _clearly_above(r.error[field], least) for r in solved) - 1
        tied = f", level with {others} {'other' if others == 1 else 'others'}" if others else ""
        winners.append(
            f"Nearest to the exact {field}: {names[best]}{tied}, with the error"
            f" {best.error[field]:.3g}. That is"
            f" {percent(1 - best.error[field] / rival.error[field])} below {names[rival]}."
        )
    if ties:
        sentences.append(
            f"To about {_TIE_SHARE:.0%}, every solution has the same error: {_errors_text(ties)}."
        )
    return sentences + winners


def _clearly_above(error: float, other: float) -> bool:
    return error * (1 - _TIE_SHARE) > other + _TIE_ABSOLUTE


def _errors_text(errors: Mapping[str, float]) -> str:
    """As in "0.1 in u, 0.2 in e and 0.3 in s"."""
    *first, last = (f"{error:.3g} in {field}" for field, error in errors.items())
    return f"{', '.join(first)} and {last}" if first else last
