"""ddopt compare"""

from __future__ import annotations

import contextlib
from argparse import Namespace

from ddopt.cli import terminal
from ddopt.io.case.load import load
from ddopt.problem.problem import Problem
from ddopt.report import findings, tables
from ddopt.report.files import check_output, load_drawing
from ddopt.report.findings import error_tables
from ddopt.report.parallel import assistant
from ddopt.studies.compare import Comparison, compare

# Up to this many cells, loading Matplotlib beside the solve is worth a copy of the results.
_FEW_CELLS = 200_000


def run(arguments: Namespace) -> bool:
    report, figures = not arguments.no_report, arguments.figures
    solutions = arguments.save_solutions
    with terminal.progress(arguments.verbose):
        problem = load(arguments.case, **dict(arguments.set))
    folder = terminal.output_folder(arguments.out, problem.name)
    check_output(folder, "compare", figures=figures, solutions=solutions)
    assisted = (report or figures) and len(problem.mesh.cells) <= _FEW_CELLS
    with assistant(load_drawing) if assisted else contextlib.nullcontext():
        comparison = _compare(problem, arguments)
        comparison.save(folder, report=report, figures=figures, solutions=solutions)
    width = terminal.width()
    terminal.show_sentences(findings.findings(comparison), width)
    print()
    terminal.show_table(tables.comparison_table(comparison, narrow=True), width)
    for table in error_tables(comparison, findings.labels(comparison)):
        terminal.show_table(table, width)
    terminal.show_files(folder, report=report, figures=figures, solutions=solutions)
    terminal.show_notes(comparison.notes)
    return all(result.status == "solved" for result in comparison)


def _compare(problem: Problem, arguments: Namespace) -> Comparison:
    with terminal.progress(arguments.verbose) as progress:
        return compare(
            problem,
            arguments.penalty,
            smoothing=arguments.smoothing,
            complementarity=arguments.complementarity,
            solver=arguments.solver,
            options=dict(arguments.option),
            time_limit=arguments.time_limit,
            paths=arguments.paths,
            progress=progress,
            check=False,
        )
