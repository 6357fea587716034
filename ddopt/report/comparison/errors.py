"""The errors against the exact solution."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from ddopt.report.comparison.weights import draw_against_weight
from ddopt.report.content import Plot, Section
from ddopt.report.findings import error_tables, labels
from ddopt.report.slices import Slice
from ddopt.studies.compare import Comparison


def against_exact(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    free, plots = comparison.unconstrained, []
    for name, level in free.error.items():
        # The errors often agree to several digits, which an axis could not show.
        change = {result: 100 * (result.error[name] / (level or 1) - 1) for result in comparison}
        label = f"change in the error of {name}, %"
        draw = partial(draw_against_weight, comparison=comparison, values=change, label=label)
        plots += [Plot(f"error-{name}-against-R", f"Error of {name}", draw)] * (level > 0)
    text = (
        "Each error is relative to the norm of the exact field, and includes that of the mesh. The"
        " curves show its change from the unconstrained solution's."
    )
    if comparison.problem.measured():
        text += " The data are the rows that the unconstrained solution was assigned."
    if tables := error_tables(comparison, labels(comparison)):
        yield Section("Against the exact solution", [text], tables=tables, plots=plots)
