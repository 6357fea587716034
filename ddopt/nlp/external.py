"""One call of any other Pyomo solver."""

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
from ddopt.nlp.components import named, write
from ddopt.nlp.options import Options

# --- A scaled copy of a model, for solvers that would not apply its `scaling_factor` themselves.


def scaled_copy(model: Any) -> Any:
    scaled = pyo.TransformationFactory("core.scale_model").create_using(model, rename=False)
    for suffix in named(scaled, "scaling_factor"):
        suffix.deactivate()
    if scaled.component("dual") is None:  # Pyomo loads the outermost suffix only
        scaled.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return scaled


def load_from_copy(scaled: Any, model: Any) -> None:
    """Pyomo's `propagate_solution` fails on a row without a dual, and skips inner suffixes."""
    factors = scaled.component_scaling_factor_map

    def twins(kind: Any) -> Any:
        both = (each.component_data_objects(kind, active=True) for each in (model, scaled))
        return zip(*both, strict=True)

    for variable, twin in twins(pyo.Var):
        if twin.value is not None and not variable.fixed:
            variable.set_value(twin.value / factors[twin], skip_validation=True)
    unit = next((factors[twin] for _, twin in twins(pyo.Objective)), 1.0)
    rows = [(row, twin) for row, twin in twins(pyo.Constraint) if twin in scaled.dual]
    duals = np.array([scaled.dual[twin] * factors[twin] / unit for _, twin in rows])
    write(model, "dual", [row for row, _ in rows], duals)


# --- One call of any other Pyomo solver.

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
IPOPT_LIKE = {"ipopt", "pounce"}

# Before this release, IPOPT limits only its processor time.
_WALL_TIME_SINCE = (3, 14)

_TELLS_OF_ERROR = re.compile(
    r"unknown|invalid|not (a )?valid|error:|exception|fail|EXIT", re.IGNORECASE
)
_COMPLAINT_LENGTH = 300  # it goes into a table of stages

_TERMINATIONS = {
    "optimal": "converged",
    "locallyOptimal": "converged",
    "globallyOptimal": "converged",
    "maxIterations": "iteration_limit",
    "maxTimeLimit": "time_limit",
    "userInterrupt": "interrupted",
}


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


def run_external(
    model: Any, name: str, settings: Options, options: Options, deadline: float = math.inf
) -> tuple[str, str]:
    """Solve a scaled copy, and load what it reached. Return the termination and any complaint."""
    solver = find_solver(name)
    for suffix in named(model, "dual"):
        suffix.clear()
    scaled = scaled_copy(model)
    chosen = {**(settings if name in IPOPT_LIKE else {}), **options}
    limits = {}
    if math.isfinite(deadline):
        left = max(deadline - time.monotonic(), 1e-3)
        if name in IPOPT_LIKE:
            chosen.setdefault(_time_option(name, solver), left)
        else:
            limits["timelimit"] = left
    said = io.StringIO()
    try:
        with LoggingIntercept(io.StringIO(), "pyomo"), capture_output(said):
            results = solver.solve(scaled, options=chosen, load_solutions=False, tee=True, **limits)
            loadable = len(results.solution) and str(results.solver.status) != "error"
            if loadable:
                scaled.solutions.load_from(results)
    except KeyboardInterrupt:
        return "interrupted", ""
    except Exception as error:  # a solver's crash is a failed stage, whatever Pyomo raises for it
        if time.monotonic() > deadline:
            return "time_limit", ""
        return "solver_error", _complaint(
            name, said.getvalue() or f"{type(error).__name__}: {error}"
        )
    load_from_copy(scaled, model)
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
    return termination, _complaint(name, message if loadable else said.getvalue() or message)


def _time_option(name: str, solver: Any) -> str:
    is_old = name == "ipopt" and tuple(solver.version() or ()) < _WALL_TIME_SINCE
    return "max_cpu_time" if is_old else "max_wall_time"


def _complaint(name: str, text: str) -> str:
    """A solver's own words on one line: those that tell of an error, or else its last ones."""
    text = text.replace("\\x3a", ":")  # as Pyomo writes the colons of a message
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    telling = [line for line in lines if _TELLS_OF_ERROR.search(line)]
    words = " ".join(" ".join(telling[:3] or lines[-3:]).split())
    return f"{name} says: {words[:_COMPLAINT_LENGTH]}" if words else ""
