"""The solver behind `SolverFactory("ddopt_ipopt")`."""

from __future__ import annotations

import contextlib
import importlib.util
import math
import shlex
import sys
import time
from dataclasses import replace
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import Bunch
from pyomo.common.tee import TeeStream, capture_output

from ddopt.nlp import pairs
from ddopt.nlp.ipopt import Outcome, ipopt_version, run_ipopt
from ddopt.nlp.options import SCALED_SETTINGS, Options
from ddopt.nlp.program import Program
from ddopt.nlp.registration import NAME
from ddopt.nlp.results import report
from ddopt.nlp.suffixes import suffix_values

# Keywords about the files of a solver's executable, which `pyomo solve` and scripts often pass.
_IGNORED = {
    "keepfiles",
    "symbolic_solver_labels",
    "solver_io",
    "report_timing",
    "solnfile",
    "file_determinism",
}


class Solver:
    """IPOPT for any smooth Pyomo model. Set IPOPT's options in `options`."""

    name = type = NAME

    def __init__(self, options: Options | None = None, **keywords: Any) -> None:
        _refuse_unknown(keywords)
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing is held between solves."""

    def available(self, exception_flag: bool = False) -> bool:
        found = importlib.util.find_spec("cyipopt") is not None
        if exception_flag and not found:
            raise ImportError("cyipopt is not installed. Install it, or reinstall ddopt.")
        return found

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return ipopt_version()

    def set_options(self, given: str | Options) -> None:
        entries = _parse(given) if isinstance(given, str) else given
        self.options.update({k: v for k, v in entries.items() if k != "timelimit"})

    def config_block(self, init: bool = False) -> Any:
        """The flags of `pyomo solve`."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init=init)[0]

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: Options | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        warmstart: bool = False,
        logfile: str | None = None,
        suffixes: list[str] | None = None,
        **keywords: Any,
    ) -> Any:
        """Solve, and return Pyomo's `SolverResults`. A failed solve leaves the model as it was."""
        _refuse_unknown(keywords)
        for name in suffixes or ():
            if model.component(name) is None:
                model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
        chosen = {**self.options, **_parse(options_string), **(options or {})}
        settings: dict[str, Any] = {"print_level": 5 if tee else 0}
        if suffix_values(model, "scaling_factor"):
            settings |= SCALED_SETTINGS
        if warmstart:
            settings["warm_start_init_point"] = "yes"
        if logfile:
            settings |= {"output_file": str(logfile), "file_print_level": 5}
        deadline = time.monotonic() + (timelimit or math.inf)

        with contextlib.ExitStack() as stack:
            if tee:  # IPOPT writes to the file descriptor, which a notebook does not show
                stack.enter_context(capture_output(TeeStream(sys.stdout), capture_fd=True))
            program, outcome = _solve(model, settings, chosen, deadline)
        if outcome.termination == "interrupted":
            program.load(outcome.solution)
            raise KeyboardInterrupt
        return report(program, outcome, load=load_solutions)


def _solve(
    model: Any, settings: Options, options: Options, deadline: float
) -> tuple[Program, Outcome]:
    """Solve once, or with complementarity pairs until their products vanish."""
    if not pairs.active_pairs(model):
        program = Program(model)
        return program, run_ipopt(program, settings, options, deadline=deadline)
    before = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
    outcomes = []
    try:
        for weight in pairs.WEIGHTS:
            with pairs.penalized_pairs(model, weight) as largest_product:
                program = Program(model)
                outcomes.append(outcome := run_ipopt(program, settings, options, deadline=deadline))
                for variable, number in zip(program.variables, outcome.solution.x, strict=True):
                    variable.set_value(float(number), skip_validation=True)
                if outcome.termination not in ("converged", "acceptable"):
                    break
                if largest_product() <= pairs.PRODUCT_TOLERANCE:
                    break
        else:
            outcome = replace(outcome, termination="not_complementary")
    finally:
        for variable, number in before:
            variable.set_value(number, skip_validation=True)
    iterations, seconds = sum(o.iterations for o in outcomes), sum(o.seconds for o in outcomes)
    return program, replace(outcome, iterations=iterations, seconds=seconds)


def _parse(text: str) -> dict[str, str]:
    return {name: value for name, _, value in (word.partition("=") for word in shlex.split(text))}


def _refuse_unknown(keywords: dict[str, Any]) -> None:
    if unknown := sorted(set(keywords) - _IGNORED):
        raise TypeError(f"{NAME} takes no keyword '{unknown[0]}'. Pass IPOPT's own in `options`.")
