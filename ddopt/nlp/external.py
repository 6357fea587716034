"""One call of any other Pyomo solver."""

from __future__ import annotations

import importlib
import importlib.util
import io
import math
import os
import shutil
import sysconfig
import time
from typing import Any

import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output

from ddopt.errors import InputError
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
IPOPT_LIKE = {"ipopt", "pounce"}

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
    transformation = pyo.TransformationFactory("core.scale_model")
    model.dual.clear()
    scaled = transformation.create_using(model, rename=False)
    scaled.scaling_factor.deactivate()
    chosen = {**(settings if name in IPOPT_LIKE else {}), **options}
    limits = {}
    if math.isfinite(deadline):
        left = max(deadline - time.monotonic(), 1e-3)
        if name in IPOPT_LIKE:
            chosen.setdefault("max_wall_time", left)
        else:
            limits["timelimit"] = left
    try:
        with LoggingIntercept(io.StringIO(), "pyomo"), capture_output(io.StringIO()):
            results = solver.solve(scaled, options=chosen, load_solutions=False, **limits)
            if len(results.solution):
                scaled.solutions.load_from(results)
    except KeyboardInterrupt:
        return "interrupted", ""
    except Exception as error:  # a solver's crash is a failed stage, whatever Pyomo raises for it
        return "solver_error", f"{type(error).__name__}: {error}"[:300]
    if not len(scaled.dual):
        scaled.del_component("dual")
    transformation.propagate_solution(scaled, model)
    condition = str(results.solver.termination_condition)
    termination = "time_limit" if time.monotonic() > deadline else condition
    return _TERMINATIONS.get(condition, termination), ""
