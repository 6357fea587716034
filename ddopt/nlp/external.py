"""One call of any other Pyomo solver.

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
import sysconfig
import time
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output

from ddopt.errors import InputError
from ddopt.nlp.components import suffixes_named, write_suffix
from ddopt.nlp.options import Options

# Solvers that come as a plugin, which registers itself on import.
_PLUGINS = {"pounce": "pyomo_pounce"}

_HOW_TO_INSTALL = {
    "pounce": "pip install pyomo-pounce",
    "ipopt": "conda install -c conda-forge ipopt (ddopt's own IPOPT is called ddopt_ipopt)",
    "scip": "conda install -c conda-forge scip",
    "scip_direct": "pip install pyscipopt",
    "gurobi": "pip install gurobipy",
}

# These take IPOPT's options, so ddopt's tolerances and warm starts apply to them too.
_IPOPT_LIKE = {"ipopt", "pounce"}

# Before this release, IPOPT limits only its processor time.
_WALL_TIME_SINCE = (3, 14)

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


def run_external(
    model: Any, name: str, settings: Options, options: Options, deadline: float = math.inf
) -> tuple[str, str]:
    """Solve, and load the point reached. Return the termination, and a failure's message.

    `settings` are IPOPT options, for the solvers that take them. `options` are a user's, and
    override them. `deadline` is on the clock `time.monotonic`.
    """
    solver = find_solver(name)
    for suffix in suffixes_named(model, "dual"):
        suffix.clear()
    scaled = _scaled_copy(model)
    chosen = {**(settings if name in _IPOPT_LIKE else {}), **options}
    limits = {}
    if math.isfinite(deadline):
        left = max(deadline - time.monotonic(), _MIN_SECONDS)
        if name in _IPOPT_LIKE:
            chosen.setdefault(_time_option(name, solver), left)
        else:
            limits["timelimit"] = left
    output = io.StringIO()
    try:
        with LoggingIntercept(io.StringIO(), "pyomo"), capture_output(output):
            results = solver.solve(scaled, options=chosen, load_solutions=False, tee=True, **limits)
            loadable = len(results.solution) and str(results.solver.status) != "error"
            if loadable:
                scaled.solutions.load_from(results)
    except KeyboardInterrupt:
        return "interrupted", ""
    except Exception as error:  # a solver's crash is a failed stage, whatever Pyomo raises for it
        if time.monotonic() > deadline:
            return "time_limit", ""
        return "solver_error", _solver_message(
            name, output.getvalue() or f"{type(error).__name__}: {error}"
        )
    _load_from_copy(scaled, model)
    condition = str(results.solver.termination_condition)
    termination = _TERMINATIONS.get(condition, condition)
    if termination == "converged":
        return termination, ""
    message = results.solver.message if isinstance(results.solver.message, str) else ""
    # In the files of AMPL's solvers, every limit reads as one on the iterations.
    if time.monotonic() > deadline or (
        termination == "iteration_limit" and "time" in message.lower()
    ):
        termination = "time_limit"
    return termination, _solver_message(name, message if loadable else output.getvalue() or message)


def find_solver(name: str) -> Any:
    """The Pyomo solver of this name, or an error that says how to install it."""
    import pyomo.environ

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
            " names), or use ddopt_ipopt, or pounce (pip install pyomo-pounce)."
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


def _time_option(name: str, solver: Any) -> str:
    is_old = name == "ipopt" and tuple(solver.version() or ()) < _WALL_TIME_SINCE
    return "max_cpu_time" if is_old else "max_wall_time"


def _solver_message(name: str, text: str) -> str:
    """A solver's own words on one line: those that tell of an error, or else its last ones."""
    text = text.replace("\\x3a", ":")  # as Pyomo writes the colons of a message
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    errors = [line for line in lines if _ERROR_WORDS.search(line)]
    shown = errors[:_MAX_MESSAGE_LINES] or lines[-_MAX_MESSAGE_LINES:]
    words = " ".join(" ".join(shown).split())
    return f"{name} says: {words[:_MAX_MESSAGE_LENGTH]}" if words else ""
