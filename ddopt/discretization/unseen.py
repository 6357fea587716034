"""A step takes its inputs at its end. What they do before that is lost, and may be all of it."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization.facets import held_facets
from ddopt.notes import Note, warning
from ddopt.problem.boundary import Flux, River
from ddopt.problem.expression import Expression, parse
from ddopt.problem.problem import Problem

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
