"""ddopt bench"""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace

from ddopt.cli import terminal
from ddopt.cli.batch import run_jobs
from ddopt.errors import InputError
from ddopt.formulations.names import formulation_named
from ddopt.report.batches import bench_page, score_table
from ddopt.report.files import save_study
from ddopt.studies import bench


def run(arguments: Namespace) -> bool:
    """A failed run is a finding, so a benchmark succeeds once all its runs are finished."""
    if arguments.seed < 0:
        raise InputError(f"--seed is {arguments.seed}. Give 0 or more.")
    if arguments.cases:
        instances = bench.case_instances(arguments.cases, dict(arguments.set))
    elif arguments.set:
        raise InputError("--set applies to case files. Name one, or leave it out.")
    else:
        instances = bench.suite_instances(arguments.suite, arguments.seed)
    formulations = [
        formulation_named(name, weight, arguments.smoothing if name == "smoothed" else None)
        for name in arguments.formulation
        for weight in (arguments.penalty if name in ("penalty", "smoothed") else [None])
    ]
    shared, limit = dict(arguments.option), arguments.time_limit
    option_sets = {label: shared | options for label, options in arguments.option_set}
    jobs = bench.bench_jobs(
        instances,
        formulations,
        arguments.strategy,
        arguments.solver,
        option_sets or {"": shared},
        limit,
    )
    folder = terminal.output_folder(arguments.out, "bench")
    batch = run_jobs(jobs, folder, arguments)
    if not batch.rows:
        return False
    batch = replace(batch, rows=bench.judge(batch.rows))
    save_study(folder, batch.rows, lambda: bench_page(batch, limit))
    terminal.show_table(score_table(bench.scores(batch.rows, limit)))
    print(f"Results are in {folder / 'report.html'}")
    terminal.warn(dict.fromkeys(r["message"] for r in batch.rows if r["status"] == "bad_input"))
    return not batch.stopped
