"""Warn of what may be marks for no data in the arrays of a problem.

Each part of a problem refuses certain marks when it is made, but has no way to warn of doubtful
ones. Those are collected here. The arrays of a case file have had their warnings by line.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ddopt.notes import Note
from ddopt.problem import nodata
from ddopt.problem.coefficient import Scattered
from ddopt.problem.observed import QUANTITIES
from ddopt.problem.problem import Problem


def about_marks(problem: Problem) -> Iterator[Note]:
    regions = {f"data.regions.{name}": data for name, data in problem.regions.items()}
    for what, data in ({"data": problem.data} | regions).items():
        if data is not None:
            # A field's vectors belong to places. Measured rows do not, and may well be zero.
            yield from _about(what, vars(data), located=not data.measured)
    names = ("source", "reaction", "thickness", "storage")
    yield from _about("equation", {name: getattr(problem, name) for name in names}, located=False)
    if problem.time is not None:
        yield from _about("time", {"initial": problem.time.initial}, located=False)
    for observed in problem.observed:
        readings = {quantity: getattr(observed, quantity) for quantity in QUANTITIES}
        yield from _about(observed.name or "observed", readings, located=True)


def _about(what: str, named: Mapping[str, object], *, located: bool) -> list[Note]:
    arrays = {name: v.values if isinstance(v, Scattered) else v for name, v in named.items()}
    return nodata.array_warnings(what, arrays, located=located)
