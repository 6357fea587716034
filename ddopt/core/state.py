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
class AddedValues:
    """For a modeller's additions: their variables v, and the multipliers y of their constraints."""

    variables: Floats
    multipliers: Floats


@dataclass(frozen=True, eq=False)
class Iterate:
    """A state with its multipliers: the law's λ by point, and the balance's η by test function.

    `added` is for a program with additions. For a user's model that is solved as a whole,
    `model_values` holds the values of all that it contains.
    """

    state: State
    multiplier: Floats
    eta: Floats
    model_values: object = None
    added: AddedValues | None = None

    def plus(self, step: Iterate, length: float) -> Iterate:
        """This + length · step, in every part."""
        own, other = self.state, step.state
        added = self.added
        if added and step.added:
            added = AddedValues(
                added.variables + length * step.added.variables,
                added.multipliers + length * step.added.multipliers,
            )
        return Iterate(
            State(own.u + length * other.u, own.e + length * other.e, own.s + length * other.s),
            self.multiplier + length * step.multiplier,
            self.eta + length * step.eta,
            added=added,
        )
