"""What every formulation shares: the state, compatibility, balance and the distance to the data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import SumExpression

from ddopt.arrays import Floats
from ddopt.discretization.scales import Scales
from ddopt.discretization.system import State, System
from ddopt.formulations.arrays import assign, multiply, products, read, scale, subtract
from ddopt.formulations.base import Formulation, Start


def make_model(
    system: System, formulation: Formulation, scales: Scales, *, eliminate_gradient: bool = False
) -> Any:
    """The program, in the system's units. With `eliminate_gradient`, e is the expression Gu."""
    with PauseGC():
        model = pyo.ConcreteModel(formulation.label)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        _add_state(model, system, scales, eliminate_gradient)
        _add_balance(model, system, scales)
        _add_distance(model, system)
        cost = formulation.add_to(model, system, scales)
        model.objective = pyo.Objective(expr=model.distance_squared + cost)
        model.scaling_factor[model.objective] = 1 / scales.energy
    return model


def set_start(model: Any, system: System, formulation: Formulation, start: Start) -> None:
    assign(model.u, np.where(system.fixed, system.heads, start.state.u))
    assign(model.s, start.state.s)
    if model.e.ctype is pyo.Var:
        assign(model.e, start.state.e)
    formulation.start(model, system, start)


def set_duals(model: Any, system: System, start: Start) -> None:
    """The multipliers of a start as duals, for a warm start of the hard program."""
    model.dual.clear()
    model.dual.update((row, -float(start.eta[node])) for node, row in model.balance.items())
    duals = (-system.weights * start.multiplier).tolist()
    model.dual.update((row, duals[point]) for point, row in model.second_law.items())


def read_state(model: Any, system: System) -> State:
    u, s = read(model.u), read(model.s).reshape(-1, system.dim)
    e = read(model.e).reshape(s.shape) if model.e.ctype is pyo.Var else system.gradient_of(u)
    return State(u, e, s)


def _add_state(model: Any, system: System, scales: Scales, eliminate_gradient: bool) -> None:
    model.nodes = pyo.RangeSet(0, len(system.heads) - 1)
    model.points = pyo.RangeSet(0, len(system.weights) - 1)
    model.axes = pyo.RangeSet(0, system.dim - 1)
    # Where the fixed heads alone make e = 0, the law reads 0 ≤ 0 and its row would be singular.
    model.constrained_points = pyo.Set(initialize=np.flatnonzero(~system.flat_points()).tolist())
    model.w = pyo.Param(model.points, initialize=dict(enumerate(system.weights.tolist())))

    model.u = pyo.Var(model.nodes)
    model.s = pyo.Var(model.points, model.axes)
    for node in np.flatnonzero(system.fixed).tolist():
        model.u[node].fix(float(system.heads[node]))
    scale(model, model.u, scales.head)
    scale(model, model.s, scales.flux)

    dim = system.dim
    if eliminate_gradient:
        slopes = multiply(system.gradient, list(model.u.values()))
        model.e = pyo.Expression(model.points, model.axes, rule=lambda _, p, i: slopes[p * dim + i])
    else:
        model.e = pyo.Var(model.points, model.axes)
        matrix = sp.hstack([sp.eye_array(len(model.e)), -system.gradient])
        mismatch = multiply(matrix, [*model.e.values(), *model.u.values()])

        @model.Constraint(model.points, model.axes)
        def compatibility(m: Any, p: int, i: int) -> Any:
            """e = ∇u, or e − Gu = 0"""
            return mismatch[p * dim + i] == 0

        scale(model, model.e, scales.gradient)
        scale(model, model.compatibility, scales.gradient)

    e, s = list(model.e.values()), list(model.s.values())

    @model.Expression(model.points)
    def power(m: Any, p: int) -> Any:
        """e·s"""
        return sum(e[i] * s[i] for i in range(p * dim, (p + 1) * dim))


def _add_balance(model: Any, system: System, scales: Scales) -> None:
    free = system.balanced
    divergence = -system.gradient.T @ sp.diags_array(np.repeat(system.weights, system.dim))
    matrix = sp.hstack([system.reaction, divergence], format="csr")[free]
    rows = multiply(matrix, [*model.u.values(), *model.s.values()])
    outflow, load = dict(zip(free.tolist(), rows, strict=True)), system.load.tolist()
    model.balanced_nodes = pyo.Set(initialize=free.tolist())

    @model.Constraint(model.balanced_nodes)
    def balance(m: Any, node: int) -> Any:
        """(ζu, v) − (s, ∇v) = ⟨q, v⟩ − ⟨h, v⟩, or Mu − GᵀWs = f"""
        return outflow[node] == load[node]

    scale(model, model.balance, scales.balance[free])


def _add_distance(model: Any, system: System) -> None:
    """d² = ½∫K(e − ẽ)·(e − ẽ) + K⁻¹(s − s̃)·(s − s̃) for a field.

    For Darcy's law it is ¼∫K⁻¹(s + Ke)·(s + Ke): half the same with ẽ = s̃ = 0, plus ½∫e·s.
    """
    half = (system.weights * np.where(system.darcy, 0.25, 0.5))[:, None, None]
    terms = _squares(model.e, system.data_e, half * system.metric)
    terms += _squares(model.s, system.data_s, half * system.inverse_metric)
    terms += [model.w[p] / 2 * model.power[p] for p in np.flatnonzero(system.darcy).tolist()]
    if outside := system.exterior:
        u = list(model.u.values())
        triangle = sp.tril(outside.hessian, -1) + sp.diags_array(outside.hessian.diagonal() / 2)
        rows = zip(u, multiply(triangle, u), outside.linear.tolist(), strict=True)
        terms += [head * (row + slope) for head, row, slope in rows if row.nargs() or slope]
        terms.append(outside.constant)
    model.distance_squared = pyo.Expression(expr=SumExpression(terms))


def _squares(field: Any, data: Floats, matrices: Floats) -> list[Any]:
    """The terms of Σ A(x − data)·(x − data) over the points."""
    lower = np.tril(matrices) + np.tril(matrices, -1)
    p, i, j = np.nonzero(lower)
    dim = data.shape[1]
    return products(lower[p, i, j], subtract(field, data), p * dim + i, p * dim + j)
