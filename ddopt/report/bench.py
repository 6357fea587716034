"""The report of a benchmark."""

from __future__ import annotations

from functools import partial

from ddopt.report import charts
from ddopt.report.batches import OUTCOME, outcome, score_table, setting, tally
from ddopt.report.content import Plot, Report, Section, Table
from ddopt.studies import bench
from ddopt.studies.batch import Batch

_PANEL_LINES = 8


def bench_report(batch: Batch, time_limit: float) -> Report:
    scores = bench.scores(batch.rows, time_limit)
    method = (
        "A run is verified if its point passes ddopt's own checks, whatever the solver said. It"
        " succeeds if, besides, its objective exceeds the best known for that program by at most"
        f" {bench.COST_SHARE:.1%} of the constraint's cost. The mean is geometric with a shift of"
        f" {bench.SHIFT:g} s, and counts a failure as the time limit, {time_limit:g} s. Times run"
        " from the problem to the checked result, on one thread."
    )
    panels = [scores[i : i + _PANEL_LINES] for i in range(0, len(scores), _PANEL_LINES)]
    profiles = [
        Plot(
            "performance-profile",
            "Dolan–Moré performance profile" + f", {i} of {len(panels)}" * (len(panels) > 1),
            partial(charts.performance_profile, scores=panel, among=scores),
            height=3.2 + 0.19 * len(panel),
        )
        for i, panel in enumerate(panels, 1)
    ]
    reading = "Higher is better. Times are over the fastest success of any configuration."
    runs = Table(
        ["instance", "configuration", "status", "success", *OUTCOME, "message"],
        [
            [
                *(row["instance"], row["configuration"], row["status"]),
                *("yes" if row["success"] else "no", *outcome(row), row.get("message", "")),
            ]
            for row in batch.rows
        ],
    )
    misses = [
        f"{row['instance']}, {row['configuration']}: "
        + ("verified, but above the best known" if row["status"] == "solved" else row["status"])
        for row in batch.rows
        if not row["success"]
    ]
    instances = len({row["instance"] for row in batch.rows})
    return Report(
        "Benchmark",
        f"{instances} instance(s) in {len(scores)} configuration(s).",
        [
            Section("Success and time", [method], tally(batch), tables=[score_table(scores)]),
            Section("Performance profile", [reading], plots=profiles, folded=[("Every run", runs)]),
            Section("Runs that did not succeed", [] if misses else ["None."], misses),
            setting(batch.rows),
        ],
    )
