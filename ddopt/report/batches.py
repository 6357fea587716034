"""The tables and reports of a sweep and of a benchmark."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

from ddopt.errors import WARNING
from ddopt.report import charts
from ddopt.report.findings import Table, number
from ddopt.report.page import Section, picture, render
from ddopt.studies import bench
from ddopt.studies.batch import Batch, Row
from ddopt.studies.sweep import PREFIX

_MEASURES = {
    "objective": "objective",
    "constraint_cost": "constraint's cost",
    "violating_cells": "violating cells",
    "violation_integral": "∫(e·s)₊",
    "exact_penalty": "exact penalty R",
    "seconds": "seconds",
}

_MAX_OUTFLOWS = 6
_PANEL_LINES = 8


def sweep_table(rows: Sequence[Row]) -> Table:
    varied = _varied(rows[0])
    return Table(
        [*(key.removeprefix(PREFIX) for key in varied), "status", *_OUTCOME],
        [[*(_text(row[key]) for key in varied), row["status"], *_outcome(row)] for row in rows],
    )


def sweep_warnings(rows: Sequence[Row]) -> list[str]:
    """Each warning once, with the runs that gave it unless all did."""
    runs: dict[str, list[str]] = {}
    for row in rows:
        for note in row.get("notes", ()):
            if note.startswith(WARNING):
                runs.setdefault(note, []).append(_values(row, _varied(row)))
    return [n if len(at) == len(rows) else f"{n} (At {'; '.join(at)}.)" for n, at in runs.items()]


def _varied(row: Row) -> list[str]:
    return [key for key in row if key.startswith(PREFIX)]


def _values(row: Row, keys: Sequence[str]) -> str:
    return ", ".join(f"{key.removeprefix(PREFIX)} = {_text(row[key])}" for key in keys)


def sweep_page(title: str, batch: Batch) -> str:
    varied = _varied(batch.rows[0])
    solved = [row | _outflows(row) for row in batch.rows if row["status"] == "solved"]
    flowing = list(dict.fromkeys(key for row in solved for key in _outflows(row) if row[key]))
    measures = _MEASURES | {key: key for key in flowing[:_MAX_OUTFLOWS]}
    points = [*_tally(batch), *sweep_warnings(batch.rows)]
    sections = [Section("Runs", points=points, tables=[sweep_table(batch.rows)])]
    for across in varied:
        name, others = across.removeprefix(PREFIX), [key for key in varied if key != across]
        pictures, lines = [], 0
        for key, label in measures.items():
            series: dict[str, list[tuple[Any, float]]] = {}
            for row in solved:
                # Even an empty line is listed, so that each keeps its colour across the plots.
                pairs = series.setdefault(_values(row, others), [])
                pairs += [] if row.get(key) is None else [(row[across], row[key])]
            if any(len(pairs) > 1 for pairs in series.values()):
                draw = partial(charts.curves, series=series, across=name, label=label)
                pictures.append(picture(label[0].upper() + label[1:], draw))
                lines = max(lines, len(series))
        text = "Only solved runs are drawn."
        text += f" There are {lines} lines, too many for a legend." * (lines > charts.MAX_LEGEND)
        if pictures:
            sections.append(Section(f"Against {name}", [text], pictures=pictures))
    subtitle = f"Formulation: {batch.rows[0]['formulation']}."
    return render(f"{title}: sweep", subtitle, [*sections, _setting(batch.rows)])


def score_table(scores: Sequence[bench.Score]) -> Table:
    return Table(
        ["configuration", "successes", "verified", "fastest", "mean seconds"],
        [
            [
                score.configuration,
                f"{score.successes} of {score.runs} ({score.successes / score.runs:.0%})",
                str(score.verified),
                str(int((score.ratios == 1).sum())),
                f"{score.mean_seconds:.2f}",
            ]
            for score in sorted(scores, key=lambda score: (-score.successes, score.mean_seconds))
        ],
    )


def bench_page(batch: Batch, time_limit: float) -> str:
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
        picture(
            "Dolan–Moré performance profile" + f", {i} of {len(panels)}" * (len(panels) > 1),
            partial(charts.performance_profile, scores=panel, among=scores),
            height=3.2 + 0.19 * len(panel),
        )
        for i, panel in enumerate(panels, 1)
    ]
    reading = "Higher is better. Times are over the fastest success of any configuration."
    runs = Table(
        ["instance", "configuration", "status", "success", *_OUTCOME, "message"],
        [
            [
                *(row["instance"], row["configuration"], row["status"]),
                *("yes" if row["success"] else "no", *_outcome(row), row.get("message", "")),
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
    return render(
        "Benchmark",
        f"{instances} instance(s) in {len(scores)} configuration(s).",
        [
            Section("Success and time", [method], _tally(batch), tables=[score_table(scores)]),
            Section(
                "Performance profile", [reading], pictures=profiles, folded=[("Every run", runs)]
            ),
            Section("Runs that did not succeed", [] if misses else ["None."], misses),
            _setting(batch.rows),
        ],
    )


_OUTCOME = ("objective", "violating cells", "proved", "iterations", "seconds")


def _outcome(row: Row) -> list[str]:
    return [
        number(row.get("objective"), 10),
        number(row.get("violating_cells"), 9),
        "yes" if row.get("globally_optimal") else "no",
        number(row.get("iterations"), 9),
        number(row.get("seconds")),
    ]


def _outflows(row: Row) -> dict[str, float]:
    return {f"outflow through {name}": flux for name, flux in row["boundary_flux"].items()}


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def _tally(batch: Batch) -> list[str]:
    counts = Counter(row["status"].replace("_", " ") for row in batch.rows)
    tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    missing = [f"{batch.stopped} Run the same command again to resume."] if batch.stopped else []
    return [f"{len(batch.rows)} of {batch.total} runs are finished: {tally}.", *missing]


def _setting(rows: Sequence[Row]) -> Section:
    machines = {f"Machine: {row['machine']}." for row in rows if "machine" in row}
    versions = {
        "Versions: " + ", ".join(f"{name} {v}" for name, v in row["versions"].items()) + "."
        for row in rows
        if "versions" in row
    }
    options = {
        f"Options of {row['settings']['solver']}: "
        + ", ".join(f"{name} = {value}" for name, value in row["settings"]["options"].items())
        for row in rows
        if row.get("settings", {}).get("options")
    }
    return Section("Versions and machine", [*sorted(machines), *sorted(versions), *sorted(options)])
