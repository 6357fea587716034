"""The natural size of each unknown, which makes every tolerance independent of the units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Floats, Ints, dot
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations
from ddopt.core.forms import Metric
from ddopt.core.state import State
from ddopt.core.zones import Zones

# A state whose norm is below a thousandth of the data's is measured against that thousandth.
_DATA_SHARE = 1e-6

# Water at rest has no gradient but its rounding, up to 1e-14 of |G||u|. Against this share of
# |G||u|, that rounding passes every check.
_AT_REST = 1e-7

# A zone counts as weak, and gets a scale of its own, once its energy density is this many times
# less than the whole mesh's.
_WEAK = 10.0

# The share of a zone in which nothing at all flows, so that its tolerances are not zero.
_NO_FLOW = 1e-30


@dataclass(frozen=True, eq=False)
class Scales:
    """Sizes at which a change in any one unknown costs about `energy`.

    In these units the distance has a Hessian near the identity, and the multipliers of e·s ≤ 0
    are λ itself, whatever the contrast in K and in the sizes of cells.

    energy          the mean squared norm that a material point holds
    head, force     by node: the size of u, and of a derivative in u
    eta, balance    by test function: the size of η, and of the terms of a balance equation
    gradient, flux  by (point, axis)
    power           by point: the size of e·s
    tolerance_share by point: the factor, at most 1, by which a weak zone tightens tolerances
    """

    energy: float
    head: Floats
    force: Floats
    eta: Floats
    balance: Floats
    gradient: Floats
    flux: Floats
    power: Floats
    tolerance_share: Floats

    @property
    def local_power(self) -> Floats:
        """By point: the size of e·s in its own zone."""
        return self.power * self.tolerance_share

    def of_part(self, *, nodes: Ints, tests: Ints, interface: Ints, points: Ints) -> Scales:
        """The scales of a part. The η on its `interface` with the rest count as further nodes."""
        by_point = {
            name: getattr(self, name)[points]
            for name in ("gradient", "flux", "power", "tolerance_share")
        }
        return replace(
            self,
            head=np.concatenate([self.head[nodes], self.eta[interface]]),
            force=np.concatenate([self.force[nodes], self.balance[interface]]),
            eta=self.eta[tests],
            balance=self.balance[tests],
            **by_point,
        )


def natural_scales(
    equations: Equations,
    distance: Distance,
    metric: Metric,
    *,
    energy: float,
    diagonals: tuple[Floats, Floats],
) -> Scales:
    """The scales for a state whose `state_energy` is `energy`.

    `diagonals` are those of the Darcy problem's matrix, by node and by test function. If both the
    state and the data are zero, the loads and the fixed heads set the scale.
    """
    of_node, of_test = (np.where(each > 0, each, each.max()) for each in diagonals)
    of_data = equations.weights @ metric.energy_density(distance.centre_e, distance.centre_s)
    forcing = np.sum(equations.load**2 / of_test) + np.sum(of_node * equations.heads**2)
    total = max(energy, _DATA_SHARE * float(of_data)) or float(forcing) or 1.0
    energy = total / len(equations.weights)
    power = energy / equations.weights
    return Scales(
        energy=energy,
        head=np.sqrt(energy / of_node),
        force=np.sqrt(energy * of_node),
        eta=np.sqrt(energy / of_test),
        balance=np.sqrt(energy * of_test),
        gradient=np.sqrt(power[:, None] / np.einsum("pii->pi", metric.conductivity)),
        flux=np.sqrt(power[:, None] / np.einsum("pii->pi", metric.resistivity)),
        power=power,
        tolerance_share=np.broadcast_to(1.0, power.shape),
    )


def tolerance_shares(
    equations: Equations,
    distance: Distance,
    metric: Metric,
    *,
    zones: Zones,
    state: State,
    datum: float,
    density: float,
) -> Floats:
    """By point: min(1, `_WEAK` · the energy density of its zone / the whole mesh's `density`).

    As for the whole mesh, the data and the rounding of the gradient set a floor. The heads are
    rounded as if the `datum` were added to them.
    """
    own = metric.energy_density(state.e, state.s)
    of_data = metric.energy_density(distance.centre_e, distance.centre_s)
    of_zone = zones.mean(np.maximum(own, _DATA_SHARE * of_data))[zones.labels]
    largest_head = np.full(len(state.u), np.abs(state.u).max() + abs(datum))
    least = _AT_REST * equations.gradient_terms(largest_head)
    floor = metric.energy_density(least, np.zeros_like(least))
    return np.asarray(np.clip(np.maximum(_WEAK * of_zone, floor) / density, _NO_FLOW, 1.0))


def state_energy(equations: Equations, metric: Metric, state: State) -> float:
    """The squared norm ∫½(Ke·e + K⁻¹s·s) of a state.

    For water at rest, it is at least that of the smallest gradient that is clearly above rounding.
    """
    own = float(equations.weights @ metric.energy_density(state.e, state.s))
    if not is_at_rest(equations, state):
        return own
    least = _AT_REST * equations.gradient_terms(state.u)
    return max(own, float(equations.weights @ metric.energy_density(least, np.zeros_like(least))))


def is_at_rest(equations: Equations, state: State, datum: float = 0.0) -> bool:
    """Whether the gradient, over the whole mesh, is not clearly above the rounding of u + datum.

    K plays no part, or a flat, conductive lens would loosen the checks around it.
    """
    least = _AT_REST * equations.gradient_terms(np.abs(state.u) + abs(datum))
    return not equations.weights @ (dot(state.e, state.e) - dot(least, least)) > 0
