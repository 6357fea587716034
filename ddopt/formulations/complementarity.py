"""min d² + ∫λ e·s over its stationary points with 0 ≤ λ ⟂ −e·s ≥ 0"""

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

# --- The rows that make d² + ∫λ e·s stationary on the compatible, balanced states.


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


# --- min d² + ∫λ e·s over its stationary points with 0 ≤ λ ⟂ −e·s ≥ 0


@checked
@dataclass(frozen=True)
class Complementarity(Formulation):
    """The paper's saddle-point system, with λ an unknown. Given R, its game with 0 ≤ λ ≤ R."""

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
        add_stationarity(model)

        model.margin = pyo.Var(points, within=pyo.NonNegativeReals)
        excess = dict.fromkeys(points, 0.0) if self.R is None else self._bound(model, sizes)

        @model.Constraint(points)
        def second_law(m: Any, p: int) -> Any:
            """e·s = t − v, where the excess t is 0 unless λ is bounded"""
            return m.power[p] - excess[p] + m.margin[p] == 0

        def acts_only_on_contact(m: Any, p: int) -> Any:
            """0 ≤ λ ⟂ v ≥ 0"""
            return complements(m.multiplier[p] >= 0, m.margin[p] >= 0)

        model.contact = Pairs(points, rule=acts_only_on_contact)
        scale(model, model.multiplier, np.ones(len(model.points)))
        scale(model, model.contact, sizes)
        return sum(model.w[p] * model.multiplier[p] * (excess[p] - model.margin[p]) for p in points)

    def _bound(self, model: Any, sizes: Floats) -> Any:
        points = model.constrained_points
        model.R = pyo.Param(initialize=self.R, mutable=True)
        model.slack = pyo.Var(points, within=pyo.NonNegativeReals)
        model.reserve = pyo.Var(points, within=pyo.NonNegativeReals)

        @model.Constraint(points)
        def bounded(m: Any, p: int) -> Any:
            """λ + r = R"""
            return m.multiplier[p] + m.reserve[p] == m.R

        def yields_only_at_the_bound(m: Any, p: int) -> Any:
            """0 ≤ t ⟂ r ≥ 0"""
            return complements(m.slack[p] >= 0, m.reserve[p] >= 0)

        model.saturation = Pairs(points, rule=yields_only_at_the_bound)
        scale(model, model.reserve, np.ones(len(points)))
        scale(model, model.saturation, sizes)
        return model.slack

    def start(self, model: BlockData, start: Iterate) -> None:
        points, program = list(model.constrained_points), context_of(model).program
        multiplier = np.zeros(len(model.points))
        multiplier[points] = start.multiplier[points]
        power = start.state.power[points]
        assign(model.multiplier, multiplier)
        assign(model.eta, start.eta[program.equations.balanced])
        distance = read_parameters(model, program.distance)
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
