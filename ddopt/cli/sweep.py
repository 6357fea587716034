"""ddopt sweep"""

from __future__ import annotations

from argparse import Namespace

from ddopt.cli import terminal
from ddopt.cli.batch import run_jobs
from ddopt.errors import InputError
from ddopt.report.batches import sweep_page, sweep_table, sweep_warnings
from ddopt.report.files import save_study
from ddopt.solving.settings import Settings
from ddopt.studies.sweep import sweep_jobs


def run(arguments: Namespace) -> bool:
    varied = dict(arguments.vary)
    if len(varied) < len(arguments.vary):
        raise InputError("--vary names a parameter twice. List all its values at once.")
    settings = Settings(
        *(arguments.strategy, arguments.solver, dict(arguments.option), arguments.time_limit),
        *(not arguments.no_presolve, arguments.paths),
    )
    weights = {"R": arguments.penalty, "epsilon": arguments.smoothing}
    jobs = sweep_jobs(
        arguments.case, varied, dict(arguments.set), settings, arguments.formulation, weights
    )
    folder = terminal.output_folder(arguments.out, "sweep")
    batch = run_jobs(jobs, folder, arguments)
    if not batch.rows:
        return False
    save_study(folder, batch.rows, lambda: sweep_page(jobs[0].problem().name, batch))
    terminal.show_table(sweep_table(batch.rows))
    print(f"Results are in {folder / 'report.html'}")
    terminal.show_notes(sweep_warnings(batch.rows))
    failures = [row["message"] for row in batch.rows if row["status"] != "solved"]
    terminal.warn(dict.fromkeys(failures), "not solved")
    return not (batch.stopped or failures)
