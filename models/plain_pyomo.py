"""The hard program written out in plain Pyomo, from nothing but the discrete arrays.

Run it with `python plain_pyomo.py`, or with `pyomo solve plain_pyomo.py --solver=ddopt_ipopt`.
"""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import ddopt

system = ddopt.discrete_system(ddopt.load(Path(__file__).with_name("case.toml")))
w, G, M, f, dim = system.weights, system.gradient, system.reaction, system.load, system.dim
c, Q = system.centre, system.form
HT = system.test_gradient.T.tocsr()  # G and H have the row point * dim + axis. By default H = G


def row(matrix, i):
    """The (column, entry) pairs of a sparse matrix's row."""
    stored = slice(matrix.indptr[i], matrix.indptr[i + 1])
    return zip(matrix.indices[stored].tolist(), matrix.data[stored].tolist(), strict=True)


model = pyo.ConcreteModel()
model.points, model.axes = pyo.RangeSet(0, len(w) - 1), pyo.RangeSet(0, dim - 1)
model.u = pyo.Var(range(len(system.heads)), initialize=0.0)
model.e = pyo.Var(model.points, model.axes, initialize=lambda _, p, i: c[p, i])
model.s = pyo.Var(model.points, model.axes, initialize=lambda _, p, i: c[p, dim + i])
for node in np.flatnonzero(system.fixed).tolist():
    model.u[node].fix(system.heads[node])


@model.Constraint(model.points, model.axes)
def compatibility(m, p, i):
    """e = Gu"""
    return m.e[p, i] == sum(g * m.u[node] for node, g in row(G, p * dim + i))


@model.Constraint(system.balanced.tolist())
def balance(m, test):
    """Mu − HᵀWs = f"""
    reaction = sum(entry * m.u[node] for node, entry in row(M, test))
    inflow = sum(h * w[r // dim] * m.s[divmod(r, dim)] for r, h in row(HT, test))
    return reaction - inflow == f[test]


@model.Constraint(np.flatnonzero(~system.flat_points()).tolist())
def second_law(m, p):
    """e·s ≤ 0, wherever the fixed heads do not already make e = 0"""
    return sum(m.e[p, i] * m.s[p, i] for i in m.axes) <= 0


@model.Objective()
def objective(m):
    """½∫(z − c)·Q(z − c) with z = (e, s). For a field, c = (ẽ, s̃) and Q = diag(K, K⁻¹)."""

    def off_centre(p, i):
        return (m.e[p, i] if i < dim else m.s[p, i - dim]) - c[p, i]

    return sum(
        w[p] / 2 * Q[p, i, j] * off_centre(p, i) * off_centre(p, j)
        for p, i, j in np.argwhere(Q).tolist()
    )


# IPOPT's tolerances are absolute. This case is of order 1 but for the weights; in other units,
# scale the variables too.
model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
model.scaling_factor[model.objective] = 1 / w.mean()
model.scaling_factor[model.balance] = 1 / w.mean()

if __name__ == "__main__":
    pyo.assert_optimal_termination(pyo.SolverFactory("ddopt_ipopt").solve(model))
    print(f"objective = {pyo.value(model.objective):.10g}")
