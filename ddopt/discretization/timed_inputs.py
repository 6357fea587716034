"""The inputs that depend on t: expressions that use it, and functions with an argument named t.

A step of backward Euler takes each input at its end. What an input does before that is lost, and
may be all of it, as for a short pulse. So expressions and recorded heads are also sampled within
the steps, and a warning says if the steps miss much of their variation.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from inspect import Parameter
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization.boundary import facets_by_boundary
from ddopt.discretization.sampling import function_arguments
from ddopt.errors import InputError
from ddopt.notes import Note, warning
from ddopt.problem.boundary import Flux, River
from ddopt.problem.expression import COORDINATES, Expression, parse
from ddopt.problem.instants import Instant
from ddopt.problem.problem import Problem
from ddopt.problem.time_series import TimeSeries

# The share of an input's variation that the steps may miss. A tide in six steps just passes.
_MISSED = 0.1

# Times to sample in a whole run, and at least in each step.
_SAMPLES, _SAMPLES_IN_STEP = 4096, 4

# Values of one input, over all times and places: some milliseconds of work.
_VALUES = 500_000

# A variation below this share of the values is rounding.
_ROUNDING = 1e-12

# The values at (times, *coordinates), broadcast against each other.
_History = Callable[..., Floats]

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
        observed=(),  # the timeline deals them out to the steps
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
        return expression.at(t) if expression.depends_on_time else value
    arguments = function_arguments(value)
    if "t" not in arguments:
        return value
    if next(iter(arguments)) != "t":
        return functools.partial(value, t=Instant(t))
    if arguments["t"].kind is Parameter.KEYWORD_ONLY:
        return value(t=Instant(t))
    if any(map(_is_coordinate, arguments.values())):
        return functools.partial(value, Instant(t))
    return value(Instant(t))


def _holder_at(what: str, holder: Any, members: tuple[str, ...], t: float) -> Any:
    """A condition, well or data set with these members taken at t. `what` is for messages."""
    given = {name: getattr(holder, name) for name in members if hasattr(holder, name)}
    found = {name: value_at(what, value, t) for name, value in given.items()}
    return holder if all(found[n] is given[n] for n in given) else replace(holder, **found)


def _is_coordinate(argument: Parameter) -> bool:
    """Whether a function expects a coordinate there. An argument with a default is a constant."""
    if argument.name == "t" or argument.kind in (Parameter.KEYWORD_ONLY, Parameter.VAR_KEYWORD):
        return False
    return argument.name in COORDINATES or argument.default is Parameter.empty


def about_unseen_changes(problem: Problem, levels: Floats) -> list[Note]:
    """A warning for the sources, rates and boundary values that the steps do not follow.

    A function is not looked at, since it may be defined at the ends of the steps alone. Nor is a
    recorded rate or flux, of which a step takes the mean.
    """
    samples = max(_SAMPLES_IN_STEP, _SAMPLES // (len(levels) - 1))
    worst: dict[str, int] = {}
    for what, history, corners in _timed_inputs(problem):
        stride = math.ceil(len(corners) * samples * len(levels) / _VALUES)
        places = problem.mesh.nodes[corners[::stride]].mean(axis=1)
        missed = _missed_shares(history, places, levels, samples)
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


def _timed_inputs(problem: Problem) -> Iterator[tuple[str, _History, Ints]]:
    """Each expression in t and each recorded head, with the cells or facets that it applies to."""
    cells, held = problem.mesh.cells, functools.cache(lambda: facets_by_boundary(problem)[0])
    source = _timed(problem.source)
    if source:
        yield "equation.source", source, cells
    for name, well in problem.wells.items():
        rate = _timed(well.rate)
        if rate:
            yield f"wells.{name}.rate", rate, cells[:1]
    for name, condition in problem.boundary.items():
        key = "flux" if isinstance(condition, Flux) else "head"
        given = condition.head if isinstance(condition, River) else condition.value
        value = _timed(given, is_head=key == "head")
        if value and len(held()[name]):
            yield f"boundary.{name}.{key}", value, held()[name]


def _timed(value: object, *, is_head: bool = False) -> _History | None:
    """The value at any times, if it is an expression in t or a recorded head."""
    if isinstance(value, TimeSeries) and is_head:
        return lambda times, *_: np.interp(times, value.times, value.values)
    found = parse(value, timed=True) if isinstance(value, str) else value
    return found.over if isinstance(found, Expression) and found.depends_on_time else None


def _missed_shares(history: _History, places: Floats, levels: Floats, samples: int) -> Floats:
    """By step: what it misses, as a share of the variation over the whole run.

    A step misses nothing of a switch at its start, or of a straight line between its ends.
    """
    lengths, inner = np.diff(levels), (np.arange(samples) + 0.5) / samples
    times = levels[:-1, None] + lengths[:, None] * np.concatenate([[0], inner, [1]])
    times[:, -1] = levels[1:]
    values = history(times, *places.T[:, :, None, None])  # by (place, step, sample)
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
