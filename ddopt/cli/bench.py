"""ddopt bench"""

from __future__ import annotations

from argparse import Namespace

from ddopt.api.batches import bench
from ddopt.cli import terminal
from ddopt.cli.batch import running, show_state
from ddopt.report.batches import score_table
from ddopt.report.files import check_output
from ddopt.studies.bench import scores


def run(arguments: Namespace) -> bool:
    """A failed run is a finding, so a benchmark succeeds once all its runs are finished."""
    folder = terminal.output_folder(arguments.out, "bench")
    check_output(folder, "bench", figures=arguments.figures)
    with running(arguments.verbose) as progress:
        benchmark = bench(
            arguments.cases,
            parameters=dict(arguments.set),
            suite=arguments.suite,
            seed=arguments.seed,
            formulations=arguments.formulation,
            penalties=arguments.penalty,
            smoothing=arguments.smoothing,
            strategies=arguments.strategy,
            solvers=arguments.solver,
            options=dict(arguments.option),
            option_sets=dict(arguments.option_set),
            time_limit=arguments.time_limit,
            jobs=arguments.jobs,
            scheduler=arguments.scheduler,
            out=folder,
            progress=progress,
        )
    benchmark.save(folder, figures=arguments.figures)
    show_state(benchmark._batch, folder)
    if not (rows := benchmark.rows()):
        return False
    terminal.show_table(score_table(scores(rows, benchmark.time_limit)))
    terminal.show_files(folder, figures=arguments.figures)
    terminal.warn(dict.fromkeys(row["message"] for row in rows if row["status"] == "bad_input"))
    return not benchmark.stopped
