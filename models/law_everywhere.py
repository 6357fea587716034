"""The law on whole cells at degree 1, where `Hard()` holds it at only three points of a triangle.

e·s ≤ 0 throughout a cell if its Bernstein coefficients are: ½(eᵢ·sⱼ + eⱼ·sᵢ), for corners i ≤ j.
Run it with `python law_everywhere.py`, or with
`pyomo solve law_everywhere.py --solver=ddopt_ipopt`, which solves for the first R.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import ddopt

problem = replace(ddopt.load(Path(__file__).with_name("case.toml"), n=8), degree=1)
model = ddopt.build(problem, ddopt.Unconstrained())

# A material point lies halfway from its cell's centre to a corner.
to_corners = 2 * np.eye(3) - 1 / 3
e, s = (to_corners @ np.reshape(list(z.values()), (-1, 3, 2)) for z in (model.e, model.s))
pairs = [(cell, i, j) for cell in range(len(e)) for i in range(3) for j in range(i, 3)]

model.R = pyo.Param(initialize=1.0, mutable=True)
model.slack = pyo.Var(pairs, within=pyo.NonNegativeReals, initialize=0.0)
areas = problem.mesh.volumes  # each of a cell's six coefficients has an equal share
model.objective.expr += model.R * sum(areas[c] / 6 * model.slack[c, i, j] for c, i, j in pairs)


@model.Constraint(pairs)
def slack_covers_coefficient(m, c, i, j):
    return m.slack[c, i, j] >= (e[c, i] @ s[c, j] + e[c, j] @ s[c, i]) / 2


if __name__ == "__main__":
    result = ddopt.solve(model)
    print(f"objective = {result.objective:.10g}")
    while result.violating_cells_between_points and model.R.value < 1e4:
        model.R = 3 * model.R.value
        result = ddopt.solve(model)
    print(f"squared distance = {result.distance_squared:.10g}")
    print(f"violating cells = {result.violating_cells_between_points}")
