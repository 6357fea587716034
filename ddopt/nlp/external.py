"""One call of any other solver: one of Pyomo's, or "nl:PROGRAM" for a program that `ampl` runs.

Most solvers ignore `scaling_factor`, so they get a scaled copy of the model, and its solution is
scaled back. Their terminations are translated into the names of `ipopt.TERMINATIONS`.
"""

from __future__ import annotations

import importlib
import importlib.util
import io
import math
import os
import re
import shutil
import sys
import sysconfig
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output

from ddopt.errors import InputError
from ddopt.nlp import ampl
from ddopt.nlp.clock import program_seconds
from ddopt.nlp.components import suffixes_named, write_suffix
from ddopt.nlp.options import Options, options_text

# Solvers that come as a plugin, which registers itself on import.
_PLUGINS = {"pounce": "pyomo_pounce", "pounce_v2": "pyomo_pounce"}

_HOW_TO_INSTALL = {
    "pounce": "pip install pyomo-pounce",
    "ipopt": "conda install -c conda-forge ipopt (ddopt's own IPOPT is called ddopt_ipopt)",
    "scip": "conda install -c conda-forge scip",
    "scip_direct": "pip install pyscipopt",
    "gurobi": "pip install gurobipy",
}

# These take IPOPT's options, so they get ddopt's tolerances. The pattern is sought in a Pyomo name,
# of which one program has several, and in what a program calls itself.
_IPOPT_LIKE = re.compile("ipopt|pounce", re.IGNORECASE)

# Before this release, IPOPT limits only its processor time.
_WALL_TIME_SINCE = (3, 14)

_VERSION = re.compile(r"\d+(?:\.\d+)+")

# A line of a log that counts the iterations, such as IPOPT's "Number of Iterations....: 9".
_ITERATIONS = re.compile(
    r"^ *(?:number of |# of )?iterations[ .]*[:=]\s*(\d+)\s*$", re.IGNORECASE | re.MULTILINE
)

_ERROR_WORDS = re.compile(
    r"unknown|invalid|not (a )?valid|error:|exception|fail|EXIT", re.IGNORECASE
)
# A solver's message goes into a table of stages, so it is kept short.
_MAX_MESSAGE_LINES = 3
_MAX_MESSAGE_LENGTH = 300

# Solvers take a time limit of zero for an error, or for no limit.
_MIN_SECONDS = 1e-3

_TERMINATIONS = {
    "optimal": "converged",
    "locallyOptimal": "converged",
    "globallyOptimal": "converged",
    "maxIterations": "iteration_limit",
    "maxTimeLimit": "time_limit",
    "userInterrupt": "interrupted",
}


@dataclass(frozen=True)
class ExternalOutcome:
    """How a solver ended. `note` has its own words if it did not converge.

    `iterations` is None where its log gives no count, and `version` is empty if it tells none.
    `cpu_seconds` are its own, and `options` are all that it was given but for the time limit.
    """

    termination: str
    note: str = ""
    iterations: int | None = None
    version: str = ""
    cpu_seconds: float | None = None
    options: str = ""


def run_external(
    model: Any, name: str, settings: Options, options: Options, deadline: float = math.inf
) -> ExternalOutcome:
    """Solve, and load the point reached, with any duals.

    `settings` are IPOPT options, for the solvers that take them. `options` are a user's, and
    override them. `deadline` is on the clock `time.monotonic`.
    """
    solver = find_solver(name)
    version = _version_of(solver)
    for suffix in suffixes_named(model, "dual"):
        suffix.clear()
    scaled = _scaled_copy(model)
    title = ampl.identify(solver) if isinstance(solver, str) else name
    takes_ipopt_options = bool(_IPOPT_LIKE.search(title))
    chosen = {**(settings if takes_ipopt_options else {}), **options}
    given = options_text(chosen)
    left = max(deadline - time.monotonic(), _MIN_SECONDS)
    limits_itself = takes_ipopt_options and math.isfinite(left)
    if limits_itself:
        chosen.setdefault(_time_option(title, version), left)

    log = io.StringIO()
    own_before, programs_before = time.process_time(), program_seconds()
    try:
        if isinstance(solver, str):
            latest = deadline + ampl.GRACE_SECONDS if limits_itself else deadline
            termination, message = _call_program(scaled, solver, chosen, latest, log)
        else:
            seconds = math.inf if limits_itself else left
            termination, message = _call_plugin(scaled, solver, chosen, seconds, log)
    except KeyboardInterrupt:
        return ExternalOutcome("interrupted", version=version)
    except Exception as error:  # a solver's crash is a failed stage, whatever Pyomo raises for it
        termination, message = "solver_error", log.getvalue() or f"{type(error).__name__}: {error}"
    else:
        _load_from_copy(scaled, model)

    counts = _ITERATIONS.findall(log.getvalue())
    # A solver that ran no program worked in this process, where Pyomo's part cannot be told apart.
    seconds = program_seconds() - programs_before or time.process_time() - own_before
    outcome = ExternalOutcome(
        termination,
        iterations=int(counts[-1]) if counts else None,
        version=version,
        cpu_seconds=None if sys.platform == "win32" else seconds,
        options=given,
    )
    if termination == "converged":
        return outcome
    # In the files of AMPL's solvers, every limit reads as one on the iterations.
    if time.monotonic() > deadline or (
        termination == "iteration_limit" and "time" in message.lower()
    ):
        termination = "time_limit"
    return replace(outcome, termination=termination, note=_solver_message(name, message))


def solver_version(name: str) -> str:
    """The version that the solver tells, such as "3.14.19", or else an empty text."""
    return _version_of(find_solver(name))


def _call_program(
    model: Any, program: str, options: Options, deadline: float, log: io.StringIO
) -> tuple[str, str]:
    """The termination and the message of a program that speaks AMPL's protocol."""
    run = ampl.run_program(model, program, options, deadline)
    log.write(run.log)
    if run.answer is None:
        return "solver_error", _followed_by(run.log, run.problem)
    if not len(run.answer.values) and run.answer.termination == "converged":
        return "solver_error", _followed_by(run.answer.message, "Its .sol file has no values.")
    return run.answer.termination, run.answer.message or run.log


def _followed_by(text: str, finding: str) -> str:
    """A program's own words, if it had any, and then ddopt's as a sentence of their own."""
    words = _key_lines(text).rstrip(".")
    return f"{words}. {finding}" if words else finding


def _call_plugin(
    model: Any, solver: Any, options: Options, seconds: float, log: io.StringIO
) -> tuple[str, str]:
    """The termination and the message of a Pyomo solver."""
    limits = {"timelimit": seconds} if math.isfinite(seconds) else {}
    # Pyomo's newer interfaces would presolve, which gives the solver another program and no duals.
    writer = getattr(getattr(solver, "config", None), "writer_config", None)
    if writer is not None:
        writer.linear_presolve = False
    with LoggingIntercept(io.StringIO(), "pyomo"), capture_output(log):
        results = solver.solve(model, options=options, load_solutions=False, tee=True, **limits)
        loadable = len(results.solution) and str(results.solver.status) != "error"
        if loadable:
            model.solutions.load_from(results)
    condition = str(results.solver.termination_condition)
    message = results.solver.message if isinstance(results.solver.message, str) else ""
    if not (loadable and message):
        message = log.getvalue() or message
    return _TERMINATIONS.get(condition, condition), message


def find_solver(name: str) -> Any:
    """The Pyomo solver of this name, a program's path, or an error that says how to install it."""
    import pyomo.environ

    if name.startswith(ampl.PREFIX):
        return ampl.find_program(name.removeprefix(ampl.PREFIX))
    if name in _PLUGINS and importlib.util.find_spec(_PLUGINS[name]):
        importlib.import_module(_PLUGINS[name])
    with LoggingIntercept(io.StringIO(), "pyomo"):
        solver = pyomo.environ.SolverFactory(name)
        # pip puts a solver's executable beside Python's, which an inactive environment hides.
        beside = shutil.which(name, path=sysconfig.get_path("scripts"))
        if beside and not shutil.which(name) and hasattr(solver, "set_executable"):
            solver.set_executable(os.fspath(beside))
        usable = bool(solver.available(exception_flag=False))
        if usable and name == "cyipopt":  # it says so even without the library that it needs
            from pyomo.contrib.pynumero.asl import AmplInterface

            usable = AmplInterface.available()
    if not usable:
        remedy = (
            f"Install it with: {_HOW_TO_INSTALL[name]}."
            if name in _HOW_TO_INSTALL
            else "Install it and put its executable on PATH (`pyomo help --solvers` lists the"
            " names), or use ddopt_ipopt, or pounce (pip install pyomo-pounce). For a program that"
            f" reads .nl files, write {ampl.PREFIX}{name}."
        )
        raise InputError(f"The solver '{name}' is not available. {remedy}")
    return solver


def _scaled_copy(model: Any) -> Any:
    """A copy with the factors multiplied in, which asks the solver for duals."""
    scaled = pyo.TransformationFactory("core.scale_model").create_using(model, rename=False)
    for suffix in suffixes_named(scaled, "scaling_factor"):
        suffix.deactivate()
    if scaled.component("dual") is None:  # Pyomo loads the outermost suffix only
        scaled.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return scaled


def _load_from_copy(scaled: Any, model: Any) -> None:
    """Write the scaled copy's values and duals to the model, in the model's units.

    Pyomo's `propagate_solution` fails on a constraint without a dual, and skips inner suffixes.
    """
    factors = scaled.component_scaling_factor_map

    def with_copies(kind: Any) -> Any:
        both = (each.component_data_objects(kind, active=True) for each in (model, scaled))
        return zip(*both, strict=True)

    for variable, copy in with_copies(pyo.Var):
        if copy.value is not None and not variable.fixed:
            variable.set_value(copy.value / factors[copy], skip_validation=True)
    objective_factor = next((factors[copy] for _, copy in with_copies(pyo.Objective)), 1.0)
    constraints, duals = [], []
    for constraint, copy in with_copies(pyo.Constraint):
        if copy in scaled.dual:
            constraints.append(constraint)
            duals.append(scaled.dual[copy] * factors[copy] / objective_factor)
    write_suffix(model, "dual", constraints, np.array(duals))


def _version_of(solver: Any) -> str:
    """A program's own words are preferred: Pyomo pads a version with zeros."""
    program = solver.executable() if hasattr(solver, "set_executable") else solver
    told = _VERSION.search(ampl.identify(program)) if isinstance(program, str) else None
    if told:
        return told[0]
    if getattr(solver, "name", "") in ("scip_direct", "scip_persistent"):
        scip = importlib.import_module("pyscipopt").Model()  # Pyomo tells this wrapper's version
        return f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"
    numbers = solver.version() if hasattr(solver, "version") else None
    return ".".join(map(str, numbers)) if isinstance(numbers, tuple) else ""


def _time_option(title: str, version: str) -> str:
    numbers = tuple(map(int, re.findall(r"\d+", version)))
    is_old = "ipopt" in title.lower() and numbers < _WALL_TIME_SINCE
    return "max_cpu_time" if is_old else "max_wall_time"


def _solver_message(name: str, text: str) -> str:
    words = _key_lines(text, _MAX_MESSAGE_LENGTH)
    return f"{name} says: {words}" if words else ""


def _key_lines(text: str, length: int = _MAX_MESSAGE_LENGTH // 2) -> str:
    """A solver's own words on one line: those that tell of an error, or else its last ones."""
    text = text.replace("\\x3a", ":")  # as Pyomo writes the colons of a message
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    errors = [line for line in lines if _ERROR_WORDS.search(line)]
    shown = errors[:_MAX_MESSAGE_LINES] or lines[-_MAX_MESSAGE_LINES:]
    return " ".join(" ".join(shown).split())[:length]
