"""A model's sources of water: the inflows at its nodes, and the rates of its wells.

They are variables q, fixed until a user frees them. They enter the balance Mu − HᵀWs = f through

    f = f₀ + B (q − q₀),

where f₀ is the problem's load, and q₀ are their values in the problem.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp
from pyomo.core.expr import EqualityExpression, LinearExpression

from ddopt.arrays import Floats, Sparse
from ddopt.discretization.discretize import Discretization
from ddopt.formulations.arrays import members, multiply
from ddopt.formulations.context import context_of
from ddopt.modelling.names import add_lent


@dataclass(frozen=True, eq=False)
class Sources:
    """The variables q, the matrix B by (row of the load, variable), and q₀, which is `given`.

    `rate` is the component of the wells' rates. They are the last of the `variables`.
    """

    variables: list[Any]
    matrix: Sparse
    given: Floats
    rate: Any

    def change(self) -> Floats:
        """q − q₀"""
        return np.array([source.value for source in self.variables], dtype=float) - self.given

    def added_load(self) -> Floats:
        """B (q − q₀)"""
        return np.asarray(self.matrix @ self.change())

    def added_to(self, weights: Floats) -> Any:
        """weights·B (q − q₀), as an expression."""
        row = weights @ self.matrix
        (total,) = multiply(sp.csr_array(row[None]), self.variables)
        return total - float(row @ self.given)

    def with_rates(self, discretization: Discretization) -> Discretization:
        """The discretization, with its wells at the model's rates."""
        change = self.change()
        change[: len(change) - len(self.rate)] = 0.0
        if not change.any():
            return discretization
        rates = {
            name: np.nan if q.value is None else float(q.value) for name, q in self.rate.items()
        }
        equations = discretization.equations
        return replace(
            discretization,
            terms=replace(discretization.terms, rates=rates),
            equations=replace(equations, load=equations.load + self.matrix @ change),
        )


def add_sources(model: Any, discretization: Discretization) -> Sources:
    """Add `inflow[node]` and `rate[well]`, and put them into the balance."""
    context, terms = context_of(model), discretization.terms
    equations = context.program.equations
    model.inflow = pyo.Var(model.balanced_nodes, initialize=0.0)
    rate = add_lent(model, "rate", pyo.Var(list(terms.rates), initialize=dict(terms.rates)))
    model.inflow.fix()
    rate.fix()

    at_nodes = discretization.inflow_loads.tocsc()[:, equations.free]
    sources = Sources(
        variables=members(model.inflow) + members(rate),
        matrix=sp.hstack([at_nodes, discretization.well_loads], format="csr"),
        given=np.concatenate([np.zeros(len(model.inflow)), list(terms.rates.values())]),
        rate=rate,
    )
    supplies = multiply(-sources.matrix[equations.balanced], sources.variables)
    rest = (equations.load - sources.matrix @ sources.given)[equations.balanced].tolist()
    for row, supply, load in zip(members(model.balance), supplies, rest, strict=True):
        outflow, _ = row.expr.args
        row.set_value(EqualityExpression((LinearExpression(outflow.args + supply.args), load)))

    # A source has the size at which it changes the scaled rows of the balance by a norm of 1.
    factors = np.sqrt(context.scales.balance**-2 @ sources.matrix.power(2))
    model.scaling_factor.update(zip(sources.variables, factors.tolist(), strict=True))
    return sources
