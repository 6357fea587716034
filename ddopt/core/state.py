"""The unknowns: a state (u, e, s), and the multipliers that go with it."""

from __future__ import annotations

from dataclasses import dataclass

from ddopt.arrays import Floats, dot


@dataclass(frozen=True, eq=False)
class State:
    """The head u by node, and the gradient e and the flux s by (point, axis)."""

    u: Floats
    e: Floats
    s: Floats

    @property
    def power(self) -> Floats:
        """e·s by point. The second law asks that it be at most 0."""
        return dot(self.e, self.s)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A state with its multipliers: the law's λ by point, and the balance's η by test function.

    `model_values` holds the values of whatever else a user's model contains.
    """

    state: State
    multiplier: Floats
    eta: Floats
    model_values: object = None
