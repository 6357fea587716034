"""A problem in time, as a steady discretization for each step."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization.boundary import apply_conditions, held_facets
from ddopt.discretization.discretize import Discretization, Parts, assemble, make_parts
from ddopt.discretization.floating import floating_parts
from ddopt.discretization.material import Material, MeshRegion, data_regions
from ddopt.discretization.scattered import coefficient_values, place_rows
from ddopt.discretization.space import source_vector
from ddopt.discretization.storage import PreviousHead, Storage, initial_head
from ddopt.discretization.wells import well_rates
from ddopt.errors import InputError
from ddopt.notes import Note, warning
from ddopt.problem.boundary import Flux, River
from ddopt.problem.coefficient import Scattered
from ddopt.problem.expression import Expression, parse
from ddopt.problem.problem import Problem
from ddopt.problem.time import Time

# --- Values that depend on t: expressions that use it, and functions with an argument of that name.

_parse = functools.lru_cache(maxsize=256)(functools.partial(parse, timed=True))


def problem_at(problem: Problem, t: float) -> Problem:
    """The steady problem with the values at time t. What does not vary stays the same object."""

    def each(what: str, holders: Any, *members: str) -> Any:
        found = {n: _holder_at(f"{what}.{n}", one, members, t) for n, one in holders.items()}
        return holders if all(found[name] is holders[name] for name in holders) else found

    fields = ("gradient", "flux")
    return replace(
        problem,
        source=value_at("equation.source", problem.source, t),
        boundary=each("boundary", problem.boundary, "value", "head"),
        wells=each("wells", problem.wells, "rate"),
        data=_holder_at("data", problem.data, fields, t),
        regions=each("data.regions", problem.regions, *fields),
        exact=_holder_at("exact", problem.exact, ("head", *fields), t),
        time=None,
    )


def value_at(what: str, value: Any, t: float) -> Any:
    """The value itself, if it does not depend on t. A function of t alone gives any steady form."""
    if isinstance(value, list | tuple):
        parts = [value_at(what, part, t) for part in value]
        return value if all(a is b for a, b in zip(parts, value, strict=True)) else parts
    if isinstance(value, str | Expression):
        try:
            expression = _parse(value) if isinstance(value, str) else value
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
        return expression.at(t) if expression.is_timed else value
    arguments = _arguments(value)
    if "t" not in arguments:
        return value
    return value(t) if arguments == ["t"] else functools.partial(value, t=t)


def _holder_at(what: str, holder: Any, members: tuple[str, ...], t: float) -> Any:
    given = {name: getattr(holder, name) for name in members if hasattr(holder, name)}
    found = {name: value_at(what, value, t) for name, value in given.items()}
    return holder if all(found[n] is given[n] for n in given) else replace(holder, **found)


def _arguments(value: object) -> list[str]:
    try:
        return list(inspect.signature(value).parameters) if callable(value) else []
    except ValueError:  # a built-in function
        return []


# --- A step takes its inputs at its end. What they do before that is lost, and may be all of it.

# The share of an input's variation that the steps may miss. A tide in six steps just passes.
_MISSED = 0.1

# Times to look at in a whole run, and at least in each step.
_LOOKS, _LOOKS_IN_STEP = 4096, 4

# Values of one input, over all times and places: some milliseconds of work.
_VALUES = 500_000

# A variation below this share of the values is rounding.
_ROUNDING = 1e-12


def about_unseen_changes(problem: Problem, levels: Floats) -> list[Note]:
    """A warning for the sources, rates and boundary values that the steps do not follow.

    Only expressions are looked at: a function may be defined at the ends of the steps alone.
    """
    looks = max(_LOOKS_IN_STEP, _LOOKS // (len(levels) - 1))
    worst: dict[str, int] = {}
    for what, expression, corners in _timed_inputs(problem):
        stride = math.ceil(len(corners) * looks * len(levels) / _VALUES)
        places = problem.mesh.nodes[corners[::stride]].mean(axis=1)
        missed = _missed_shares(expression, places, levels, looks)
        if missed.sum() > _MISSED:
            worst[what] = int(missed.argmax())
    if not worst:
        return []
    (what, step), *others = worst.items()
    more = f" So do {len(others)} more." if others else ""
    return [
        warning(
            "change_within_step",
            f"{what} changes within the step from t = {levels[step]:.6g} to"
            f" {levels[step + 1]:.6g}, and a step sees only the value at its end.{more} Take"
            " shorter steps, or end one at each switch, and write it as t > start or t <= stop.",
            subject=what,
        )
    ]


def _timed_inputs(problem: Problem) -> Iterator[tuple[str, Expression, Ints]]:
    """Each expression in t, with the cells or facets that it applies to."""
    cells, held = problem.mesh.cells, functools.cache(lambda: held_facets(problem)[0])
    if source := _timed(problem.source):
        yield "equation.source", source, cells
    for name, well in problem.wells.items():
        if rate := _timed(well.rate):
            yield f"wells.{name}.rate", rate, cells[:1]
    for name, condition in problem.boundary.items():
        value = _timed(condition.head if isinstance(condition, River) else condition.value)
        if value and len(facets := held()[name]):
            key = "flux" if isinstance(condition, Flux) else "head"
            yield f"boundary.{name}.{key}", value, facets


def _timed(value: object) -> Expression | None:
    found = parse(value, timed=True) if isinstance(value, str) else value
    return found if isinstance(found, Expression) and found.is_timed else None


def _missed_shares(expression: Expression, places: Floats, levels: Floats, looks: int) -> Floats:
    """By step: what it misses, as a share of the variation over the whole run.

    A step misses nothing of a switch at its start, or of a straight line between its ends.
    """
    lengths, inner = np.diff(levels), (np.arange(looks) + 0.5) / looks
    times = levels[:-1, None] + lengths[:, None] * np.concatenate([[0], inner, [1]])
    times[:, -1] = levels[1:]
    values = expression.over(times, *places.T[:, :, None, None])  # by (place, step, look)
    values = np.broadcast_to(values, (len(places), *times.shape))
    values = np.where(np.isfinite(values), values, values[..., -1:])
    if not np.isfinite(values).all():  # the step itself refuses that, with its time and place
        return np.zeros(len(lengths))
    start, within, end = values[..., :1], values[..., 1:-1], values[..., -1:]

    def by_step(differences: Floats) -> Floats:
        return np.asarray(np.abs(differences).mean(axis=(0, 2)) * lengths)

    mean = within.mean(axis=2) @ lengths / levels[-1]
    variation = by_step(within - mean[:, None, None]).sum() + _ROUNDING * by_step(within).sum()
    missed = np.minimum(by_step(within - end), by_step(within - start - inner * (end - start)))
    return missed / variation if variation else np.zeros(len(lengths))


# --- A problem in time, as a steady discretization for each step.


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

    def step(self, t: float, length: float, earlier: PreviousHead) -> Discretization:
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
            terms = replace(terms, source=source_vector(parts.space, problem.source))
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
