"""The outflow of each cell through each of its facets, for the pair that conserves it.

With the facet's test function ψ and the thickness b, the outflow of a cell T through a facet is

    ∫_T b s·∇ψ + ∫_T b (q − ζu − S ∂u/∂t) ψ,

where q includes the wells. The first term is b̄ s·n|F|. The balance equation of a facet says that
these sum over its cells to what a given flux or a river takes there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats
from ddopt.core.equations import Equations
from ddopt.core.state import State
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.floating import correction


@dataclass(frozen=True, eq=False)
class CellBudgets:
    """The water budgets of all cells.

    outflows  by (cell, the facet opposite each of its nodes)
    gains     by cell: the water that arises in it
    terms     by facet: the sum of the sizes of the gains' terms, whose rounding limits them
    """

    outflows: Floats
    gains: Floats
    terms: Floats

    @property
    def errors(self) -> Floats:
        """By cell, its outflows less its gain."""
        return np.asarray(self.outflows.sum(axis=1) - self.gains)


def cell_budgets(discretization: Discretization, equations: Equations, state: State) -> CellBudgets:
    """`equations` are the discretization's, but a user's model may have added to their load.

    What a state leaves of a facet's equation is shared among the cells there. So neighbours agree
    and walls are tight whatever the state, and any imbalance shows in the cells' `errors`.
    """
    space, terms, datum = discretization.space, discretization.terms, discretization.datum
    tests, boundary = space.tests, terms.boundary
    gains = terms.supply - terms.reaction @ (state.u + datum)
    heads = np.abs(state.u) + abs(datum)
    sizes = np.abs(terms.supply) + abs(terms.reaction) @ heads
    gains += correction(space, discretization.floating, terms.load)
    if terms.storage:
        gains += terms.storage.release(state.u, datum)
    inflow = equations.on_nodes(equations.load - discretization.equations.load)
    if inflow.any():
        gains += discretization.inflow_by_piece @ inflow

    gains = gains[tests.cell_pieces]
    outflows = gains + np.einsum("c,ci,cif->cf", space.weights, state.s, space.test_slopes()[:, 0])
    left_over = tests.join(outflows.ravel()) - boundary.flux_load
    left_over[boundary.fixed_tests] = 0.0
    for river in boundary.rivers.values():  # a stiff one's exchange is known best from the cells
        left_over[river.by_test != 0] = 0.0
    outflows -= (left_over / np.bincount(tests.cell_tests.ravel()))[tests.cell_tests]
    return CellBudgets(outflows, gains.sum(axis=1), tests.join(sizes))
