"""The terms that add up to M and f, kept apart so that `budget.py` can name each."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Sparse
from ddopt.core.equations import Equations
from ddopt.discretization.boundary import Boundary
from ddopt.discretization.floating import FloatingPart, check_balance, correction
from ddopt.discretization.space import Space
from ddopt.discretization.storage import Storage
from ddopt.discretization.wells import Wells


@dataclass(frozen=True, eq=False)
class BalanceTerms:
    """What enters the balance Mu − HᵀWs = f, apart from the flux.

    source    ⟨q, v⟩ by piece of a test function
    reaction  the matrix of (ζu, v), by (piece, node)
    rates     by well
    storage   that of a step in time
    """

    space: Space
    boundary: Boundary
    source: Floats
    reaction: Sparse
    wells: Wells
    rates: Mapping[str, float]
    storage: Storage | None = None

    @functools.cached_property
    def matrix(self) -> Sparse:
        """M, but for the storage."""
        of_rivers = (river.matrix for river in self.boundary.rivers.values())
        return sum(of_rivers, self.space.tests.join(self.reaction))

    @property
    def supply(self) -> Floats:
        """By piece, the part of f that does not go through a boundary."""
        return self.source + self.wells.load(self.rates)

    @property
    def load(self) -> Floats:
        """f, but for the storage and the correction of floating parts."""
        return np.asarray(self.space.tests.join(self.supply) - self.boundary.outflow)

    @property
    def datum(self) -> float:
        """The middle of the heads that are given, or else of those a step ago."""
        boundary = self.boundary
        of_rivers = [river.levels for river in boundary.rivers.values()]
        given = np.concatenate([boundary.heads[boundary.fixed], *of_rivers])
        if given.size:
            return float(given.min() + given.max()) / 2
        return self.storage.previous.middle if self.storage else 0.0

    def equations(self, floating: Sequence[FloatingPart], datum: float) -> Equations:
        """For heads that are measured from the datum."""
        space, tests, boundary = self.space, self.space.tests, self.boundary
        fixed = boundary.fixed | space.unused
        fixed[[part.nodes[0] for part in floating]] = True
        in_use = np.bincount(tests.cell_tests.ravel(), minlength=tests.count) > 0
        balanced = in_use & ~boundary.fixed_tests
        balanced[[part.tests[0] for part in floating]] = False
        check_balance(space, floating, tests.join(self.supply), boundary.outflow)
        load = self.load
        steady = Equations(
            dim=space.mesh.dim,
            weights=space.weights,
            gradient=space.gradient_matrix,
            reaction=self.matrix,
            load=load + tests.join(correction(space, floating, load)),
            fixed=fixed,
            heads=np.where(boundary.fixed, boundary.heads, datum),
            balanced=np.flatnonzero(balanced),
            test_gradient=space.test_gradient_matrix,
            embedding=tests.embedding,
        ).measured_from(datum)
        return self.storage.added_to(steady, space, datum) if self.storage else steady
