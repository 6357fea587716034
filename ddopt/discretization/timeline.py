"""A problem in time, as a steady discretization for each step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddopt.arrays import Floats
from ddopt.discretization import volume
from ddopt.discretization.boundary import apply_conditions
from ddopt.discretization.discretize import Discretization, assemble
from ddopt.discretization.floating import floating_parts
from ddopt.discretization.interpolation import coefficient_values
from ddopt.discretization.material import Material, data_regions
from ddopt.discretization.parts import Parts, make_parts
from ddopt.discretization.placing import place_rows
from ddopt.discretization.region import MeshRegion
from ddopt.discretization.storage import Level, Storage, initial_head
from ddopt.discretization.unseen import about_unseen_changes
from ddopt.discretization.wells import well_rates
from ddopt.notes import Note
from ddopt.problem.problem import Problem
from ddopt.problem.scattered import Scattered
from ddopt.problem.time import Time
from ddopt.problem.timed import problem_at, value_at


class Timeline:
    """What does not depend on t is made once, at the end of the first step. So is the metric."""

    def __init__(self, problem: Problem, time: Time) -> None:
        self.time, self.levels = time, time.levels
        self.problem = place_rows(problem)
        self._first = problem_at(self.problem, float(self.levels[1]))
        self._parts = parts = make_parts(self._first)
        matrix = parts.terms.matrix + parts.storage
        self._floating = floating_parts(parts.space, parts.terms.boundary.fixed, matrix)
        self.notes = about_unseen_changes(self.problem, self.levels)
        self.initial = None if time.starts_steady else self._initial()
        if parts.storage.nnz == 0:
            self.notes.append(
                Note("no_storage", "Without a storage, each step is a steady state of its own.")
            )
        elif time.starts_steady and not self._varies():
            self.notes.append(
                Note(
                    "nothing_changes",
                    "The run starts from the steady state and nothing depends on t, so Darcy flow"
                    ' would not change. Give an initial head, or start a well by "rate*(t > 0)".',
                )
            )

    def steady(self) -> Discretization:
        """At t = 0, without storage."""
        problem = problem_at(self.problem, 0.0)
        return assemble(problem, self._parts_for(problem))

    def step(self, t: float, length: float, earlier: Level) -> Discretization:
        """The step of this length that ends at t."""
        problem = problem_at(self.problem, t)
        parts = self._parts_for(problem)
        terms = replace(parts.terms, storage=Storage(parts.storage / length, earlier))
        return assemble(problem, replace(parts, terms=terms), self._floating)

    def stored_energy(self, head: Floats) -> float:
        """½∫Su²"""
        return float(head @ (self._parts.storage @ head)) / 2

    def readings(self, head: Floats) -> dict[str, dict[str, float]]:
        parts = self._parts
        return {"probes": parts.probes.read(head), "well_heads": parts.terms.wells.heads(head)}

    def _initial(self) -> Floats:
        space, given = self._parts.space, value_at("time.initial", self.time.initial, 0.0)
        if isinstance(given, Scattered):
            named, cells = replace(given, name=given.name or "time.initial"), len(space.mesh.cells)
            given, notes = coefficient_values(named, space.mesh, np.arange(cells), space.degree + 2)
            self.notes += notes
        return initial_head(space, given)

    def _varies(self) -> bool:
        members = ("source", "boundary", "wells", "data", "regions")
        return any(getattr(self._first, n) is not getattr(self.problem, n) for n in members)

    def _parts_for(self, problem: Problem) -> Parts:
        parts, timed = self._parts, self.problem
        terms = parts.terms
        if problem.source is not timed.source:
            terms = replace(terms, source=volume.source_vector(parts.space, problem.source))
        if problem.boundary is not timed.boundary:
            terms = replace(terms, boundary=apply_conditions(problem, parts.space))
        if problem.wells is not timed.wells:
            terms = replace(terms, rates=well_rates(problem.wells))
        return replace(parts, terms=terms, material=self._material_for(problem))

    def _material_for(self, problem: Problem) -> Material:
        """Only fields are sampled anew. Measured rows keep their searches and their surfaces."""
        material, timed = self._parts.material, self.problem
        if problem.data is timed.data and problem.regions is timed.regions:
            return material
        samples = []
        for (name, data, cells), sample in zip(
            data_regions(problem), material.samples, strict=True
        ):
            steady = any(data is given for given in (timed.data, *timed.regions.values()))
            region = MeshRegion(name, self._parts.space, cells, known=sample.metric)
            samples.append(sample if steady else data.sample(region))
        return replace(material, samples=tuple(samples))
