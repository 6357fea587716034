"""The rows that make d² + ∫λ e·s stationary on the compatible, balanced states."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp

from ddopt.discretization.scales import Scales
from ddopt.discretization.system import System
from ddopt.formulations.arrays import multiply, scale


def add_stationarity(model: Any, system: System, scales: Scales) -> None:
    """Add the paper's multipliers of balance (here η) and of compatibility (μ), and their rows.

    The model must have `multiplier`. For Darcy's law the distance is half a field's plus ½∫e·s,
    hence the factors a and c.
    """
    dim, free = system.dim, system.balanced
    model.eta = pyo.Var(model.balanced_nodes)
    model.mu = pyo.Var(model.points, model.axes)
    eta = list(model.eta.values())
    eta_slopes = multiply(system.gradient[:, free], eta)
    c = 0.5 * system.darcy
    conductivity, resistivity = (
        ((1 - c)[:, None, None] * matrices).tolist()
        for matrices in (system.metric, system.inverse_metric)
    )
    data_e, data_s, c = system.data_e.tolist(), system.data_s.tolist(), c.tolist()

    @model.Constraint(model.points, model.axes)
    def stationary_in_e(m: Any, p: int, i: int) -> Any:
        """aK(e − ẽ) + (c + λ)s + μ = 0"""
        pull = sum(k * (m.e[p, j] - data_e[p][j]) for j, k in enumerate(conductivity[p][i]) if k)
        return pull + (c[p] + m.multiplier[p]) * m.s[p, i] + m.mu[p, i] == 0

    @model.Constraint(model.points, model.axes)
    def stationary_in_s(m: Any, p: int, i: int) -> Any:
        """aK⁻¹(s − s̃) + (c + λ)e − ∇η = 0"""
        pull = sum(r * (m.s[p, j] - data_s[p][j]) for j, r in enumerate(resistivity[p][i]) if r)
        return pull + (c[p] + m.multiplier[p]) * m.e[p, i] - eta_slopes[p * dim + i] == 0

    count, outside = len(system.heads), system.exterior
    blocks = [
        system.reaction[free].T,
        -system.gradient.T @ sp.diags_array(np.repeat(system.weights, dim)),
        outside.hessian if outside else sp.csr_array((count, count)),
    ]
    rows = multiply(sp.hstack(blocks), [*eta, *model.mu.values(), *model.u.values()])
    constants = (outside.linear if outside else np.zeros(count)).tolist()
    unknown = np.flatnonzero(~system.fixed)

    @model.Constraint(unknown.tolist())
    def stationary_in_u(m: Any, node: int) -> Any:
        """(ζη, v) − (μ, ∇v) = 0, plus the derivative of what a presolve condensed"""
        return rows[node] == -constants[node]

    scale(model, model.eta, scales.head[free])
    scale(model, model.mu, scales.flux)
    scale(model, model.stationary_in_e, scales.flux)
    scale(model, model.stationary_in_s, scales.gradient)
    scale(model, model.stationary_in_u, scales.balance[unknown])
