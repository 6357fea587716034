"""The complementarity formulation, in which the multipliers are unknowns of the model.

It minimizes the Lagrangian d² + ∫λ e·s over its own stationary points, with 0 ≤ λ ⟂ −e·s ≥ 0.
Given R, that condition becomes 0 ≤ λ ⟂ t − e·s ≥ 0 and 0 ≤ t ⟂ R − λ ≥ 0.

In the model, λ is `multiplier`, t is `slack`, v = t − e·s is `margin` and r = R − λ is `reserve`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity as Pairs
from pyomo.mpec import complements

from ddopt.algebra.lagrangian import local_derivatives
from ddopt.arrays import Floats
from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.core.state import Iterate
from ddopt.formulations.arrays import assign, multiply, scale
from ddopt.formulations.context import context_of
from ddopt.formulations.distance import read_parameters


@checked
@dataclass(frozen=True)
class Complementarity(Formulation):
    """The paper's saddle-point system, with λ an unknown.

    Given R, it is the system for min over states, max over 0 ≤ λ ≤ R, of d² + ∫λ e·s. That is the
    penalty R∫(e·s)₊.
    """

    R: float | None = None
    needs_multiplier = True
    spares_admissible_points = True

    def __post_init__(self) -> None:
        if self.R is not None:
            self._check("R", zero=True)

    def add_to(self, model: BlockData) -> Any:
        points = model.constrained_points
        sizes = context_of(model).scales.power[list(points)]
        model.multiplier = pyo.Var(model.points, within=pyo.NonNegativeReals)
        for p in model.points - points:
            model.multiplier[p].fix(0.0)
        _add_stationarity(model)

        model.margin = pyo.Var(points, within=pyo.NonNegativeReals)
        slack = dict.fromkeys(points, 0.0) if self.R is None else self._add_bound(model, sizes)

        @model.Constraint(points)
        def second_law(m: Any, p: int) -> Any:
            """e·s = t − v, where the slack t is 0 unless λ is bounded"""
            return m.power[p] - slack[p] + m.margin[p] == 0

        def multiplier_or_margin_is_zero(m: Any, p: int) -> Any:
            """0 ≤ λ ⟂ v ≥ 0"""
            return complements(m.multiplier[p] >= 0, m.margin[p] >= 0)

        model.contact = Pairs(points, rule=multiplier_or_margin_is_zero)
        # λ has no units. Without a factor, `make_model` would scale it like e·s.
        scale(model, model.multiplier, np.ones(len(model.points)))
        scale(model, model.contact, sizes)
        # ∫λ e·s, as e·s = t − v. Where the pairs hold it equals `cost`.
        return sum(model.w[p] * model.multiplier[p] * (slack[p] - model.margin[p]) for p in points)

    def _add_bound(self, model: Any, sizes: Floats) -> Any:
        """Add λ ≤ R, and return the slack t, which may be positive only where λ = R."""
        points = model.constrained_points
        model.R = pyo.Param(initialize=self.R, mutable=True)
        model.slack = pyo.Var(points, within=pyo.NonNegativeReals)
        model.reserve = pyo.Var(points, within=pyo.NonNegativeReals)

        @model.Constraint(points)
        def bounded(m: Any, p: int) -> Any:
            """λ + r = R"""
            return m.multiplier[p] + m.reserve[p] == m.R

        def slack_or_reserve_is_zero(m: Any, p: int) -> Any:
            """0 ≤ t ⟂ r ≥ 0"""
            return complements(m.slack[p] >= 0, m.reserve[p] >= 0)

        model.saturation = Pairs(points, rule=slack_or_reserve_is_zero)
        scale(model, model.reserve, np.ones(len(points)))
        scale(model, model.saturation, sizes)
        return model.slack

    def start(self, model: BlockData, start: Iterate) -> None:
        """Take λ and η from the iterate, and the other variables from their constraints."""
        points, program = list(model.constrained_points), context_of(model).program
        multiplier = np.zeros(len(model.points))
        multiplier[points] = start.multiplier[points]
        power = start.state.power[points]
        assign(model.multiplier, multiplier)
        assign(model.eta, start.eta[program.equations.balanced])
        distance = read_parameters(model, program.distance)  # the user may have changed the data
        assign(model.mu, -local_derivatives(distance, multiplier, start.state)[0])
        assign(model.margin, np.maximum(-power, 0))
        if self.R is not None:
            assign(model.slack, np.maximum(power, 0))
            assign(model.reserve, np.maximum(self.R - multiplier[points], 0))

    @property
    def ceiling(self) -> float:
        return 0.0 if self.R is None else math.inf

    def cost(self, power: Floats) -> Floats:
        return (self.R or 0.0) * np.maximum(power, 0)

    def offset(self, multiplier: Floats) -> Floats:
        return np.zeros_like(multiplier)

    @property
    def limit(self) -> float:
        return math.inf if self.R is None else self.R


def _add_stationarity(model: Any) -> None:
    """Make d² + ∫λ e·s stationary on the compatible and balanced states.

    This adds the multipliers of balance, η, and of compatibility, μ. (The paper writes λ for η.)
    The model must have `multiplier`.
    """
    context = context_of(model)
    equations, scales = context.program.equations, context.scales
    dim, balanced = equations.dim, equations.balanced
    model.eta = pyo.Var(model.balance.index_set())
    model.mu = pyo.Var(model.points, model.axes)
    eta = list(model.eta.values())
    eta_gradient = multiply(equations.test_gradient[:, balanced], eta)
    d_de, d_ds = context.distance.derivatives()

    @model.Constraint(model.points, model.axes)
    def stationary_in_e(m: Any, p: int, i: int) -> Any:
        """∂d²/∂e + λs + μ = 0. For data given as pairs (ẽ, s̃), ∂d²/∂e = K(e − ẽ)."""
        return d_de[p * dim + i] + m.multiplier[p] * m.s[p, i] + m.mu[p, i] == 0

    @model.Constraint(model.points, model.axes)
    def stationary_in_s(m: Any, p: int, i: int) -> Any:
        """∂d²/∂s + λe − ∇η = 0. For data given as pairs (ẽ, s̃), ∂d²/∂s = K⁻¹(s − s̃)."""
        return d_ds[p * dim + i] + m.multiplier[p] * m.e[p, i] - eta_gradient[p * dim + i] == 0

    node_count, coupling = len(equations.heads), context.program.distance.coupling
    blocks = [
        equations.reaction[balanced].T,
        -equations.gradient.T @ sp.diags_array(np.repeat(equations.weights, dim)),
        coupling.hessian if coupling else sp.csr_array((node_count, node_count)),
    ]
    d_du = multiply(sp.hstack(blocks), [*eta, *model.mu.values(), *model.u.values()])
    constants = (coupling.linear if coupling else np.zeros(node_count)).tolist()
    free_nodes = equations.free

    @model.Constraint(free_nodes.tolist())
    def stationary_in_u(m: Any, node: int) -> Any:
        """Mᵀη − GᵀWμ = 0, plus the derivative of the distance's coupling term"""
        return d_du[node] == -constants[node]

    scale(model, model.eta, scales.eta[balanced])
    scale(model, model.mu, scales.flux)
    scale(model, model.stationary_in_e, scales.flux)
    scale(model, model.stationary_in_s, scales.gradient)
    scale(model, model.stationary_in_u, scales.force[free_nodes])
