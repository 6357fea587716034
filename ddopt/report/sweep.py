"""The report of a sweep: its runs, their convergence in h, and curves against each parameter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ddopt.report import batches
from ddopt.report.content import Plot, Report, ReportSection, capitalized
from ddopt.report.drawing import escaped, line_styles, set_log_ticks
from ddopt.studies.batch import Batch
from ddopt.studies.convergence import errors_of, refinements
from ddopt.studies.ledger import Row
from ddopt.studies.sweep import PREFIX, varied_columns

# The columns that are drawn against each parameter, with their labels.
_QUANTITIES = {
    "objective": "objective",
    "constraint_cost": "constraint's cost",
    "violating_cells": "violating cells",
    "violation_integral": "∫(e·s)₊",
    "exact_penalty": "exact penalty R",
    "seconds": "seconds",
}

# For k ≥ 1 the violation at the material points is only a part of it.
_QUANTITIES_OF_HIGHER_DEGREE = {
    "violating_cells": "violating cells at the points",
    "violation_integral": "∫(e·s)₊ at the points",
    "violating_cells_between_points": "violating cells",
    "violation_between_points": "∫(e·s)₊",
}

# Columns that hold a number for each field, probe or boundary, with their labels.
_NAMED_QUANTITIES = {
    "error": "relative error of {}",
    "probes": "head at {}",
    "boundary_flux": "outflow through {}",
}
_MAX_NAMES = 6  # drawn for each such column

_MAX_LEGEND_LINES = 12
_LOG_SPAN = 16  # an axis is logarithmic if its largest value is this many times its least
_LETTERS_ACROSS = 36  # that fit under a figure; longer labels are slanted


def sweep_report(title: str, batch: Batch, refining: str | None) -> Report:
    """`refining` is the varied column that refines the mesh, if one does."""
    rows = batch.rows
    bullets = [*batches.status_sentences(batch), *batches.sweep_warnings(rows)]
    solved = [row for row in rows if row["status"] == "solved"]
    varied = varied_columns(rows[0])
    sections = [
        ReportSection("Runs", bullets=bullets, tables=[batches.sweep_table(rows)]),
        _convergence_section(rows, refining) if refining else None,
        *(
            _parameter_section(solved, column, varied=varied, refining=refining)
            for column in varied
        ),
        batches.versions_section(rows),
    ]
    formulations = ", ".join(dict.fromkeys(row["formulation"] for row in rows))
    return Report(f"{title}: sweep", f"Formulation: {formulations}.", list(filter(None, sections)))


def _convergence_section(rows: Sequence[Row], refining: str) -> ReportSection | None:
    """How the errors fall with the mesh size, if any are known."""
    text = batches.rate_sentences(rows)
    if not text:
        return None
    others = [key for key in varied_columns(rows[0]) if key != refining]
    draw = partial(_draw_convergence, lines=refinements(rows, refining), others=others)
    plots = [
        Plot(f"convergence-{field}", f"Error of {field}", partial(draw, field=field))
        for field in batches.fields_with_errors(rows)
        if any(errors_of(row).get(field) for row in rows)
    ]
    if plots:
        text.append(
            "The mesh size h is the side of a square or cube with a cell's mean volume. A rate is"
            " the slope from the next coarser mesh, and a legend gives the last one. An error that"
            " the data cause does not fall with h."
        )
    tables = batches.rate_tables(rows, refining)
    return ReportSection("Convergence", text, tables=tables, plots=plots)


def _draw_convergence(
    ax: Axes, *, lines: Sequence[Sequence[Row]], field: str, others: Sequence[str]
) -> None:
    """Each of `lines` runs from coarse to fine, at fixed values of the `others` columns."""
    curves = {}
    for line in lines:
        shown = [row for row in line if errors_of(row).get(field)]
        rate = shown[-1].get("rate", {}).get(field) if shown else None
        words = [batches.run_label(line[0], others), "" if rate is None else f"rate {rate:.2f}"]
        label = ": ".join(filter(None, words))
        curves[label] = [(row["mesh_size"], errors_of(row)[field]) for row in shown]
    ylabel = f"relative error of {field}"
    _draw_curves(ax, curves, xlabel="mesh size h", ylabel=ylabel, logarithmic=True)


def _parameter_section(
    rows: Sequence[Row], column: str, *, varied: Sequence[str], refining: str | None
) -> ReportSection | None:
    """Each quantity against one varied column, with a curve for each combination of the others."""
    parameter = column.removeprefix(PREFIX)
    others = [key for key in varied if key != column]
    # Even an empty curve is listed, so that each keeps its colour across the figures.
    labels = dict.fromkeys(batches.run_label(row, others) for row in rows)
    plots = []
    for key, quantity in _quantities(rows).items():
        if column == refining and key.startswith("error."):  # drawn against the mesh size
            continue
        curves: dict[str, list[tuple[Any, float]]] = {label: [] for label in labels}
        for row in rows:
            if row.get(key) is not None:
                curves[batches.run_label(row, others)].append((row[column], row[key]))
        if any(len(pairs) > 1 for pairs in curves.values()):
            draw = partial(_draw_curves, curves=curves, xlabel=parameter, ylabel=quantity)
            plots.append(Plot(f"{key}-against-{parameter}", capitalized(quantity), draw))
    if not plots:
        return None
    text = "Only solved runs are drawn."
    if len(labels) > _MAX_LEGEND_LINES:
        text += f" There are {len(labels)} lines, too many for a legend."
    return ReportSection(f"Against {parameter}", [text], plots=plots)


def _quantities(rows: Sequence[Row]) -> dict[str, str]:
    """The columns to draw, with their labels. One that is always 0 is left out."""
    labels = _QUANTITIES
    if any(row.get("degree") for row in rows):
        labels = labels | _QUANTITIES_OF_HIGHER_DEGREE
    found = {key: label for key, label in labels.items() if any(row.get(key) for row in rows)}
    for kind, label in _NAMED_QUANTITIES.items():
        names = dict.fromkeys(
            name for row in rows for name, value in (row.get(kind) or {}).items() if value
        )
        found |= {f"{kind}.{name}": label.format(name) for name in list(names)[:_MAX_NAMES]}
    return found


def _draw_curves(
    ax: Axes,
    curves: Mapping[str, Sequence[tuple[float | str, float]]],
    *,
    xlabel: str,
    ylabel: str,
    logarithmic: bool = False,
) -> None:
    """Lines through (x, y) pairs, by their labels. x may be a word, such as a formulation's name.

    An axis of positive numbers is logarithmic if that is asked for, or if they span a wide range.
    """
    xs = [x for pairs in curves.values() for x, _ in pairs]
    ys = [y for pairs in curves.values() for _, y in pairs]
    numeric = not any(isinstance(x, str) for x in xs)
    for (label, pairs), (colour, marker) in zip(curves.items(), line_styles(), strict=False):
        shown = sorted(pairs) if numeric else [(escaped(str(x)), y) for x, y in pairs]
        if shown:
            ax.plot(*zip(*shown, strict=True), marker=marker, color=colour, label=escaped(label))
    ax.set(xlabel=escaped(xlabel), ylabel=escaped(ylabel))

    least_span = 1 if logarithmic else _LOG_SPAN
    if numeric and _spans(xs, least_span):
        ax.set_xscale("log")
        set_log_ticks(ax.xaxis)
    elif numeric:
        ax.locator_params(axis="x", nbins=5)
    elif len(set(xs)) * max(len(str(x)) for x in xs) > _LETTERS_ACROSS:
        ax.tick_params(axis="x", labelrotation=30)
        for text in ax.get_xticklabels():
            text.set(ha="right", rotation_mode="anchor")
    if _spans(ys, least_span):
        ax.set_yscale("log")
        set_log_ticks(ax.yaxis)
    else:
        ax.locator_params(axis="y", nbins=5)

    if any(curves) and len(curves) <= _MAX_LEGEND_LINES:
        many_and_short = len(curves) > 6 and max(map(len, curves)) < 16
        ax.legend(ncols=2 if many_and_short else 1)


def _spans(values: Sequence[float | str], factor: float) -> bool:
    """Whether the values are positive, and the largest is at least `factor` times the least."""
    sizes = np.array(values, dtype=float)
    return bool(sizes.size and sizes.min() > 0 and sizes.max() >= factor * sizes.min())
