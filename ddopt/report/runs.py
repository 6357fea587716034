"""What a run in time, or a comparison of runs, shows in sentences and in a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddopt.report.content import Table, number
from ddopt.result import Record
from ddopt.series import INITIAL

# A rise of the stored energy by less than this share of its largest value is rounding.
_ROUNDING = 1e-12


def of_steps(result: Record, column: str) -> NDArray[Any]:
    """A column of the series, without the row of a given initial head."""
    return np.asarray(result.series[column][result.series["status"] != INITIAL])


def rises(result: Record) -> int:
    """The number of steps in which the stored energy rose."""
    energy = result.series["stored_energy"]
    return int((np.diff(energy) > _ROUNDING * energy.max()).sum())


def proof(result: Record) -> str:
    proved = of_steps(result, "globally_optimal")
    if np.isnan(of_steps(result, "lower_bound")).all():
        return "No global optimum is claimed for the steps: no lower bound is known."
    return (
        f"The global optimum is proved in {proved.sum():,} of {len(proved):,} solves, each from"
        " the step before it."
    )


def run_findings(free: Record, hard: Record) -> list[str]:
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


def runs_table(labels: Mapping[Record, str]) -> Table:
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
