"""A model's sources of water: the inflows at its nodes, and the rates of its wells.

They are variables q, fixed until a user frees them. In a model in time, the heads a step ago are
sources too, by way of the storage. All enter the balance Mu − HᵀWs = f through

    f = f₀ + B (q − q₀),

where f₀ is the problem's load, and q₀ are their values in the problem.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp
from pyomo.core.expr import EqualityExpression, LinearExpression

from ddopt.arrays import Floats, Sparse
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.storage import PreviousHead
from ddopt.formulations.arrays import members, multiply, read
from ddopt.formulations.context import context_of
from ddopt.modelling.names import add_lent


@dataclass(frozen=True, eq=False)
class Sources:
    """The variables q, the matrix B by (row of the load, variable), and q₀, which is `given`.

    The `variables` are the inflows, then any `previous` heads by node, and last those of `rate`.
    """

    variables: list[Any]
    matrix: Sparse
    given: Floats
    previous: Sequence[Any]
    rate: Any

    def change(self) -> Floats:
        """q − q₀"""
        values: Floats = np.array([source.value for source in self.variables], dtype=float)
        return values - self.given

    def added_load(self) -> Floats:
        """B (q − q₀)"""
        return np.asarray(self.matrix @ self.change())

    def added_to(self, weights: Floats) -> Any:
        """weights·B (q − q₀), as an expression."""
        row = weights @ self.matrix
        (total,) = multiply(sp.csr_array(row[None]), self.variables)
        return total - float(row @ self.given)

    def applied_to(self, discretization: Discretization) -> Discretization:
        """The discretization with the model's rates and previous heads, but without its inflows."""
        change, terms, equations = self.change(), discretization.terms, discretization.equations
        change[: len(change) - len(self.previous) - len(self.rate)] = 0.0
        if not change.any():
            return discretization
        terms = replace(terms, rates=dict(zip(self.rate, read(self.rate).tolist(), strict=True)))
        if self.previous and terms.storage:
            heads = np.array([head.value for head in self.previous], dtype=float)
            terms = replace(
                terms, storage=replace(terms.storage, previous=PreviousHead(heads, 0.0))
            )
        load = equations.load + self.matrix @ change
        return replace(discretization, terms=terms, equations=replace(equations, load=load))


def add_sources(model: Any, discretization: Discretization, previous: Sequence[Any]) -> Sources:
    """Add `inflow[node]` and `rate[well]`, and put them into the balance."""
    context, terms = context_of(model), discretization.terms
    equations = context.program.equations
    model.inflow = pyo.Var(model.balanced_nodes, initialize=0.0)
    rate = add_lent(model, "rate", pyo.Var(list(terms.rates), initialize=dict(terms.rates)))
    model.inflow.fix()
    rate.fix()

    at_nodes = discretization.inflow_loads.tocsc()[:, equations.free]
    of_heads = sp.csr_array((len(equations.load), 0))
    if previous and terms.storage:
        of_heads = discretization.space.tests.join(terms.storage.matrix)
    variables = [*members(model.inflow), *previous, *members(rate)]
    sources = Sources(
        variables=variables,
        matrix=sp.hstack([at_nodes, of_heads, discretization.well_loads], format="csr"),
        given=np.array([source.value for source in variables], dtype=float),
        previous=previous,
        rate=rate,
    )
    supplies = multiply(-sources.matrix[equations.balanced], sources.variables)
    rest = (equations.load - sources.matrix @ sources.given)[equations.balanced].tolist()
    for row, supply, load in zip(members(model.balance), supplies, rest, strict=True):
        outflow, _ = row.expr.args
        row.set_value(EqualityExpression((LinearExpression(outflow.args + supply.args), load)))

    # A source has the size at which it changes the scaled rows of the balance by a norm of 1.
    factors = np.sqrt(context.scales.balance**-2 @ sources.matrix.power(2))
    own = set(map(id, members(model.inflow) + members(rate)))
    by_source = zip(variables, factors.tolist(), strict=True)
    model.scaling_factor.update(entry for entry in by_source if id(entry[0]) in own)
    return sources
