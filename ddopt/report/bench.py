"""The report of a benchmark: successes and times, whose work they were, and the profiles."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ddopt.report import batches
from ddopt.report.content import FIGURE_HEIGHT, Plot, Report, ReportSection, TextTable, number
from ddopt.solving.settings import INTERIOR
from ddopt.studies import bench
from ddopt.studies.attribution import ACCURACIES
from ddopt.studies.batch import Batch
from ddopt.studies.bench import Score
from ddopt.studies.ledger import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINES_PER_PROFILE = 8  # more could not be told apart
_LEGEND_LINE_HEIGHT = 0.19  # inches
_LEGEND_OFFSET = 3.2  # font sizes below the axes, which clears their numbers and label
_POINTS_PER_INCH = 72

_OWN_TIME = "solver_cpu_seconds"


def bench_report(batch: Batch, time_limit: float) -> Report:
    rows = batch.rows
    scores = bench.scores(rows, time_limit)
    method = (
        "A run is verified if its point passes ddopt's own checks, whatever the solver said. It"
        " succeeds if, besides, it kept the time limit, and its objective exceeds the best known"
        " for that program by at most"
        f" {bench.COST_SHARE:.1%} of the constraint's cost. The mean is geometric with a shift of"
        f" {bench.SHIFT:g} s, and counts a failure as the time limit, {time_limit:g} s. These times"
        " run from the problem to the checked result, on one thread, so they include ddopt's work."
    )
    failures = [_failure_text(row) for row in rows if not row["success"]]
    surprises = bench.surprises(rows)
    sections = [
        ReportSection("A stored value was beaten", bullets=surprises) if surprises else None,
        ReportSection(
            "Success and time",
            [method],
            bullets=[*batches.status_sentences(batch), *scoring_sentences(rows)],
            tables=[_score_table(scores)],
        ),
        ReportSection(
            "Performance profile",
            [
                "Higher is better. Times are over the fastest success of any configuration. They"
                " include ddopt's work, which is greater for an outside solver."
            ],
            plots=_profile_plots(scores, "performance-profile", "time"),
            folded=[("Every run", _runs_table(rows))],
        ),
        _solver_section(rows, time_limit),
        _work_section(rows),
        ReportSection("Runs that did not succeed", [] if failures else ["None."], bullets=failures),
        batches.versions_section(rows),
    ]
    instances = len({row["instance"] for row in rows})
    subtitle = f"{instances} instance(s) in {len(scores)} configuration(s)."
    return Report("Benchmark", subtitle, list(filter(None, sections)))


def summary_tables(rows: Sequence[Row], time_limit: float) -> list[TextTable]:
    """The scores, and the solvers' own figures if any ran under `direct`."""
    tables = [_score_table(bench.scores(rows, time_limit))]
    if _direct(rows):
        tables.append(_solver_table(_direct(rows), time_limit))
    return tables


def scoring_sentences(rows: Sequence[Row]) -> list[str]:
    """Where the instances are from, how they were scored, and any solver's help or errors."""
    sentences = []
    if rows and rows[0].get("suite"):
        seed = "" if rows[0]["seed"] is None else f", drawn with the seed {rows[0]['seed']}"
        sentences.append(f"The instances are from the suite {rows[0]['suite']}{seed}.")
    stored, of_run = (sum(row.get("best_from") == key for row in rows) for key in ("stored", "run"))
    if stored:
        sentences.append(f"{stored} run(s) are scored against stored best known objectives.")
    if of_run:
        sentences.append(
            f"{of_run} run(s) have no stored value, and are scored against the best of this"
            " benchmark. Their success depends on what else ran."
        )
    helped = sum(bool(row.get("helper_iterations")) for row in rows)
    if helped:
        sentences.append(
            f"In {helped} run(s), {INTERIOR} solved the penalties before the named solver began."
            " No outside solver gets that start, so compare solvers under direct."
        )
    return [*sentences, *_error_sentences(rows)]


def _error_sentences(rows: Sequence[Row]) -> list[str]:
    """For each solver with an error in unsolved runs: how many they are, and the first error."""
    errors: dict[str, list[str]] = {}
    for row in rows:
        notes = [s["note"] for s in row.get("stages", []) if s["termination"] == "solver_error"]
        if notes and row["status"] != "solved":
            errors.setdefault(row["solver"], []).append(f"On {row['instance']}, {notes[-1]}")
    return [
        f"{solver} ended with an error in {len(texts)} run(s). {texts[0]}"
        for solver, texts in errors.items()
    ]


def _score_table(scores: Sequence[Score]) -> TextTable:
    """A benchmark's configurations, by their successes and then by their mean time."""
    return TextTable(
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


def instances_table(listing: Sequence[Row]) -> TextTable:
    """The named set, from the rows of its listing."""
    return TextTable(
        ["name", "best known", "lower bound", "proved", "what makes it hard"],
        [
            [
                row["name"],
                number(row["best_known"], 10),
                number(row["lower_bound"], 10),
                "yes" if row["proved"] else "no",
                row["difficulty"],
            ]
            for row in listing
        ],
    )


def _failure_text(row: Row) -> str:
    cause = row["status"]
    if cause == "solved":
        cause = f"verified, but {'late' if row['near_best'] else 'above the best known'}"
    elif row["near_best"]:
        cause += ", at a feasible point near the best known"
    return f"{row['instance']}, {row['configuration']}: {cause}. {row.get('message', '')}".strip()


def _direct(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["strategy"] == "direct"]


def _solver_section(rows: Sequence[Row], time_limit: float) -> ReportSection | None:
    """The runs that compare solvers fairly, if there are any."""
    direct = _direct(rows)
    if not direct:
        return None
    text = [
        "Under direct, each solver gets the whole program once, from the same start: the solution"
        " without the law. Its processor time leaves out ddopt's building, writing and checking."
        " Iterations are the median over its successes, and the mean counts a failure as above.",
        "Where it said optimal, that is true at high accuracy if its point passes the checks:"
        " feasible to 1e-8, and stationary to 1e-6. Low accuracy allows"
        f" {ACCURACIES['low_accuracy']:,.0f} times as much. Such a point may be a local optimum.",
        "Near best counts the feasible points that are as good as a success has to be, also if they"
        " are not shown to be stationary, or the solver was still at work when its time ended.",
    ]
    plots = []
    if _are_timed(direct):
        scores = bench.scores(direct, time_limit, _OWN_TIME)
        plots = _profile_plots(scores, "solver-profile", "solver's processor time")
    tables = [_solver_table(direct, time_limit)]
    return ReportSection("Solvers on equal terms", text, tables=tables, plots=plots)


def _are_timed(rows: Sequence[Row]) -> bool:
    """Whether the solver's own time is known for every success. Windows does not tell it."""
    return all(row.get(_OWN_TIME) is not None for row in rows if row["success"])


def _solver_table(rows: Sequence[Row], time_limit: float) -> TextTable:
    """For runs under `direct`: each solver's claims, how many were true, and its own effort."""
    headings = ["under direct", "version", "said optimal", "true, low accuracy", "true, high"]
    headings += ["successes", "near best", "median iterations", "mean solver seconds"]
    groups, body = bench.by_configuration(rows), []
    for score in bench.scores(rows, time_limit, _OWN_TIME):
        own = groups[score.configuration]
        claims = [row for row in own if row.get("said_optimal")]
        counts = [row["solver_iterations"] for row in own if row["success"]]
        body.append(
            [
                score.configuration,
                _distinct(own, "solver_version"),
                str(len(claims)),
                *(str(sum(row[accuracy] for row in claims)) for accuracy in ACCURACIES),
                f"{score.successes} of {score.runs}",
                str(sum(row["near_best"] for row in own)),
                number(statistics.median(counts) if counts and None not in counts else None, 9),
                f"{score.mean_seconds:.2f}" if _are_timed(own) else "–",
            ]
        )
    return TextTable(headings, body)


def _work_section(rows: Sequence[Row]) -> ReportSection:
    text = (
        "Sums over the runs that returned a point, with processor times in seconds. Under auto,"
        " ddopt raises the penalty and presolves, and the solver gets a sequence of smaller"
        f" programs. ddopt's time includes the steps of {INTERIOR}, where that only helped. A dash"
        " is a figure that nobody counted in some run, as in one that was stopped."
    )
    headings = ["configuration", "solver's iterations", f"helping steps of {INTERIOR}"]
    headings += ["runs without an iteration", "solver's time", "ddopt's time"]
    work, options = [], []
    for name, own in bench.by_configuration(rows).items():
        ended = [row for row in own if "stages" in row]
        work.append(
            [
                name,
                number(_sum(ended, "solver_iterations"), 9),
                number(_sum(ended, "helper_iterations"), 9),
                str(sum(row["solver_iterations"] == 0 for row in ended)),
                number(_sum(ended, _OWN_TIME)),
                number(_sum(ended, "ddopt_cpu_seconds")),
            ]
        )
        options.append([name, _distinct(own, "solver_version"), _distinct(own, "solver_options")])
    given = TextTable(["configuration", "version", "options of its last call"], options)
    return ReportSection(
        "Whose work it was",
        [text],
        tables=[TextTable(headings, work)],
        folded=[("Each solver's version and options", given)],
    )


def _sum(rows: Sequence[Row], column: str) -> float | None:
    values = [row[column] for row in rows]
    return None if None in values or not values else float(sum(values))


def _distinct(rows: Sequence[Row], column: str) -> str:
    return "; ".join(dict.fromkeys(row[column] for row in rows if row.get(column))) or "–"


def _runs_table(rows: Sequence[Row]) -> TextTable:
    headings = ["instance", "configuration", "status", "success", "best known"]
    headings += [*batches.RUN_HEADINGS, "message"]
    body = [
        [
            row["instance"],
            row["configuration"],
            row["status"],
            "yes" if row["success"] else "no",
            number(row["best_objective"], 10),
            *batches.run_cells(row),
            row.get("message", ""),
        ]
        for row in rows
    ]
    return TextTable(headings, body)


def _profile_plots(scores: Sequence[Score], name: str, measure: str) -> list[Plot]:
    """One profile of the `measure`, or several with the same axes for many configurations."""
    finite = [ratio for score in scores for ratio in score.ratios if np.isfinite(ratio)]
    max_ratio = 1.5 * max([2.0, *finite])  # beyond the last step, so that its level shows
    groups = [scores[i : i + _LINES_PER_PROFILE] for i in range(0, len(scores), _LINES_PER_PROFILE)]
    plots = []
    for i, group in enumerate(groups, start=1):
        caption = f"Dolan–Moré performance profile of the {measure}"
        if len(groups) > 1:
            caption += f", {i} of {len(groups)}"
        draw = partial(_draw_profile, scores=group, max_ratio=max_ratio, measure=measure)
        height = FIGURE_HEIGHT + _LEGEND_LINE_HEIGHT * len(group)
        plots.append(Plot(name, caption, draw, height=height))
    return plots


def _draw_profile(ax: Axes, *, scores: Sequence[Score], max_ratio: float, measure: str) -> None:
    """Dolan and Moré's profile: ρ(τ) = #{instances with time ≤ τ · best time} / #{instances}.

    A failure has an infinite ratio, so a line ends at its configuration's share of successes.
    """
    # The terminal's tables need no Matplotlib, which is slow to import.
    from matplotlib.transforms import ScaledTranslation

    from ddopt.report.drawing import COLOURS, escaped

    lines_per_colour = 1 if len(scores) <= len(COLOURS) else 2
    for i, score in enumerate(scores):
        steps = np.sort(score.ratios[np.isfinite(score.ratios)])
        shares = np.arange(len(steps) + 1) / score.runs
        ax.step(
            [1, *steps, max_ratio],
            [*shares, shares[-1]],
            where="post",
            label=escaped(score.configuration),
            color=COLOURS[i // lines_per_colour],
            ls="--" if i % 2 else "-",
        )
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, max_ratio), ylim=(-0.03, 1.03))  # a line at 0 or 1 must clear the frame
    ax.set(xlabel=f"{measure} over the least", ylabel="share of instances")
    inches = _LEGEND_OFFSET * ax.xaxis.label.get_fontproperties().get_size() / _POINTS_PER_INCH
    below = ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    ax.legend(loc="upper center", bbox_to_anchor=(0.45, 0), bbox_transform=below, frameon=False)
