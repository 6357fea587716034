"""The solver behind `SolverFactory("ddopt_ipopt")`."""

from __future__ import annotations

import contextlib
import importlib.util
import io
import math
import shlex
import sys
import time
from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import Bunch
from pyomo.common.tee import TeeStream, capture_output
from pyomo.core.kernel.suffix import suffix as kernel_suffix

from ddopt.nlp.branches import solve_with_pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.components import check_model, is_kernel, suffix_values
from ddopt.nlp.ipopt import ipopt_version, run_ipopt
from ddopt.nlp.options import SCALED_SETTINGS, Options
from ddopt.nlp.pairs import active_pairs
from ddopt.nlp.registration import NAME
from ddopt.nlp.results import load, report

# Keywords about the files of a solver's executable, which `pyomo solve` and scripts often pass.
_IGNORED = {
    "keepfiles",
    "symbolic_solver_labels",
    "solver_io",
    "report_timing",
    "solnfile",
    "file_determinism",
}

# IPOPT's default, which prints one line for each iteration.
_PRINT_LEVEL = 5


class IpoptSolver:
    """IPOPT for any smooth Pyomo model. Set IPOPT's options in `options`.

    The methods are those that Pyomo's scripts and its command line expect of a solver.
    """

    name = type = NAME

    def __init__(self, options: Options | None = None, **keywords: Any) -> None:
        _refuse_unknown(keywords)
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> IpoptSolver:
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
        entries = _parse_options(given) if isinstance(given, str) else given
        # `pyomo solve` lists `timelimit` here, which IPOPT lacks. It passes it to `solve` too.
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
        """Solve, and return Pyomo's `SolverResults`.

        The last point is loaded, even if it is infeasible or a limit or Ctrl-C ended the solve.
        Ctrl-C is then raised again. Only the status `error` leaves the model as it was.

        tee        prints IPOPT's log to `sys.stdout`, so a notebook shows it in the cell
        timelimit  counts from the call, and is checked after compiling and after each iteration
        warmstart  reads the suffixes `dual`, `ipopt_zL_in` and `ipopt_zU_in`
        options    are IPOPT's. With pairs, `max_iter` limits all their steps together

        Multipliers go to the suffixes `dual`, `ipopt_zL_out`, `ipopt_zU_out` and `rc`, each for its
        own block. After `load_solutions=False`, Pyomo fills only the outermost. Where an inner and
        an outer suffix both give a value, the outer one's is read. In a scaled model, a constraint
        without a `scaling_factor` gets one from its derivatives.

        A function of parameters and fixed variables is a constant, and `Expr_if` on them reads only
        the branch that is taken. An undefined value, such as log(−1), makes IPOPT shorten its step.

        The termination condition is `optimal`; `feasible` at IPOPT's acceptable level; `infeasible`
        or `unbounded`; `maxIterations`, `maxTimeLimit` or `minStepLength`; `other` if the products
        of pairs do not vanish; or for an error `internalSolverError` or `invalidProblem`.
        """
        _refuse_unknown(keywords)
        check_model(model)
        deadline = time.monotonic() + (timelimit or math.inf)
        for name in suffixes or ():
            _add_suffix(model, name)
        chosen = {**self.options, **_parse_options(options_string), **(options or {})}
        settings: dict[str, Any] = {"print_level": _PRINT_LEVEL if tee else 0}
        if suffix_values(model, "scaling_factor"):
            settings |= SCALED_SETTINGS
        if warmstart:
            settings["warm_start_init_point"] = "yes"
        if logfile:
            settings |= {"output_file": str(logfile), "file_print_level": _PRINT_LEVEL}

        with _log_to_stdout() if tee else contextlib.nullcontext():
            if active_pairs(model):
                program, outcome = solve_with_pairs(model, settings, chosen, deadline)
            else:
                program = Compiled(model)
                outcome = run_ipopt(program, settings, chosen, deadline=deadline)
        if outcome.termination == "interrupted":
            load(program, outcome.solution)
            raise KeyboardInterrupt
        return report(program, outcome, load_solution=load_solutions)


@contextlib.contextmanager
def _log_to_stdout() -> Iterator[None]:
    """Pass what IPOPT writes to the file descriptor on to `sys.stdout`, which a notebook shows.

    Pyomo would bypass that stream and write to its `fileno`, which in a notebook is the server's
    terminal. Pyomo does that only to the current `sys.stdout` and `sys.stderr`, so both are
    replaced by dummies while it captures.
    """
    tee = TeeStream(sys.stdout)
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        capture_output(tee, capture_fd=True),
    ):
        yield


def _add_suffix(model: Any, name: str) -> None:
    if hasattr(model, name):
        return
    kind = kernel_suffix if is_kernel(model) else pyo.Suffix
    setattr(model, name, kind(direction=kind.IMPORT))


def _parse_options(text: str) -> dict[str, str]:
    """The options in a text such as "tol=1e-6 max_iter=50"."""
    return {name: value for name, _, value in (word.partition("=") for word in shlex.split(text))}


def _refuse_unknown(keywords: dict[str, Any]) -> None:
    unknown = sorted(set(keywords) - _IGNORED)
    if unknown:
        raise TypeError(f"{NAME} takes no keyword '{unknown[0]}'. Pass IPOPT's own in `options`.")
