"""ddopt sweep"""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from ddopt.api.batches import Sweep, sweep
from ddopt.cli import terminal
from ddopt.cli.batch import running, show_state
from ddopt.errors import InputError
from ddopt.report.batches import rate_sentences, rate_tables, sweep_table, sweep_warnings
from ddopt.report.files import check_output, load_drawing
from ddopt.report.parallel import assistant


def run(arguments: Namespace) -> bool:
    varied = dict(arguments.vary)
    if len(varied) < len(arguments.vary):
        raise InputError("--vary names a parameter twice. List all its values at once.")
    folder = terminal.output_folder(arguments.out, "sweep")
    check_output(folder, "sweep", figures=arguments.figures)
    with assistant(load_drawing):
        study = _sweep(arguments, varied, folder)
        study.save(folder, figures=arguments.figures)
    show_state(study._batch, folder)
    if not (rows := study.rows()):
        return False
    terminal.show_table(sweep_table(rows))
    if study._refining:
        terminal.show_sentences(rate_sentences(rows))
        for table in rate_tables(rows, study._refining):
            terminal.show_table(table)
    kept = any("solution" in row for row in rows)
    terminal.show_files(folder, figures=arguments.figures, solutions=kept)
    terminal.show_notes(sweep_warnings(rows))
    failures = [row["message"] for row in rows if row["status"] != "solved"]
    terminal.warn(dict.fromkeys(failures), "not solved")
    return not (study.stopped or failures)


def _sweep(arguments: Namespace, varied: dict[str, list[float | str]], folder: Path) -> Sweep:
    with running(arguments.verbose) as progress:
        return sweep(
            arguments.case,
            varied,
            parameters=dict(arguments.set),
            formulation=arguments.formulation,
            penalty=arguments.penalty,
            smoothing=arguments.smoothing,
            strategy=arguments.strategy,
            solver=arguments.solver,
            options=dict(arguments.option),
            time_limit=arguments.time_limit,
            presolve=not arguments.no_presolve,
            paths=arguments.paths,
            jobs=arguments.jobs,
            scheduler=arguments.scheduler,
            out=folder,
            save_solutions=arguments.save_solutions,
            progress=progress,
        )
