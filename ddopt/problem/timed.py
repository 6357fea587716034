"""Values that depend on t: expressions that use it, and functions with an argument of that name."""

from __future__ import annotations

import functools
import inspect
from dataclasses import replace
from typing import Any

from ddopt.errors import InputError
from ddopt.problem.expression import Expression, parse
from ddopt.problem.problem import Problem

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
