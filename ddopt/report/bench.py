"""The report of a benchmark: successes and mean times, and the performance profiles."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from ddopt.report import batches
from ddopt.report.content import FIGURE_HEIGHT, Plot, Report, ReportSection, TextTable
from ddopt.report.drawing import COLOURS, escaped
from ddopt.studies import bench
from ddopt.studies.batch import Batch
from ddopt.studies.bench import Score
from ddopt.studies.ledger import Row

_LINES_PER_PROFILE = 8  # more could not be told apart
_LEGEND_LINE_HEIGHT = 0.19  # inches
_LEGEND_OFFSET = 3.2  # font sizes below the axes, which clears their numbers and label
_POINTS_PER_INCH = 72


def bench_report(batch: Batch, time_limit: float) -> Report:
    scores = bench.scores(batch.rows, time_limit)
    method = (
        "A run is verified if its point passes ddopt's own checks, whatever the solver said. It"
        " succeeds if, besides, its objective exceeds the best known for that program by at most"
        f" {bench.COST_SHARE:.1%} of the constraint's cost. The mean is geometric with a shift of"
        f" {bench.SHIFT:g} s, and counts a failure as the time limit, {time_limit:g} s. Times run"
        " from the problem to the checked result, on one thread."
    )
    failures = [
        f"{row['instance']}, {row['configuration']}: "
        + ("verified, but above the best known" if row["status"] == "solved" else row["status"])
        for row in batch.rows
        if not row["success"]
    ]
    instances = len({row["instance"] for row in batch.rows})
    sections = [
        ReportSection(
            "Success and time",
            [method],
            bullets=batches.status_sentences(batch),
            tables=[batches.score_table(scores)],
        ),
        ReportSection(
            "Performance profile",
            ["Higher is better. Times are over the fastest success of any configuration."],
            plots=_profile_plots(scores),
            folded=[("Every run", _runs_table(batch.rows))],
        ),
        ReportSection("Runs that did not succeed", [] if failures else ["None."], bullets=failures),
        batches.versions_section(batch.rows),
    ]
    subtitle = f"{instances} instance(s) in {len(scores)} configuration(s)."
    return Report("Benchmark", subtitle, sections)


def _runs_table(rows: Sequence[Row]) -> TextTable:
    headings = ["instance", "configuration", "status", "success", *batches.RUN_HEADINGS, "message"]
    body = [
        [
            row["instance"],
            row["configuration"],
            row["status"],
            "yes" if row["success"] else "no",
            *batches.run_cells(row),
            row.get("message", ""),
        ]
        for row in rows
    ]
    return TextTable(headings, body)


def _profile_plots(scores: Sequence[Score]) -> list[Plot]:
    """One profile, or several with the same axes if the configurations are many."""
    finite = [ratio for score in scores for ratio in score.ratios if np.isfinite(ratio)]
    max_ratio = 1.5 * max([2.0, *finite])  # beyond the last step, so that its level shows
    groups = [scores[i : i + _LINES_PER_PROFILE] for i in range(0, len(scores), _LINES_PER_PROFILE)]
    plots = []
    for i, group in enumerate(groups, start=1):
        caption = "Dolan–Moré performance profile"
        if len(groups) > 1:
            caption += f", {i} of {len(groups)}"
        draw = partial(_draw_profile, scores=group, max_ratio=max_ratio)
        height = FIGURE_HEIGHT + _LEGEND_LINE_HEIGHT * len(group)
        plots.append(Plot("performance-profile", caption, draw, height=height))
    return plots


def _draw_profile(ax: Axes, *, scores: Sequence[Score], max_ratio: float) -> None:
    """Dolan and Moré's profile: ρ(τ) = #{instances with time ≤ τ · best time} / #{instances}.

    A failure has an infinite ratio, so a line ends at its configuration's share of successes.
    """
    for i, score in enumerate(scores):
        steps = np.sort(score.ratios[np.isfinite(score.ratios)])
        shares = np.arange(len(steps) + 1) / score.runs
        ax.step(
            [1, *steps, max_ratio],
            [*shares, shares[-1]],
            where="post",
            label=escaped(score.configuration),
            color=COLOURS[i // 2 % len(COLOURS)],
            ls="--" if i % 2 else "-",
        )
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, max_ratio), ylim=(0, 1.03))
    ax.set(xlabel="time over that of the fastest success", ylabel="share of instances")
    inches = _LEGEND_OFFSET * ax.xaxis.label.get_fontproperties().get_size() / _POINTS_PER_INCH
    below = ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    ax.legend(loc="upper center", bbox_to_anchor=(0.45, 0), bbox_transform=below, frameon=False)
