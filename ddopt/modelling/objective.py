"""The scale of an objective that the user has changed."""

from __future__ import annotations

import math
from typing import Any

import pyomo.core as pyo

from ddopt.formulations.context import context_of
from ddopt.nlp.compiled import Compiled

# Where d² is a small part of the objective, the rest is resolved this much finer for its sake.
_FINEST = 1e4


def objective_factor(model: Any, compiled: Compiled) -> float:
    """The factor under which the objective's terms are of order 1, or d² is if it is a term."""
    natural, wanted = _factors(model, compiled)
    return min(max(wanted, natural), _FINEST * natural)


def resolves_distance(model: Any, compiled: Compiled) -> bool:
    """False if d² is in the objective, and yet too small a term to be minimized accurately."""
    natural, wanted = _factors(model, compiled)
    return wanted <= 10 * _FINEST * natural


def _factors(model: Any, compiled: Compiled) -> tuple[float, float]:
    """The factor for the largest term, and that for d², or 0 if the objective is without it."""
    compiled.move_to(compiled.current())  # some variables may have no value yet
    share, energy = _slope_in_distance(model, compiled.objective), context_of(model).scales.energy
    wanted = 1 / (share * energy) if 0 < share < math.inf else 0.0
    return float(compiled.natural_row_scales()[-1]), wanted


def _slope_in_distance(model: Any, objective: Any) -> float:
    named, step = model.distance_squared, context_of(model).scales.energy
    expression = named.expr
    try:
        distance = pyo.value(expression)
        values = []
        for value in (distance, distance + step):
            named.expr = value
            values.append(pyo.value(objective))
    except (ArithmeticError, ValueError):
        return math.nan
    finally:
        named.expr = expression
    return float(abs(values[1] - values[0]) / step)
