"""The water budget of a state: what each boundary, well and other term brings in.

All terms come from the discrete balance Mu − HᵀWs = f, so they sum to zero if the state satisfies
that. How far they do not is a test of the flows on their own scale, however small they are.

For a test function v on a fixed head, the residual Mu − HᵀWs − f is the inflow. On a river the
outflow is ∫_Γ b c (u − r) v. For a stiff river u − r is lost to rounding, but the outflow also
equals what the other terms bring there, and that is taken instead.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats
from ddopt.core.equations import Equations
from ddopt.core.scales import is_at_rest
from ddopt.core.state import State
from ddopt.discretization.discretize import Discretization

_EPSILON = float(np.finfo(float).eps)

# A river is stiff at a node where c·u is this many times as large as the flows that meet there.
_STIFF = 1e6

# A sum of a few terms is rounding if it is below this share of their sizes.
_ROUNDING = 64 * _EPSILON

# A budget counts as closed to this share of the fluxes inside the mesh, even if no water enters.
_OF_INNER_FLUXES = 1e-9


@dataclass(frozen=True, eq=False)
class Budget:
    """A state's water budget.

    outflows  by named boundary, the net outflow ∫_Γ b s·ν
    inflows   by term, the water that it brings in
    error     the share of the passing water by which those fail to sum to zero; or, if that is
              more, the share of a river's flow that is lost to rounding
    """

    outflows: dict[str, float]
    inflows: dict[str, float]
    error: float


def water_budget(discretization: Discretization, equations: Equations, state: State) -> Budget:
    """`equations` are the discretization's, but a user's model may have added to their load."""
    terms, boundary, datum = discretization.terms, discretization.boundary, discretization.datum
    added = equations.load - discretization.equations.load
    reaction = terms.reaction @ (state.u + datum)
    release = terms.storage.release(state.u, datum) if terms.storage else 0.0
    gains = discretization.space.tests.join(terms.supply + release - reaction)
    gains = gains + added - boundary.flux_load
    fluxes = equations.divergence_terms(state.s)
    rivers = _Rivers(discretization, state, flows=fluxes + np.abs(gains))

    imbalance = equations.imbalance(state)
    outflows = {
        **{name: -float(share @ imbalance[at]) for name, (at, share) in boundary.shares.items()},
        **rivers.outflows(arriving=gains - equations.weak_divergence(state.s)),
        **boundary.prescribed,
    }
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
        net_supplies = (float(terms.load[part.tests].sum()) for part in discretization.floating)
        inflows["correction"] = 0.0 - sum(net_supplies)
    if is_at_rest(equations, state, datum):  # all flows are rounding, or cancel at each node
        return Budget(outflows, inflows, error=0.0)

    of_tests = abs(equations.reaction) @ (np.abs(state.u) + abs(datum)) + np.abs(equations.load)
    negligible = _OF_INNER_FLUXES * fluxes.sum() + _ROUNDING * of_tests[~rivers.stiff].sum()
    gap, passing = abs(sum(inflows.values())), sum(map(abs, inflows.values())) / 2
    error = gap / passing if gap > negligible else 0.0
    return Budget(outflows, inflows, error=max(error, rivers.lost_share()))


class _Rivers:
    """The rivers' outflows by test function. `flows` are the sizes of all other terms of each."""

    def __init__(self, discretization: Discretization, state: State, flows: Floats) -> None:
        rivers, datum = discretization.boundary.rivers, discretization.datum
        equations = discretization.equations
        self._fixed, self._flows = ~equations.is_balanced, flows
        self._conductances = {name: river.by_test for name, river in rivers.items()}
        self._by_head = {
            name: river.matrix @ state.u - (river.load - datum * self._conductances[name])
            for name, river in rivers.items()
        }
        self._total = sum(self._conductances.values(), np.zeros(len(flows)))
        self._sizes = np.abs(self._total) * (equations.embedding @ np.abs(state.u) + abs(datum))
        self.stiff = self._sizes > _STIFF * flows

    def outflows(self, arriving: Floats) -> dict[str, float]:
        """By river. Stiff ones that meet share what is `arriving` by their conductances."""
        at, found = self.stiff & ~self._fixed, {}
        of_all = sum(self._by_head.values(), np.zeros(len(arriving)))
        for name, by_head in self._by_head.items():
            share = self._conductances[name][at] / self._total[at]
            # What passes from one river to another, which is rounding unless their heads differ.
            between = by_head[at] - share * of_all[at]
            between[np.abs(between) <= _ROUNDING * self._sizes[at]] = 0.0
            found[name] = float(by_head[~at].sum() + (share * arriving[at] + between).sum())
        return found

    def lost_share(self) -> float:
        """Where a stiff river meets a fixed head, rounding decides which takes the water."""
        rounding, shares = _EPSILON * self._sizes * (self.stiff & self._fixed), [0.0]
        for name, conductances in self._conductances.items():
            own = conductances != 0
            if rounding[own].any():
                flow = self._flows[own].sum() + np.abs(self._by_head[name][own & self._fixed]).sum()
                shares.append(rounding[own].sum() / (flow + rounding[own].sum()))
        return float(max(shares))
