"""ddopt solve"""

from __future__ import annotations

from argparse import Namespace

from ddopt.api.solve import solve
from ddopt.cli import terminal
from ddopt.formulations.names import formulation_named
from ddopt.io.case.load import load
from ddopt.report import findings, tables


def run(arguments: Namespace) -> bool:
    formulation = formulation_named(arguments.formulation, arguments.penalty, arguments.smoothing)
    with terminal.progress(arguments.verbose) as progress:
        problem = load(arguments.case, **dict(arguments.set))
        folder = terminal.output_folder(arguments.out, problem.name)
        result = solve(
            problem,
            formulation,
            strategy=arguments.strategy,
            solver=arguments.solver,
            options=dict(arguments.option),
            time_limit=arguments.time_limit,
            presolve=not arguments.no_presolve,
            paths=arguments.paths,
            progress=progress,
            out=folder,
            check=False,
        )
    solved = result.status == "solved"
    terminal.show_table(tables.result_table(result))
    if tables.has_budget(result):
        terminal.show_table(tables.budget_table({result.formulation.label: result}))
    terminal.show_sentences(
        [result.message * solved, findings.exactness(result), findings.optimality(result)]
    )
    print(f"Results are in {folder}")
    terminal.show_notes(result.notes)
    if not solved:
        failure = next((stage for stage in reversed(result.stages) if not stage.verified), None)
        ending = f" Last failed stage: {failure.program}, {failure.termination}." if failure else ""
        terminal.warn([result.message + ending], "not solved")
    return solved
