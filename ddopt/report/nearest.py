"""Which formulation is nearest to the exact solution, in sentences and in a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ddopt.report.content import Table, number, percent
from ddopt.result import Record
from ddopt.studies.compare import Lineup

# Errors within this share of each other, or this near to zero, differ by the solver's tolerance.
_TIE, _ROUNDING = 1e-7, 1e-9


def nearest_sentences(comparison: Lineup[Record], labels: Mapping[Record, str]) -> list[str]:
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


def error_tables(comparison: Lineup[Record], labels: Mapping[Record, str]) -> list[Table]:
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


def _nearest(results: Sequence[Record], name: str) -> list[Record]:
    least = min(result.error[name] for result in results)
    return [r for r in results if r.error[name] <= least * (1 + _TIE) + _ROUNDING]


def _listed(errors: Mapping[str, float]) -> str:
    *first, last = (f"{error:.3g} in {name}" for name, error in errors.items())
    return f"{', '.join(first)} and {last}" if first else last
