"""Resist outliers with Huber's distance, which grows only linearly beyond a threshold δ.

It is the least of ½(r − o)² + δ|o| over o, so each datum gets a variable o for its gross error.
Run it with `python huber.py`, or with `pyomo solve huber.py --solver=ddopt_ipopt`.
"""

import numpy as np
import pyomo.environ as pyo

import ddopt

DELTA = 0.1  # twice the ordinary noise. With K = 1 it serves e and s alike

mesh, random = ddopt.rectangle([1, 1], [8, 8]), np.random.default_rng(0)
noise = 0.05 * random.standard_normal((2, len(mesh.cells), 2))
noise[random.random(noise.shape) < 0.05] *= 60  # one reading in twenty is far off
data = ddopt.Field([-1, 0] + noise[0], [1, 0] + noise[1], 1.0)
sides = {"left": ddopt.Head(1), "right": ddopt.Head(0)}
problem = ddopt.Problem(mesh, data, sides, exact=ddopt.Exact(gradient=[-1, 0]))

model = ddopt.build(problem, ddopt.Hard())
model.gross = pyo.Var(["e", "s"], model.points, model.axes, [1, -1], bounds=(0, None), initialize=0)
terms = []
for name, field, given in [("e", model.e, model.data_e), ("s", model.s, model.data_s)]:
    for p, i in field:
        up, down = model.gross[name, p, i, 1], model.gross[name, p, i, -1]  # o = up − down
        rest = field[p, i] - given[p, i] - (up - down)
        terms.append(model.w[p] * (rest**2 / 2 + DELTA * (up + down)))
model.distance_squared.set_value(sum(terms))

if __name__ == "__main__":
    result = ddopt.solve(model)
    print(f"objective = {result.objective:.10g}")
    print(f"error of the gradient = {result.error['e']:.4g}")
    print(f"and with the usual distance = {ddopt.solve(problem).error['e']:.4g}")
