"""The rows that make d² + ∫λ e·s stationary on the compatible, balanced states."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp

from ddopt.formulations.arrays import multiply, scale
from ddopt.formulations.context import context_of


def add_stationarity(model: Any) -> None:
    """Add the paper's multipliers of balance (here η) and of compatibility (μ), and their rows.

    The model must have `multiplier`.
    """
    context = context_of(model)
    equations, scales = context.program.equations, context.scales
    dim, free = equations.dim, equations.balanced
    model.eta = pyo.Var(model.balanced_nodes)
    model.mu = pyo.Var(model.points, model.axes)
    eta = list(model.eta.values())
    eta_slopes = multiply(equations.gradient[:, free], eta)
    in_e, in_s = context.distance.derivatives()

    @model.Constraint(model.points, model.axes)
    def stationary_in_e(m: Any, p: int, i: int) -> Any:
        """K(e − ẽ) + λs + μ = 0, for a field"""
        return in_e[p * dim + i] + m.multiplier[p] * m.s[p, i] + m.mu[p, i] == 0

    @model.Constraint(model.points, model.axes)
    def stationary_in_s(m: Any, p: int, i: int) -> Any:
        """K⁻¹(s − s̃) + λe − ∇η = 0, for a field"""
        return in_s[p * dim + i] + m.multiplier[p] * m.e[p, i] - eta_slopes[p * dim + i] == 0

    count, coupling = len(equations.heads), context.program.distance.coupling
    blocks = [
        equations.reaction[free].T,
        -equations.gradient.T @ sp.diags_array(np.repeat(equations.weights, dim)),
        coupling.hessian if coupling else sp.csr_array((count, count)),
    ]
    rows = multiply(sp.hstack(blocks), [*eta, *model.mu.values(), *model.u.values()])
    constants = (coupling.linear if coupling else np.zeros(count)).tolist()
    unknown = np.flatnonzero(~equations.fixed)

    @model.Constraint(unknown.tolist())
    def stationary_in_u(m: Any, node: int) -> Any:
        """(ζη, v) − (μ, ∇v) = 0, plus the derivative of the distance's coupling term"""
        return rows[node] == -constants[node]

    scale(model, model.eta, scales.head[free])
    scale(model, model.mu, scales.flux)
    scale(model, model.stationary_in_e, scales.flux)
    scale(model, model.stationary_in_s, scales.gradient)
    scale(model, model.stationary_in_u, scales.balance[unknown])
