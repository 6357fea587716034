"""The natural size of each unknown, which makes every tolerance independent of the units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization.system import State, System

# A state whose norm is below a thousandth of the data's is measured against that thousandth.
_DATA_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Scales:
    """Sizes at which a change in any one unknown costs about `energy`.

    In these units the distance has a Hessian near the identity, and the multipliers of e·s ≤ 0
    are λ itself, whatever the contrast in K and in the sizes of cells.

    energy          the mean squared norm that a material point holds
    head, balance   by node: the size of u, and of the terms of a balance equation
    gradient, flux  by (point, axis)
    power           by point: the size of e·s
    """

    energy: float
    head: Floats
    balance: Floats
    gradient: Floats
    flux: Floats
    power: Floats

    def of_part(self, nodes: Ints, points: Ints) -> Scales:
        by_node = {name: getattr(self, name)[nodes] for name in ("head", "balance")}
        by_point = {name: getattr(self, name)[points] for name in ("gradient", "flux", "power")}
        return replace(self, **by_node, **by_point)


def typical_energy(system: System, state: State, otherwise: float = 1.0) -> float:
    """The squared norm of a state, kept above zero so that it can serve as a unit."""
    own, data = (
        float(system.weights @ system.energy_density(e, s))
        for e, s in ((state.e, state.s), (system.data_e, system.data_s))
    )
    # What rounding alone leaves of the gradient of a flat head.
    noise = 1e-10 * (abs(system.gradient) @ np.abs(state.u)).reshape(state.e.shape)
    rounding = float(system.weights @ system.energy_density(noise, 0 * noise))
    return max(own, _DATA_SHARE * data, rounding) or otherwise


def natural_scales(system: System, state: State, darcy_diagonal: Floats) -> Scales:
    stiffness = np.where(darcy_diagonal > 0, darcy_diagonal, darcy_diagonal.max())
    forcing = float(np.sum(system.load**2 / stiffness + stiffness * system.heads**2))
    energy = typical_energy(system, state, forcing or 1.0) / len(system.weights)
    power = energy / system.weights
    return Scales(
        energy=energy,
        head=np.sqrt(energy / stiffness),
        balance=np.sqrt(energy * stiffness),
        gradient=np.sqrt(power[:, None] / np.einsum("pii->pi", system.metric)),
        flux=np.sqrt(power[:, None] / np.einsum("pii->pi", system.inverse_metric)),
        power=power,
    )
