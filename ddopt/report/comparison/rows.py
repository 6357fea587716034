"""Measured rows, the surface through them, and the states that the solution uses."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ddopt.data.cloud import Points
from ddopt.data.table import Table as Magnitudes
from ddopt.discretization.material import data_regions
from ddopt.report.charts import Rows, coverage, magnitudes, section
from ddopt.report.content import Plot, Section, Table, percent
from ddopt.report.slices import Slice
from ddopt.result import Result
from ddopt.studies.compare import Comparison

_HEADINGS = ["data", "fit", "rows", "noise", "outliers"]


def measured_rows(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    hard, lines = comparison.hard, []
    plots: list[Plot] = []
    points_of_cell = np.arange(len(hard.weights)).reshape(len(hard.mesh.cells), -1)
    for name, data, cells in data_regions(comparison.problem):
        if not isinstance(data, Points | Magnitudes):
            continue
        points = points_of_cell[cells].ravel()
        surface = data.surface(hard.metric[points[0]])
        counts = f"{surface.rows:,}", percent(surface.noise), f"{len(surface.outliers):,}"
        lines.append([name, data.fit, *counts])
        shown = Rows(data.gradient, data.flux, surface, hard.e[points], hard.s[points])
        plots += _plots(name, shown)
    if lines:
        yield Section(
            "The measured rows", _sentences(hard), tables=[Table(_HEADINGS, lines)], plots=plots
        )


def _plots(name: str, rows: Rows) -> Iterator[Plot]:
    label = name.removeprefix("data.regions.")
    if rows.gradient.ndim == 1:
        yield Plot(f"rows-{label}", f"{name}: the table", partial(magnitudes, rows=rows))
        return
    draw = partial(coverage, rows=rows)
    yield Plot(f"rows-{label}", f"{name}: the gradients measured, and those used", draw)
    for axis, letter in enumerate("xyz"[: rows.gradient.shape[1]]):
        draw = partial(section, rows=rows, axis=axis)
        caption = f"{name}: the surface cut along {letter}, with the rows nearest to the cut"
        yield Plot(f"rows-{label}-{letter}", caption, draw)


def _sentences(hard: Result) -> list[str]:
    found = [
        "The states are those of the hard solution. Where they leave the rows, no measurement"
        " supports them. Many rows are thinned."
    ]
    if hard.uncertainty is not None:
        moved = percent(hard.uncertainty)
        found.append(f"Surfaces through half of the rows move the solution by {moved}.")
    if hard.fit_difference is not None:
        found.append(
            "Where the fit is the nearest rows, the surface only gave the start, and outliers are"
            f" kept. The two solutions differ by {percent(hard.fit_difference)}."
        )
    return found
