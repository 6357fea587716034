"""Several blocks as one problem, on a mesh that consists of their meshes side by side.

The sequence of a solve takes its weights, its passes and its fallback starts from arrays. Each
block's integrals are multiplied by its `share` of the objective, so the joined d² is Σ share · d².
Whatever ties the blocks together, and their observations, are in the Pyomo model alone.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddopt.algebra.factors import Factors
from ddopt.arrays import Floats
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations
from ddopt.core.forms import Form, Metric
from ddopt.core.state import Iterate, State
from ddopt.discretization.material import Material
from ddopt.errors import InputError
from ddopt.program import Program


class Joined:
    """The joined `program`. `points`, `nodes` and `tests` are each block's slices of its arrays."""

    def __init__(self, programs: Sequence[Program], shares: Floats) -> None:
        equations = [program.equations for program in programs]
        if len({each.dim for each in equations}) > 1:
            raise InputError(
                "Blocks that are tied together must be all in 2D or all in 3D. Solve this model"
                " with pyo.SolverFactory('ddopt_ipopt'), and extract each block."
            )
        self.points = _slices([each.weights for each in equations])
        self.nodes = _slices([each.heads for each in equations])
        self.tests = _slices([each.load for each in equations])
        self.program = programs[0] if len(programs) == 1 else self._program(programs, shares)

    def material(self, materials: Sequence[Material]) -> Material:
        """The regions of all blocks."""
        if len(materials) == 1:
            return materials[0]
        return Material(
            metric=self.program.metric,
            names=tuple(name for material in materials for name in material.names),
            points=tuple(
                points + own.start
                for material, own in zip(materials, self.points, strict=True)
                for points in material.points
            ),
            samples=tuple(sample for material in materials for sample in material.samples),
            estimated={},
            notes=(),
        )

    def state_of(self, index: int, state: State) -> State:
        """One block's part of a joined state."""
        points = self.points[index]
        return State(state.u[self.nodes[index]], state.e[points], state.s[points])

    def iterate_of(self, index: int, iterate: Iterate) -> Iterate:
        multiplier, eta = iterate.multiplier[self.points[index]], iterate.eta[self.tests[index]]
        return Iterate(self.state_of(index, iterate.state), multiplier, eta)

    def distance_of(self, index: int, distance: Distance) -> Distance:
        """One block's part of the distance to the material's data."""
        points = self.points[index]
        return distance.of_material.at(np.arange(points.start, points.stop))

    def _program(self, programs: Sequence[Program], shares: Floats) -> Program:
        equations = self._equations([program.equations for program in programs], shares)
        metrics = [program.metric for program in programs]
        metric = Metric(_stacked(metrics, "conductivity"), _stacked(metrics, "resistivity"))
        data = [program.distance.of_material for program in programs]
        form = Form(*map(np.concatenate, zip(*(each.form.parts for each in data), strict=True)))
        distance = Distance(_stacked(data, "centre_e"), _stacked(data, "centre_s"), form)
        return Program(equations, distance, programs[0].law, Factors(equations, metric))

    def _equations(self, parts: Sequence[Equations], shares: Floats) -> Equations:
        def diagonal(name: str) -> Any:
            return sp.block_diag([getattr(part, name) for part in parts], format="csr")

        by_point = np.repeat(shares, [len(part.weights) for part in parts])
        by_test = np.repeat(shares, [len(part.load) for part in parts])
        is_galerkin = all(part.is_galerkin for part in parts)
        return Equations(
            dim=parts[0].dim,
            weights=by_point * _stacked(parts, "weights"),
            gradient=diagonal("gradient"),
            reaction=sp.diags_array(by_test) @ diagonal("reaction"),
            load=by_test * _stacked(parts, "load"),
            fixed=_stacked(parts, "fixed"),
            heads=_stacked(parts, "heads"),
            balanced=np.flatnonzero(_stacked(parts, "is_balanced")),
            test_gradient=None if is_galerkin else diagonal("test_gradient"),
            embedding=diagonal("embedding"),
        )


def join_states(states: Sequence[State]) -> State:
    return State(_stacked(states, "u"), _stacked(states, "e"), _stacked(states, "s"))


def _stacked(parts: Sequence[Any], name: str) -> Any:
    """The arrays of this name, one after the other."""
    return np.concatenate([getattr(part, name) for part in parts])


def _slices(arrays: Sequence[Floats]) -> list[slice]:
    ends = itertools.accumulate(map(len, arrays), initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(ends)]
