"""The terms that add up to M and f, kept apart so that `budget.py` can name each."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints, Sparse
from ddopt.core.equations import Equations
from ddopt.discretization.boundary import Boundary
from ddopt.discretization.floating import FloatingPart, balanced_load
from ddopt.discretization.space import Space
from ddopt.discretization.storage import Storage
from ddopt.discretization.wells import Wells


@dataclass(frozen=True, eq=False)
class BalanceTerms:
    """What enters the balance Mu − GᵀWs = f, apart from the flux.

    source    ⟨q, v⟩ by node
    reaction  the matrix of (ζu, v)
    rates     by well
    storage   that of a step in time
    """

    boundary: Boundary
    source: Floats
    reaction: Sparse
    wells: Wells
    rates: Mapping[str, float]
    storage: Storage | None = None

    @functools.cached_property
    def matrix(self) -> Sparse:
        """M, but for the storage."""
        return sum((river.matrix for river in self.boundary.rivers.values()), self.reaction)

    @property
    def supply(self) -> Floats:
        """The part of f that does not go through a boundary."""
        return self.source + self.wells.load(self.rates)

    @property
    def datum(self) -> float:
        """The middle of the heads that are given, or else of those a step ago."""
        boundary = self.boundary
        of_rivers = [river.levels for river in boundary.rivers.values()]
        given = np.concatenate([boundary.heads[boundary.fixed], *of_rivers])
        if given.size:
            return float(given.min() + given.max()) / 2
        return self.storage.previous.middle if self.storage else 0.0

    def equations(self, space: Space, floating: Sequence[FloatingPart], datum: float) -> Equations:
        """For heads that are measured from the datum."""
        boundary = self.boundary
        fixed = boundary.fixed | space.unused
        fixed[[part.nodes[0] for part in floating]] = True
        steady = Equations(
            dim=space.mesh.dim,
            weights=space.weights,
            gradient=space.gradient_matrix,
            reaction=self.matrix,
            load=balanced_load(space, floating, self.supply, boundary.outflow),
            fixed=fixed,
            heads=np.where(boundary.fixed, boundary.heads, datum),
            balanced=np.flatnonzero(~fixed),
        ).measured_from(datum)
        return self.storage.added_to(steady, datum) if self.storage else steady

    def net_supply(self, nodes: Ints) -> float:
        """What sources and wells bring to these nodes, less the given outflow there."""
        return float((self.supply - self.boundary.outflow)[nodes].sum())
