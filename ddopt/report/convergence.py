"""The section of a sweep's report on how its errors fall with the mesh size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from matplotlib.axes import Axes

from ddopt.report import charts
from ddopt.report.batches import values_of
from ddopt.report.content import Plot, Section
from ddopt.report.rates import measured_fields, rate_sentences, rate_tables
from ddopt.studies.convergence import errors_of, refinements
from ddopt.studies.ledger import Row
from ddopt.studies.sweep import varied_columns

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
