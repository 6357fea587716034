"""The report of a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from ddopt.report import charts
from ddopt.report.batches import (
    measured_fields,
    rate_sentences,
    rate_tables,
    setting,
    sweep_table,
    sweep_warnings,
    tally,
    values_of,
)
from ddopt.report.content import Plot, Report, Section, capital
from ddopt.studies.batch import Batch
from ddopt.studies.convergence import errors_of, refinements
from ddopt.studies.ledger import Row
from ddopt.studies.sweep import PREFIX, varied_columns

# --- The section of a sweep's report on how its errors fall with the mesh size.

_METHOD = (
    "The mesh size h is the side of a square or cube with a cell's mean volume. A rate is the slope"
    " from the next coarser mesh, and a legend gives the last one. An error that the data cause"
    " does not fall with h."
)


def convergence(rows: Sequence[Row], column: str) -> Iterator[Section]:
    lines = refinements(rows, column)
    others = [key for key in varied_columns(rows[0]) if key != column]
    plots = [
        Plot(
            f"convergence-{name}",
            f"Error of {name}",
            partial(_draw, lines=lines, name=name, others=others),
        )
        for name in measured_fields(rows)
        if any(errors_of(row).get(name) for row in rows)
    ]
    if sentences := rate_sentences(rows):
        text = [*sentences, *[_METHOD] * bool(plots)]
        yield Section("Convergence", text, tables=rate_tables(rows, column), plots=plots)


def _draw(ax: Axes, *, lines: Sequence[Sequence[Row]], name: str, others: Sequence[str]) -> None:
    series = {}
    for line in lines:
        shown = [row for row in line if errors_of(row).get(name)]
        rate = shown[-1].get("rate", {}).get(name) if shown else None
        words = [values_of(line[0], others), "" if rate is None else f"rate {rate:.2f}"]
        series[": ".join(filter(None, words))] = [
            (r["mesh_size"], errors_of(r)[name]) for r in shown
        ]
    label = f"relative error of {name}"
    charts.curves(ax, series, across="mesh size h", label=label, logarithmic=True)


# --- The report of a sweep.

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
