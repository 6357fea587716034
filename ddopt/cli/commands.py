"""One function for each command. It takes the parsed flags, and returns whether it succeeded.

Each imports what it needs only when it runs, so that no command waits for another's libraries. The
names of the package `ddopt` are loaded at their first use too.
"""

from __future__ import annotations

import contextlib
import re
import shlex
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ddopt
from ddopt.cli import terminal
from ddopt.errors import InputError

if TYPE_CHECKING:
    from ddopt.core.formulation import Formulation
    from ddopt.problem.problem import Problem
    from ddopt.studies.batch import Batch

# Up to this many cells, it pays to load Matplotlib in a second process during the solve, although
# the results must then be copied to that process.
_MAX_CELLS_TO_PRELOAD = 200_000


def run_init(arguments: Namespace) -> bool:
    from ddopt.io.templates import copy_template, describe_templates

    if arguments.list:
        for name, description in describe_templates().items():
            print(f"{name:18}{description}")
        return True
    case = copy_template(arguments.template or "paper", arguments.directory or Path())
    print(f"Wrote {case}. Next: ddopt compare {shlex.quote(str(case))}")
    return True


def run_solve(arguments: Namespace) -> bool:
    from ddopt.report import findings, tables

    formulation = _formulation(arguments)
    with terminal.progress(arguments.verbose) as progress:
        problem = _problem(arguments)
        folder = _output_folder(arguments.out, problem.name)
        result = ddopt.solve(
            problem,
            formulation,
            strategy=arguments.strategy,
            presolve=not arguments.no_presolve,
            progress=progress,
            out=folder,
            check=False,
            **_solver_keywords(arguments),
        )
    solved = result.status == "solved"
    terminal.show_tables(tables.result_tables(result))
    if solved:
        terminal.show_sentences([result.message])
    terminal.show_sentences([findings.exactness(result), findings.optimality(result)])
    print(f"Results are in {folder}")
    terminal.show_notes(result.notes)
    if not solved:
        failure = next((stage for stage in reversed(result.stages) if not stage.verified), None)
        ending = f" Last failed stage: {failure.program}, {failure.termination}." if failure else ""
        terminal.warn([result.message + ending], "not solved")
    return solved


def run_compare(arguments: Namespace) -> bool:
    from ddopt.report import findings, tables
    from ddopt.report.files import claimed_for_study, load_drawing
    from ddopt.report.parallel import assistant

    report, figures = not arguments.no_report, arguments.figures
    solutions = arguments.save_solutions
    with terminal.progress(arguments.verbose):
        problem = _problem(arguments)
    folder = _output_folder(arguments.out, problem.name)
    preload = (report or figures) and len(problem.mesh.cells) <= _MAX_CELLS_TO_PRELOAD
    with (
        claimed_for_study(folder, "compare", figures=figures, solutions=solutions),
        assistant(load_drawing) if preload else contextlib.nullcontext(),
    ):
        with terminal.progress(arguments.verbose) as progress:
            comparison = ddopt.compare(
                problem,
                arguments.penalty,
                smoothing=arguments.smoothing,
                complementarity=arguments.complementarity,
                progress=progress,
                check=False,
                **_solver_keywords(arguments),
            )
        comparison.save(folder, report=report, figures=figures, solutions=solutions)
    width = terminal.width()
    terminal.show_sentences(findings.findings(comparison), width)
    print()
    terminal.show_table(tables.comparison_table(comparison, narrow=True), width)
    terminal.show_tables(tables.exact_error_tables(comparison), width)
    terminal.show_files(folder, report=report, figures=figures, solutions=solutions)
    terminal.show_notes(comparison.notes)
    return all(result.status == "solved" for result in comparison)


def run_sweep(arguments: Namespace) -> bool:
    from ddopt.report.batches import rate_sentences, rate_tables, sweep_table, sweep_warnings
    from ddopt.report.files import claimed_for_study, load_drawing
    from ddopt.report.parallel import assistant

    varied = dict(arguments.vary)
    if len(varied) < len(arguments.vary):
        raise InputError("--vary names a parameter twice. List all its values at once.")
    folder = _output_folder(arguments.out, "sweep")
    with (
        claimed_for_study(folder, "sweep", figures=arguments.figures),
        assistant(load_drawing),
    ):
        with terminal.batch_progress(arguments.verbose) as progress:
            study = ddopt.sweep(
                arguments.case,
                varied,
                parameters=dict(arguments.set),
                formulation=arguments.formulation,
                penalty=arguments.penalty,
                smoothing=arguments.smoothing,
                strategy=arguments.strategy,
                presolve=not arguments.no_presolve,
                jobs=arguments.jobs,
                scheduler=arguments.scheduler,
                out=folder,
                save_solutions=arguments.save_solutions,
                progress=progress,
                **_solver_keywords(arguments),
            )
        study.save(folder, figures=arguments.figures)
    _show_resumed_and_missing(study._batch, folder)
    rows = study.rows()
    if not rows:
        return False
    terminal.show_table(sweep_table(rows))
    if study._refining:
        terminal.show_sentences(rate_sentences(rows))
        terminal.show_tables(rate_tables(rows, study._refining))
    kept = any("solution" in row for row in rows)
    terminal.show_files(folder, figures=arguments.figures, solutions=kept)
    terminal.show_notes(sweep_warnings(rows))
    failures = [row["message"] for row in rows if row["status"] != "solved"]
    terminal.warn(dict.fromkeys(failures), "not solved")
    return not (study.stopped or failures)


def run_bench(arguments: Namespace) -> bool:
    """A failed run is a finding, so a benchmark succeeds once all its runs are finished."""
    from ddopt.report.bench import scoring_sentences, summary_tables
    from ddopt.report.files import claimed_for_study

    folder = _output_folder(arguments.out, "bench")
    with claimed_for_study(folder, "bench", figures=arguments.figures):
        with terminal.batch_progress(arguments.verbose) as progress:
            benchmark = ddopt.bench(
                arguments.cases,
                parameters=dict(arguments.set),
                suite=arguments.suite,
                seed=arguments.seed,
                max_cells=arguments.max_cells,
                formulations=arguments.formulation,
                penalties=arguments.penalty,
                smoothing=arguments.smoothing,
                strategies=arguments.strategy,
                solvers=arguments.solver,
                options=dict(arguments.option),
                option_sets=dict(arguments.option_set),
                solver_options=arguments.options_for,
                time_limit=arguments.time_limit,
                jobs=arguments.jobs,
                scheduler=arguments.scheduler,
                out=folder,
                progress=progress,
            )
        benchmark.save(folder, figures=arguments.figures)
    _show_resumed_and_missing(benchmark._batch, folder)
    rows = benchmark.rows()
    if not rows:
        return False
    terminal.show_tables(summary_tables(rows, benchmark.time_limit))
    if not all(row["success"] for row in rows):
        print(f"In the mean times, a failure counts as the time limit, {benchmark.time_limit:g} s.")
    terminal.show_sentences(scoring_sentences(rows))
    terminal.show_files(folder, figures=arguments.figures)
    terminal.warn(dict.fromkeys(row["message"] for row in rows if row["status"] == "bad_input"))
    terminal.show_notes(benchmark.warnings)
    return not benchmark.stopped


def run_instances(arguments: Namespace) -> bool:
    from ddopt.report.bench import instances_table
    from ddopt.studies.collection import LISTING, MEMBERS, SET_NAME, export_set, listing

    if arguments.export is None:
        terminal.show_table(instances_table(listing()))
        print(f"These are the {len(MEMBERS)} instances of {SET_NAME}, under the hard constraint.")
    else:
        export_set(arguments.export)
        print(f"Wrote the {len(MEMBERS)} cases of {SET_NAME}, and {arguments.export / LISTING}")
    return True


def run_export(arguments: Namespace) -> bool:
    from ddopt.io.export import RECORD, FileForm, about_tolerances, write_nl

    formulation = _formulation(arguments)
    model = ddopt.build(_problem(arguments), formulation)
    path, form = arguments.output, FileForm(arguments.scaled, arguments.plain, arguments.pairs)
    factor = write_nl(model, path, form).objective_factor
    print(f"Wrote {formulation.label} to {path}, with names in {path.stem}.row and {path.stem}.col")
    if form.scaled:
        print(f"Its objective is {factor:.12g} times yours. {path.stem}{RECORD} has all factors.")
    print(f"For the accuracy of `ddopt check`, give IPOPT {form.ipopt_options}")
    terminal.show_notes(about_tolerances(model, form))
    return True


def run_check(arguments: Namespace) -> bool:
    from ddopt.report import findings, tables

    formulation = _formulation(arguments)
    result = ddopt.check(
        _problem(arguments),
        arguments.file,
        formulation,
        scaled=arguments.scaled,
        plain=arguments.plain,
        pairs=arguments.pairs,
        time_limit=arguments.time_limit,
    )
    terminal.show_tables(tables.verdict_tables(result))
    terminal.show_sentences([result.message, findings.optimality(result)])
    terminal.show_notes(result.notes)
    return result.status == "solved"


COMMANDS = {
    "init": run_init,
    "solve": run_solve,
    "compare": run_compare,
    "sweep": run_sweep,
    "bench": run_bench,
    "instances": run_instances,
    "export": run_export,
    "check": run_check,
}


def _problem(arguments: Namespace) -> Problem:
    return ddopt.load(arguments.case, **dict(arguments.set))


def _formulation(arguments: Namespace) -> Formulation:
    from ddopt.formulations.names import formulation_named

    return formulation_named(arguments.formulation, arguments.penalty, arguments.smoothing)


def _solver_keywords(arguments: Namespace) -> dict[str, Any]:
    """The flags that `solve`, `compare` and `sweep` share, as keywords of those functions."""
    return {
        "solver": arguments.solver,
        "options": dict(arguments.option),
        "time_limit": arguments.time_limit,
        "paths": arguments.paths,
    }


def _output_folder(given: Path | None, name: str) -> Path:
    """The folder of --out, or else NAME-results."""
    plain = re.sub(r"\W+", "-", name).strip("-")[:60] or "ddopt"
    return given or Path(f"{plain}-results")


def _show_resumed_and_missing(batch: Batch, folder: Path) -> None:
    from ddopt.report.batches import version_sentences

    if batch.resumed:
        print(f"{batch.resumed} of {batch.total} runs were already finished in {folder}.")
    terminal.warn(version_sentences(batch.rows), "note")
    if batch.stopped:
        resume = "Run the same command again to resume."
        terminal.warn(
            [f"{batch.stopped} {len(batch.rows)} of {batch.total} runs are saved. {resume}"]
        )
