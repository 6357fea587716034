"""A backward Euler step of S ∂u/∂t: it adds M_S/Δt to M, and M_S u_old/Δt to f."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Floats, Sparse
from ddopt.core.equations import Equations
from ddopt.discretization import sampling
from ddopt.discretization.space import Space
from ddopt.problem.coefficient import Scalar

# A head that decays for ever would reach sizes whose squares underflow. Below this it is 0.
_VANISHED = 1e-100


@dataclass(frozen=True, eq=False)
class PreviousHead:
    """The head at the start of a step, by node, as u + datum.

    The two are kept apart, because their sum would lose the digits of a small change.
    """

    u: Floats
    datum: float

    def above(self, datum: float) -> Floats:
        """The same head, measured from another datum."""
        u = self.u + (self.datum - datum)
        return u if np.abs(u).max() > _VANISHED else np.zeros_like(u)

    @property
    def middle(self) -> float:
        """Halfway between its least and its greatest value."""
        return self.datum + float(self.u.min() + self.u.max()) / 2


@dataclass(frozen=True, eq=False)
class Storage:
    """`matrix` is M_S/Δt by (piece, node), and `previous` the head at the start of the step."""

    matrix: Sparse
    previous: PreviousHead

    def added_to(self, equations: Equations, space: Space, datum: float) -> Equations:
        matrix = space.tests.join(self.matrix)
        load = equations.load + matrix @ self.previous.above(datum)
        return replace(equations, reaction=equations.reaction + matrix, load=load)

    def release(self, u: Floats, datum: float) -> Floats:
        """By piece of a test function, the water that leaves storage per time."""
        return np.asarray(self.matrix @ (self.previous.above(datum) - u))


def initial_head(space: Space, initial: Scalar) -> Floats:
    """By node. Where values by cell meet, a node takes their mean."""
    count, nodes = len(space.coordinates), space.cell_nodes
    if isinstance(initial, np.ndarray) and initial.shape == (count,):
        x = space.coordinates.T[:, :, None]
        checked = sampling.scalar("time.initial", lambda *_: initial[:, None], space.mesh, nodes, x)
        return checked[:, 0]
    x, cells = space.coordinates.T[:, nodes], np.arange(len(nodes))
    values = sampling.scalar("time.initial", initial, space.mesh, cells, x)
    # Measured from one of them, equal values give a level head to the last digit.
    sums, uses = space.scatter(values - values[0, 0]), space.scatter(np.ones(nodes.shape))
    return np.asarray(values[0, 0] + sums / np.maximum(uses, 1))
