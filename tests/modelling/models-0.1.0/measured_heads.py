"""Honour the heads measured in a few boreholes, each to within its error.

Run it with `python measured_heads.py`, or with
`pyomo solve measured_heads.py --solver=ddopt_ipopt`.
"""

from pathlib import Path

import pyomo.environ as pyo

import ddopt

problem = ddopt.load(Path(__file__).with_name("case.toml"))
model = ddopt.build(problem, ddopt.Hard())

BOREHOLES = {(0.25, 0.25): 0.56, (0.75, 0.5): 0.65, (0.5, 0.75): 0.72}  # (x, y): head
ERROR = 0.01
readings = {problem.mesh.nearest_node(place): head for place, head in BOREHOLES.items()}


@model.Constraint(list(readings))
def measured(m, node):
    return pyo.inequality(readings[node] - ERROR, m.u[node], readings[node] + ERROR)


if __name__ == "__main__":
    pyo.SolverFactory("ddopt_ipopt").solve(model)
    result = ddopt.extract(model)  # checks the point, and raises if it fails
    print(f"objective = {result.objective:.10g}")
    print(f"largest misfit = {max(abs(result.u[n] - head) for n, head in readings.items()):.6g}")
