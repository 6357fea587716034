"""Makes `SolverFactory("ddopt_ipopt")` known without importing NumPy, SciPy or IPOPT."""

from __future__ import annotations

from typing import Any

from pyomo.opt import SolverFactory

NAME = "ddopt_ipopt"


def register() -> None:
    SolverFactory.register(NAME, doc="IPOPT through cyipopt, with exact derivatives")(_create)


def _create(**keywords: Any) -> Any:
    from ddopt.nlp.plugin import IpoptSolver

    return IpoptSolver(**keywords)
