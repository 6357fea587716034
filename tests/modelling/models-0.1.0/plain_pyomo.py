"""The hard program written out in plain Pyomo, from nothing but the discrete arrays.

Run it with `python plain_pyomo.py`, or with `pyomo solve plain_pyomo.py --solver=ddopt_ipopt`.
"""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import ddopt

system = ddopt.discrete_system(ddopt.load(Path(__file__).with_name("case.toml")))
w, G, M, f, dim = system.weights, system.gradient, system.reaction, system.load, system.dim
GT = G.T.tocsr()  # G has the row point * dim + axis


def row(matrix, i):
    """The (column, entry) pairs of a sparse matrix's row."""
    stored = slice(matrix.indptr[i], matrix.indptr[i + 1])
    return zip(matrix.indices[stored].tolist(), matrix.data[stored].tolist(), strict=True)


model = pyo.ConcreteModel()
model.points, model.axes = pyo.RangeSet(0, len(w) - 1), pyo.RangeSet(0, dim - 1)
model.u = pyo.Var(range(len(f)), initialize=0.0)
model.e = pyo.Var(model.points, model.axes, initialize=lambda _, p, i: system.data_e[p, i])
model.s = pyo.Var(model.points, model.axes, initialize=lambda _, p, i: system.data_s[p, i])
for node in np.flatnonzero(system.fixed).tolist():
    model.u[node].fix(system.heads[node])


@model.Constraint(model.points, model.axes)
def compatibility(m, p, i):
    """e = Gu"""
    return m.e[p, i] == sum(g * m.u[node] for node, g in row(G, p * dim + i))


@model.Constraint(system.balanced.tolist())
def balance(m, node):
    """Mu − GᵀWs = f"""
    reaction = sum(entry * m.u[other] for other, entry in row(M, node))
    return (
        reaction - sum(g * w[r // dim] * m.s[divmod(r, dim)] for r, g in row(GT, node)) == f[node]
    )


@model.Constraint(np.flatnonzero(~system.flat_points()).tolist())
def second_law(m, p):
    """e·s ≤ 0, wherever the fixed heads do not already make e = 0"""
    return sum(m.e[p, i] * m.s[p, i] for i in m.axes) <= 0


@model.Objective()
def objective(m):
    """½∫K(e − ẽ)·(e − ẽ) + K⁻¹(s − s̃)·(s − s̃)"""
    parts = ((m.e, system.data_e, system.metric), (m.s, system.data_s, system.inverse_metric))
    return sum(
        w[p] / 2 * matrix[p, i, j] * (x[p, i] - data[p, i]) * (x[p, j] - data[p, j])
        for x, data, matrix in parts
        for p, i, j in np.argwhere(matrix).tolist()
    )


# IPOPT's tolerances are absolute. This case is of order 1 but for the weights; in other units,
# scale the variables too.
model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
model.scaling_factor[model.objective] = 1 / w.mean()
model.scaling_factor[model.balance] = 1 / w.mean()

if __name__ == "__main__":
    pyo.assert_optimal_termination(pyo.SolverFactory("ddopt_ipopt").solve(model))
    print(f"objective = {pyo.value(model.objective):.10g}")
