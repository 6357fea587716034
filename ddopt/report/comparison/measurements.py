"""Measured rows, the surface through them, and the states that the solution uses."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ddopt.data.cloud import Points
from ddopt.data.table import Table as Magnitudes
from ddopt.discretization.material import data_regions
from ddopt.mesh.locate import place_text
from ddopt.problem.observed import quantity_of
from ddopt.readings import Readings
from ddopt.report import charts
from ddopt.report.charts import Rows, coverage, magnitudes, section
from ddopt.report.content import Plot, Section, Table, number, percent
from ddopt.report.maps import against_computed, draw_misfits, map_plot
from ddopt.report.slices import Slice
from ddopt.result import Result
from ddopt.studies.compare import Comparison

# --- The observations against the solutions, and the gaps between them.

_LISTED = 30


def against_observed(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    free, hard = comparison.unconstrained, comparison.hard
    if hard.gaps is None:
        return
    plots = []
    groups = itertools.groupby(hard.observed, lambda r: (r.name, quantity_of(r.component)))
    for (name, quantity), group in groups:
        observed = list(group)
        draw = partial(against_computed, observed=observed, quantity=quantity)
        where = partial(draw_misfits, observed=observed, gaps=hard.gaps)
        plots += [
            Plot(f"observed-{quantity}", f"{name}: observed and computed {quantity}", draw),
            map_plot(f"misfit-{quantity}", f"{name}: misfits of the {quantity}; gaps", cut, where),
        ]
    rows = [
        [
            own.name,
            own.component,
            f"{len(own.rows):,}",
            *(number(float(np.median(values))) for values in (own.error, own.radius)),
            *(f"{misfit:.2f}" for misfit in (other.root_mean_square, own.root_mean_square)),
        ]
        for own, other in zip(hard.observed, free.observed, strict=True)
    ]
    headings = ["observations", "of", "rows", "error", "radius", "misfit without the law", "hard"]
    yield Section(
        "The observations",
        list(_sentences(hard, cut)),
        tables=[Table(headings, rows)],
        plots=plots,
        folded=[("The largest misfits", _largest(hard.observed))],
    )


def _sentences(hard: Result, cut: Slice) -> Iterator[str]:
    yield (
        "A misfit is computed minus observed, in units of the reading's error. The table has its"
        " root mean square, with the median error and radius, and the figures show the hard"
        f" solution. In every formulation the observations have the weight ω ="
        f" {number(hard.observed_weight)}, and are part of the squared distance."
    )
    share = hard.unobserved_share
    gaps = (
        f"The dark grey gaps, {percent(share)} of the domain, are far from any observation. There"
        " the solution rests on the material's data, and can be far from the truth."
        if share
        else "No cell is far from an observation."
    )
    yield gaps + " The maps show the readings of all depths on one slice." * bool(cut.caption)


def _largest(observed: Sequence[Readings]) -> Table:
    found = [
        (readings, i, misfits[i])
        for readings in observed
        for misfits in [readings.misfit]
        for i in np.argsort(-np.abs(misfits))[:_LISTED]
    ]
    rows = [
        [
            readings.name,
            readings.component,
            f"{readings.rows[i] + 1}",
            place_text(readings.places[i]),
            number(readings.value[i], 7),
            number(readings.computed[i], 7),
            f"{misfit:+.2f}",
        ]
        for readings, i, misfit in sorted(found, key=lambda entry: -abs(entry[2]))[:_LISTED]
    ]
    return Table(["observations", "of", "row", "place", "observed", "computed", "misfit"], rows)


# --- The data and the solutions as pairs of gradient and flux.


def phase_plane(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    free, hard = comparison.unconstrained, comparison.hard
    measured = comparison.problem.measured()
    panels = {
        "Assigned rows" if measured else "Data": (free.data_e, free.data_s, free),
        "Unconstrained": (free.e, free.s, free),
        "Hard": (hard.e, hard.s, hard),
    }
    metric = hard.metric[:1] if len(measured) == 1 and not comparison.problem.regions else None
    plots = []
    for i, data in enumerate(measured, start=1):
        e, s = data.pairs
        draw = partial(charts.phase_plane, e=e, s=s, metric=metric if e.shape[1] > 1 else None)
        plots.append(
            Plot("plane-measured-rows", "Measured rows" + f", set {i}" * (len(measured) > 1), draw)
        )
    for name, (e, s, result) in panels.items():
        tolerance = result.violation_tolerance
        draw = partial(charts.phase_plane, e=e, s=s, tolerance=tolerance, metric=result.metric)
        plots.append(Plot(f"plane-{name.lower()}", name, draw))
    text = (
        "A dot for each pair, thinned where there are many; crosses break the law. A Darcy medium"
        " lies on a falling line. Each plot has its own axes."
    )
    yield Section("The gradient–flux plane", [text], plots=plots)


# --- Measured rows, the surface through them, and the states that the solution uses.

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
            "The measured rows", _row_sentences(hard), tables=[Table(_HEADINGS, lines)], plots=plots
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


def _row_sentences(hard: Result) -> list[str]:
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
