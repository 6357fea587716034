"""How far the sides of complementarity pairs are from zero, for quantities of any size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.nlp import suffixes
from ddopt.nlp.functions import Functions
from ddopt.nlp.reader import ExpressionError
from ddopt.nlp.terms import Terms


@dataclass(frozen=True, eq=False)
class Pair:
    """0 ≤ a ⟂ b ≥ 0. `factor` is the component's `scaling_factor`, which scales ab, or NaN."""

    component: Any
    a: Any
    b: Any
    factor: float


@dataclass(frozen=True, eq=False)
class Sides:
    """At the model's values, by pair and side.

    A side's size is the change that one of its variables makes by moving 1 / its `scaling_factor`.
    A variable without a factor moves by 1 for `sizes`. For `shares`, which are |side| / size, it
    moves no further than the largest value in the pair, so that small quantities are not zero
    just for being small.
    """

    values: Floats
    sizes: Floats
    shares: Floats
    largest_unscaled: float  # of the values of the variables without a factor


def measure(model: Any, pairs: Sequence[Pair]) -> Sides:
    named = [(pair.component, side) for pair in pairs for side in (pair.a, pair.b)]
    functions, x, steps = _compile(model, named)
    rows, columns = functions.jacobian_pattern.rows, functions.jacobian_pattern.columns
    largest = np.zeros(len(pairs))
    np.fmax.at(largest, rows // 2, np.abs(x[columns]))
    values, slopes = functions.values(x), np.abs(functions.jacobian(x))

    def sizes_for(default: Any) -> Floats:
        sizes = np.zeros(len(values))
        np.fmax.at(
            sizes, rows, slopes * np.where(np.isnan(steps[columns]), default, steps[columns])
        )
        return sizes

    with np.errstate(all="ignore"):
        shares = np.where(values == 0, 0, np.abs(values) / sizes_for(largest.clip(0, 1)[rows // 2]))
    return Sides(
        values=values.reshape(-1, 2),
        sizes=_usable(sizes_for(1.0)).reshape(-1, 2),
        shares=np.where(np.isnan(shares), np.inf, shares).reshape(-1, 2),
        largest_unscaled=float(np.abs(x[np.isnan(steps)]).max(initial=0)),
    )


def size_of(model: Any, objective: Any) -> float:
    """The change in an objective when one variable moves by its size."""
    functions, x, steps = _compile(model, [(objective, objective.expr)])
    return float(_usable(functions.sensitivity(x, np.nan_to_num(steps, nan=1.0)))[0])


def _compile(model: Any, named: list[tuple[Any, Any]]) -> tuple[Functions, Floats, Floats]:
    """The expressions as functions, with their variables' values and 1 / scaling_factor."""
    terms = Terms()
    for component, expression in named:
        try:
            terms.add_row(expression)
        except ExpressionError as error:
            raise InputError(f"'{component.name}' {error}") from None
    x = np.nan_to_num(np.array([variable.value for variable in terms.unknowns], dtype=float))
    return Functions(terms), x, 1 / suffixes.scaling_factors(model, terms.unknowns)


def _usable(sizes: Floats) -> Floats:
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)
