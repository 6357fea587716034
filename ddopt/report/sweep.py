"""The report of a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from ddopt.report import charts
from ddopt.report.batches import setting, sweep_table, sweep_warnings, tally, values_of
from ddopt.report.content import Plot, Report, Section, capital
from ddopt.report.convergence import convergence
from ddopt.studies.batch import Batch
from ddopt.studies.ledger import Row
from ddopt.studies.sweep import PREFIX, varied_columns

_MEASURES = {
    "objective": "objective",
    "constraint_cost": "constraint's cost",
    "violating_cells": "violating cells",
    "violation_integral": "∫(e·s)₊",
    "exact_penalty": "exact penalty R",
    "seconds": "seconds",
}

# The numbers that a row holds by name, and how to call each.
_NAMED = {
    "error": "relative error of {}",
    "probes": "head at {}",
    "boundary_flux": "outflow through {}",
}
_MAX_NAMED = 6  # of each kind


def sweep_report(title: str, batch: Batch, refining: str | None) -> Report:
    """`refining` is the varied column that refines the mesh, if one does."""
    points = [*tally(batch), *sweep_warnings(batch.rows)]
    solved = [row for row in batch.rows if row["status"] == "solved"]
    formulations = dict.fromkeys(row["formulation"] for row in batch.rows)
    return Report(
        f"{title}: sweep",
        f"Formulation: {', '.join(formulations)}.",
        [
            Section("Runs", points=points, tables=[sweep_table(batch.rows)]),
            *(convergence(batch.rows, refining) if refining else ()),
            *_against_each(solved, varied_columns(batch.rows[0]), refining),
            setting(batch.rows),
        ],
    )


def _against_each(
    rows: Sequence[Row], varied: Sequence[str], refining: str | None
) -> Iterator[Section]:
    for across in varied:
        name, others = across.removeprefix(PREFIX), [key for key in varied if key != across]
        plots, lines = [], 0
        for key, label in _measures(rows).items():
            if across == refining and key.startswith("error."):  # drawn against the mesh size
                continue
            series: dict[str, list[tuple[Any, float]]] = {}
            for row in rows:
                # Even an empty line is listed, so that each keeps its colour across the plots.
                pairs = series.setdefault(values_of(row, others), [])
                pairs += [] if row.get(key) is None else [(row[across], row[key])]
            if any(len(pairs) > 1 for pairs in series.values()):
                draw = partial(charts.curves, series=series, across=name, label=label)
                plots.append(Plot(f"{key}-against-{name}", capital(label), draw))
                lines = max(lines, len(series))
        text = "Only solved runs are drawn."
        text += f" There are {lines} lines, too many for a legend." * (lines > charts.MAX_LEGEND)
        if plots:
            yield Section(f"Against {name}", [text], plots=plots)


def _measures(rows: Sequence[Row]) -> dict[str, str]:
    """The columns to draw, with their labels. One that is always 0 is left out."""
    found = {key: label for key, label in _MEASURES.items() if any(row.get(key) for row in rows)}
    for kind, label in _NAMED.items():
        names = dict.fromkeys(n for row in rows for n, v in (row.get(kind) or {}).items() if v)
        found |= {f"{kind}.{name}": label.format(name) for name in list(names)[:_MAX_NAMED]}
    return found
