"""ddopt compare"""

from __future__ import annotations

from argparse import Namespace

from ddopt.api.compare import compare
from ddopt.cli import terminal
from ddopt.io.case.load import load
from ddopt.report import findings


def run(arguments: Namespace) -> bool:
    with terminal.progress(arguments.verbose) as progress:
        problem = load(arguments.case, **dict(arguments.set))
        folder = terminal.output_folder(arguments.out, problem.name)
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
        if progress:
            progress("writing the results")
        comparison.save(folder, report=not arguments.no_report)
    terminal.show_table(findings.comparison_table(comparison))
    terminal.show_table(findings.distance_table(comparison))
    terminal.show_sentences(findings.findings(comparison))
    print(f"Results are in {folder / ('results.csv' if arguments.no_report else 'report.html')}")
    terminal.show_notes(comparison.notes)
    return all(result.status == "solved" for result in comparison)
