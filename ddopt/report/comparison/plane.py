"""The data and the solutions as pairs of gradient and flux."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from ddopt.report import charts
from ddopt.report.content import Plot, Section
from ddopt.report.slices import Slice
from ddopt.studies.compare import Comparison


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
