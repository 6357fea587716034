"""A formulation of your own, with a cost: the classical penalty, min d² + R∫(e·s)₊².

Run it with `python quadratic_penalty.py`, or with
`pyomo solve quadratic_penalty.py --solver=ddopt_ipopt`.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import ddopt


@dataclass(frozen=True)
class Quadratic(ddopt.Formulation):
    R: float

    def add_to(self, model):
        """The law for the solver: t ≥ e·s, at the cost R∫t²."""
        model.t = pyo.Var(model.points, initialize=0.0)
        model.covers = pyo.Constraint(model.points, rule=lambda m, p: m.t[p] >= m.power[p])
        return self.R * sum(model.w[p] * model.t[p] ** 2 for p in model.points)

    def cost(self, power):
        """The law for the checks."""
        return self.R * np.maximum(power, 0) ** 2

    def offset(self, multiplier):
        """The least of cost(p) − λp. It is optional, and gives the result its lower bound."""
        return -(multiplier**2) / (4 * self.R)


problem = ddopt.load(Path(__file__).with_name("case.toml"))
model = ddopt.build(problem, Quadratic(10.0))

if __name__ == "__main__":
    result = ddopt.solve(model)
    print(f"objective = {result.objective:.10g}")
    print(f"lower bound = {result.lower_bound:.10g}")
