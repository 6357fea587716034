"""The water budget of a state: what each boundary, well and other term brings in.

All terms come from the discrete balance Mu − GᵀWs = f, so they sum to zero if the state satisfies
that. How far they do not is a test of the flows on their own scale, however small they are.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.core.equations import Equations
from ddopt.core.state import State
from ddopt.discretization.discretize import Discretization

_EPSILON = float(np.finfo(float).eps)

# A river's outflow c(u − r) is a difference of two terms. Where those are this many times as large
# as the fluxes that reach the node, the river is stiff, and its outflow is taken from those fluxes.
_STIFF = 1e6

# Flows below these shares are none: of the fluxes inside the mesh; of the terms of M and f, whose
# rounding that is; and of K|G||u|, whose rounding is squared by refinement.
_OF_FLUXES, _OF_TERMS, _OF_HEADS = 1e-9, 64 * _EPSILON, 1e-24


@dataclass(frozen=True, eq=False)
class Budget:
    """A state's water budget.

    outflows  by named boundary, the net outflow ∫_Γ b s·ν
    inflows   by term, the water that it brings in
    error     by how much those may fail to sum to zero, beyond what is no flow at all
    """

    outflows: dict[str, float]
    inflows: dict[str, float]
    error: float

    @property
    def throughflow(self) -> float:
        return sum(map(abs, self.inflows.values())) / 2


def water_budget(discretization: Discretization, equations: Equations, state: State) -> Budget:
    """`equations` are the discretization's, but a user's model may have added to their load."""
    terms, datum = discretization.terms, discretization.datum
    added = equations.load - discretization.equations.load
    reaction = terms.reaction @ (state.u + datum)
    release = terms.storage.release(state.u, datum) if terms.storage else 0.0
    gains = terms.supply + added + release - reaction - terms.boundary.given
    arriving = gains - equations.weak_divergence(state.s)  # by node, what is left for the rivers
    fluxes = _sizes_at_nodes(equations, np.abs(state.s))
    outflows, stiff, lost = _outflows(
        discretization, equations, state, arriving=arriving, sizes=fluxes + np.abs(gains)
    )

    inflows = {
        **{f"boundary.{name}": 0.0 - outflow for name, outflow in outflows.items()},
        **{f"wells.{name}": rate for name, rate in terms.rates.items()},
        "source": float(terms.source.sum()),
        "reaction": 0.0 - float(reaction.sum()),
    }
    if terms.storage:
        inflows["storage"] = float(np.sum(release))
    if added.any():
        inflows["inflow"] = float(added.sum())
    if discretization.floating:
        inflows["correction"] = 0.0 - sum(
            terms.net_supply(p.nodes) for p in discretization.floating
        )

    heads = np.abs(state.u) + abs(datum)
    of_terms = abs(equations.reaction) @ heads + np.abs(equations.load)
    gradient_terms = (abs(equations.gradient) @ heads).reshape(state.s.shape)
    conductivity = discretization.material.metric.conductivity[:, :1, 0]
    none = (
        _OF_FLUXES * fluxes.sum()
        + _OF_TERMS * of_terms[~stiff].sum()
        + _OF_HEADS * _sizes_at_nodes(equations, conductivity * gradient_terms).sum()
    )
    return Budget(outflows, inflows, error=max(abs(sum(inflows.values())) + lost - none, 0.0))


def _outflows(
    discretization: Discretization,
    equations: Equations,
    state: State,
    *,
    arriving: Floats,
    sizes: Floats,
) -> tuple[dict[str, float], Bools, float]:
    """The outflow by boundary; the nodes of stiff rivers; and what rounding may still have cost.

    At a fixed node the residual Mu − GᵀWs − f is −∫_Γ b (s·ν) φ_i. At a river's node the outflow is
    ∫_Γ b c (u − r) φ_i, which also equals what is `arriving`, a sum of terms of these `sizes`.
    """
    boundary, datum = discretization.boundary, discretization.datum
    imbalance = equations.imbalance(state)
    outflows = {
        name: -float(share @ imbalance[nodes]) for name, (nodes, share) in boundary.shares.items()
    }
    conductances = {name: river.conductances for name, river in boundary.rivers.items()}
    by_node = {
        name: river.matrix @ state.u - (river.load - datum * conductances[name])
        for name, river in boundary.rivers.items()
    }
    total = sum(conductances.values(), np.zeros(len(state.u)))
    river_terms = np.abs(total) * (np.abs(state.u) + abs(datum))
    stiff = river_terms > _STIFF * sizes
    of_all = sum(by_node.values(), np.zeros(len(state.u)))
    mended = stiff & ~equations.fixed
    for name, flows in by_node.items():
        # Rivers that meet at a node share what arrives by their conductances.
        share = conductances[name][mended] / total[mended]
        own = flows[mended] - share * of_all[mended]
        outflows[name] = float(flows[~mended].sum() + (own + share * arriving[mended]).sum())
    lost = _EPSILON * float(river_terms[stiff & equations.fixed].sum())
    return outflows | boundary.prescribed, stiff, lost


def _sizes_at_nodes(equations: Equations, flux: Floats) -> Floats:
    """|G|ᵀW|s|: the sum of the sizes of the flux's terms in each node's balance."""
    return np.asarray(abs(equations.gradient).T @ (equations.weights[:, None] * flux).ravel())
