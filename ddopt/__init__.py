"""Data-driven porous-media flow under the second law, as Pyomo programs solved by IPOPT.

The names in `__all__` are the public interface. Each is imported when first used, so that the
command line starts quickly. A new one is listed in each of the three places below.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from ddopt.errors import InputError
from ddopt.nlp import registration
from ddopt.version import __version__

if TYPE_CHECKING:
    from ddopt.api.batches import Benchmark, Sweep, bench, instances, sweep
    from ddopt.api.check import check
    from ddopt.api.solve import extract, solve, solve_blocks
    from ddopt.core.formulation import Formulation
    from ddopt.data.cloud import Points
    from ddopt.data.darcy import Darcy
    from ddopt.data.field import Field
    from ddopt.data.table import Table
    from ddopt.formulations.complementarity import Complementarity
    from ddopt.formulations.hard import Hard
    from ddopt.formulations.penalty import Penalty
    from ddopt.formulations.smoothed import Smoothed
    from ddopt.formulations.unconstrained import Unconstrained
    from ddopt.io.case.load import load
    from ddopt.io.meshes.read import read_mesh
    from ddopt.io.outlines import read_outline
    from ddopt.io.results import load_result
    from ddopt.mesh.grids import box, extrude, rectangle
    from ddopt.mesh.mesh import Mesh
    from ddopt.mesh.outline import Outline
    from ddopt.modelling.model import build
    from ddopt.modelling.system import discrete_system
    from ddopt.problem.boundary import Flux, Head, River
    from ddopt.problem.coefficient import Scattered
    from ddopt.problem.nodata import not_missing
    from ddopt.problem.observed import Observed
    from ddopt.problem.polygon import polygon
    from ddopt.problem.problem import Exact, Problem
    from ddopt.problem.time import Time
    from ddopt.problem.time_series import TimeSeries
    from ddopt.problem.well import Well
    from ddopt.result import NotSolvedError, Result
    from ddopt.studies.balancing import balance
    from ddopt.studies.compare import Comparison, compare

# The same imports, for `__getattr__` to make when the program runs.
_MODULES = {
    "api.batches": ["Benchmark", "Sweep", "bench", "instances", "sweep"],
    "api.check": ["check"],
    "api.solve": ["extract", "solve", "solve_blocks"],
    "core.formulation": ["Formulation"],
    "data.cloud": ["Points"],
    "data.darcy": ["Darcy"],
    "data.field": ["Field"],
    "data.table": ["Table"],
    "formulations.complementarity": ["Complementarity"],
    "formulations.hard": ["Hard"],
    "formulations.penalty": ["Penalty"],
    "formulations.smoothed": ["Smoothed"],
    "formulations.unconstrained": ["Unconstrained"],
    "io.case.load": ["load"],
    "io.meshes.read": ["read_mesh"],
    "io.outlines": ["read_outline"],
    "io.results": ["load_result"],
    "mesh.grids": ["box", "extrude", "rectangle"],
    "mesh.mesh": ["Mesh"],
    "mesh.outline": ["Outline"],
    "modelling.model": ["build"],
    "modelling.system": ["discrete_system"],
    "problem.boundary": ["Flux", "Head", "River"],
    "problem.coefficient": ["Scattered"],
    "problem.nodata": ["not_missing"],
    "problem.observed": ["Observed"],
    "problem.polygon": ["polygon"],
    "problem.problem": ["Exact", "Problem"],
    "problem.time": ["Time"],
    "problem.time_series": ["TimeSeries"],
    "problem.well": ["Well"],
    "result": ["NotSolvedError", "Result"],
    "studies.balancing": ["balance"],
    "studies.compare": ["Comparison", "compare"],
}

__all__ = [
    "Benchmark",
    "Comparison",
    "Complementarity",
    "Darcy",
    "Exact",
    "Field",
    "Flux",
    "Formulation",
    "Hard",
    "Head",
    "InputError",
    "Mesh",
    "NotSolvedError",
    "Observed",
    "Outline",
    "Penalty",
    "Points",
    "Problem",
    "Result",
    "River",
    "Scattered",
    "Smoothed",
    "Sweep",
    "Table",
    "Time",
    "TimeSeries",
    "Unconstrained",
    "Well",
    "__version__",
    "balance",
    "bench",
    "box",
    "build",
    "check",
    "compare",
    "discrete_system",
    "extract",
    "extrude",
    "instances",
    "load",
    "load_result",
    "not_missing",
    "polygon",
    "read_mesh",
    "read_outline",
    "rectangle",
    "solve",
    "solve_blocks",
    "sweep",
]

registration.register()


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"ddopt.{module}"), name)
    raise AttributeError(f"module 'ddopt' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
