"""A problem in time, as a steady discretization for each step of backward Euler.

The step from t₀ to t₁ is the steady problem at t₁, with M + M_S/Δt for M and f + M_S u(t₀)/Δt for
f. It has the observations that were read at t₀ < t ≤ t₁.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization.boundary import apply_conditions
from ddopt.discretization.discretize import Discretization, Parts, assemble, make_parts
from ddopt.discretization.floating import floating_parts
from ddopt.discretization.material import Material, MeshRegion, data_regions
from ddopt.discretization.recorded import series_by_step
from ddopt.discretization.scattered import coefficient_values, place_rows
from ddopt.discretization.space import source_vector
from ddopt.discretization.storage import PreviousHead, Storage, initial_head
from ddopt.discretization.timed_inputs import about_unseen_changes, problem_at, value_at
from ddopt.discretization.wells import well_rates
from ddopt.errors import InputError
from ddopt.notes import Note, warning
from ddopt.problem.coefficient import Scattered
from ddopt.problem.instants import onto_levels
from ddopt.problem.observed import Observed
from ddopt.problem.problem import Problem
from ddopt.problem.time import Time

# Steps whose lengths differ by less than this share are equal but for rounding, and share factors.
_SAME_LENGTH = 1e-9


@contextlib.contextmanager
def naming_time(t: float) -> Iterator[None]:
    """Say at which time any bad input was met."""
    try:
        yield
    except InputError as error:
        raise InputError(f"at t = {t:.9g}: {error}") from error.__cause__


class Timeline:
    """What does not depend on t is made once, at the end of the first step. So is the metric.

    levels   0, and the time at the end of each step
    initial  the given head at t = 0 by node, or None for a steady start
    notes    those about the run as a whole
    """

    def __init__(self, problem: Problem, time: Time) -> None:
        self.time, self.levels = time, time.levels
        placed = place_rows(problem)
        self.problem, self.notes = series_by_step(placed, time)
        self._first = problem_at(self.problem, float(self.levels[1]))
        self._parts = parts = make_parts(self._first, problem.observed)
        matrix = parts.terms.matrix + parts.space.tests.join(parts.storage)
        self._floating = floating_parts(parts.space, parts.terms.boundary, matrix)
        self.notes += about_unseen_changes(placed, self.levels)
        self.initial = None if time.starts_steady else self._initial()
        self._step_of_rows = [self._steps_of(located.observed) for located in parts.observed]
        if parts.storage.nnz == 0:
            self.notes.append(
                Note("no_storage", "Without a storage, each step is a steady state of its own.")
            )
        elif time.starts_steady and not (self._varies() or problem.observed):
            self.notes.append(
                Note(
                    "nothing_changes",
                    "The run starts from the steady state and nothing depends on t, so Darcy flow"
                    ' would not change. Give an initial head, or start a well by "rate*(t > 0)".',
                )
            )

    def lengths(self) -> list[float]:
        """Δt for each of the `levels`, and ∞ at t = 0. Neighbours that differ by rounding agree."""
        lengths = [math.inf]
        for length in np.diff(self.levels).tolist():
            is_same = math.isclose(length, lengths[-1], rel_tol=_SAME_LENGTH)
            lengths.append(lengths[-1] if is_same else length)
        return lengths

    def steady(self) -> Discretization:
        """At t = 0, without storage."""
        problem = problem_at(self.problem, 0.0)
        return assemble(problem, self._parts_for(problem, 0))

    def step(self, index: int, length: float, previous: PreviousHead) -> Discretization:
        """The step that ends at `levels[index]`. Equal steps share one `length`."""
        problem = problem_at(self.problem, float(self.levels[index]))
        parts = self._parts_for(problem, index)
        terms = replace(parts.terms, storage=Storage(parts.storage / length, previous))
        return assemble(problem, replace(parts, terms=terms), self._floating)

    def stored_energy(self, head: Floats) -> float:
        """½∫Su²"""
        tests = self._parts.space.tests
        return float((tests.embedding @ head) @ tests.join(self._parts.storage @ head)) / 2

    def heads_at_probes_and_wells(self, head: Floats) -> dict[str, dict[str, float]]:
        parts = self._parts
        return {"probes": parts.probes.read(head), "well_heads": parts.terms.wells.heads(head)}

    def _initial(self) -> Floats:
        space, given = self._parts.space, value_at("time.initial", self.time.initial, 0.0)
        if isinstance(given, Scattered):
            named, cells = replace(given, name=given.name or "time.initial"), len(space.mesh.cells)
            given, notes = coefficient_values(named, space.mesh, np.arange(cells), space.degree + 2)
            self.notes += notes
        return initial_head(space, given)

    def _steps_of(self, observed: Observed) -> Ints:
        """By row: the step in which the reading acts, or −1. A steady start has those at t = 0."""
        levels, measured = self.levels, observed.measured
        times = onto_levels(np.asarray(observed.time), levels)
        steps = np.searchsorted(levels, times)
        outside = (times < 0) | (steps == len(levels))
        if not self.time.starts_steady:
            outside |= steps == 0
        left_out, count = np.sum(outside & measured), np.sum(measured)
        span = f"the steps from t = 0 to {levels[-1]:.6g}"
        if (outside & measured & (times == 0)).any():
            span += " (at t = 0 itself the initial head is given)"
        remedy = (
            f"Its times reach from {times[measured].min():.6g} to {times[measured].max():.6g}."
            " Give them in the unit of [time], counted from the start of the run."
        )
        if left_out == count:
            raise InputError(f"{observed.name}: no reading lies within {span}. {remedy}")
        text = (
            f"{observed.name}: {left_out:,} of {count:,} rows lie outside {span}, and are unused."
        )
        if 2 * left_out > count:
            self.notes.append(warning("readings_mostly_unused", f"{text} {remedy}", observed.name))
        elif left_out:
            self.notes.append(Note("readings_outside_run", text, observed.name))
        return np.where(outside, -1, steps)

    def _varies(self) -> bool:
        """Whether any input depends on t."""
        members = ("source", "boundary", "wells", "data", "regions")
        return any(getattr(self._first, n) is not getattr(self.problem, n) for n in members)

    def _parts_for(self, problem: Problem, index: int) -> Parts:
        """The parts for the step of this index, whose steady `problem` is given."""
        parts, timed = self._parts, self.problem
        terms = parts.terms
        if problem.source is not timed.source:
            terms = replace(terms, source=source_vector(parts.space, problem.source))
        if problem.boundary is not timed.boundary:
            terms = replace(terms, boundary=apply_conditions(problem, parts.space))
        if problem.wells is not timed.wells:
            terms = replace(terms, rates=well_rates(problem.wells))
        observed = tuple(
            replace(located, acting=steps == index)
            for located, steps in zip(parts.observed, self._step_of_rows, strict=True)
        )
        return replace(parts, terms=terms, material=self._material_for(problem), observed=observed)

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
