"""ddopt compare"""

from __future__ import annotations

from argparse import Namespace

from ddopt.api.compare import compare
from ddopt.cli import terminal
from ddopt.io.case.load import load
from ddopt.report import findings, tables
from ddopt.report.files import check_output
from ddopt.report.nearest import error_tables


def run(arguments: Namespace) -> bool:
    report, figures, solutions = (
        not arguments.no_report,
        arguments.figures,
        arguments.save_solutions,
    )
    with terminal.progress(arguments.verbose) as progress:
        problem = load(arguments.case, **dict(arguments.set))
        folder = terminal.output_folder(arguments.out, problem.name)
        check_output(folder, "compare", figures=figures, solutions=solutions)
        comparison = compare(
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
