"""Complementarity pairs as a penalty on their products. Pyomo's writers would ignore them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import InequalityExpression, SumExpression

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.nlp.components import named, scaling_factors, suffix_values
from ddopt.nlp.derivatives import Functions
from ddopt.nlp.graph import ExpressionError
from ddopt.nlp.terms import Terms

# --- How far the sides of complementarity pairs are from zero, for quantities of any size.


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
    return Functions(terms), x, 1 / scaling_factors(model, terms.unknowns)


def _usable(sizes: Floats) -> Floats:
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)


# --- Complementarity pairs as a penalty on their products. Pyomo's writers would ignore them.

# The weights to try in turn. The penalty is exact from a finite weight on, at a regular solution.
WEIGHTS = (10.0, 1e3, 1e5)

# The largest scaled product, or share of its size in a side, that counts as zero.
PRODUCT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class StandIns:
    """For each pair, the two rows or variables whose lower bounds keep its sides from below 0."""

    model: Any
    pairs: list[Pair]
    signs: list[tuple[Any, Any]]

    def __len__(self) -> int:
        return len(self.pairs)

    def largest_product(self) -> float:
        """At the model's values. Without a `scaling_factor`, a pair counts by its smaller share."""
        sides = measure(self.model, self.pairs)
        factors = np.array([pair.factor for pair in self.pairs])
        products = factors * np.abs(sides.values.prod(axis=1))
        products = np.where(np.isnan(factors), sides.shares.min(axis=1), products)
        return float(np.where(np.isnan(products), np.inf, products).max())


def active_pairs(model: Any) -> list[Any]:
    kinds = [
        kind for kind in model.collect_ctypes(active=True) if kind.__name__ == "Complementarity"
    ]
    return [pair for kind in kinds for pair in model.component_data_objects(kind, active=True)]


@contextlib.contextmanager
def penalized_pairs(model: Any, weight: float) -> Iterator[Callable[[], float]]:
    """For the time being, replace each 0 ≤ a ⟂ b ≥ 0 by a ≥ 0, b ≥ 0 and a cost of weight · ab.

    The product is scaled by the pair's `scaling_factor`, or else by the sizes of its sides, and is
    added to the scaled objective. Yields `StandIns.largest_product`.
    """
    pairs = _read_pairs(model)
    if not pairs:
        yield lambda: 0.0
        return
    with contextlib.ExitStack() as undo:
        block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "penalized_pairs"), block)
        undo.callback(_remove, model, block)
        objective = next(model.component_data_objects(pyo.Objective, active=True), None)
        if objective is None:
            objective = block.objective = pyo.Objective(expr=0.0)
        (factor,) = scaling_factors(model, [objective]).tolist()
        if np.isnan(factor):
            factor = 1 / size_of(model, objective)
            if suffix_values(model, "scaling_factor"):  # or the penalty would set it
                block.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
                block.scaling_factor[objective] = factor
        block.stand_ins = StandIns(model, pairs, _add_signs(block, pairs))
        sign = 1 if objective.is_minimizing() else -1
        undo.callback(objective.set_value, objective.expr)
        objective.expr = objective.expr + sign * weight / factor * _products(model, pairs)
        for pair in pairs:
            pair.component.deactivate()
        undo.callback(lambda: [pair.component.activate() for pair in pairs])
        yield block.stand_ins.largest_product


def stand_ins(model: Any) -> StandIns:
    """What stands in for the model's pairs, within `penalized_pairs`. Empty outside it."""
    blocks = model.component_data_objects(pyo.Block, active=True, descend_into=False)
    found = (getattr(block, "stand_ins", None) for block in blocks)
    return next((each for each in found if isinstance(each, StandIns)), StandIns(model, [], []))


def constrain_pairs(model: Any) -> None:
    """For good, replace each pair by a ≥ 0, b ≥ 0 and ab ≤ 0, with the pair's scale."""
    pairs, scales = _read_pairs(model), named(model, "scaling_factor")
    rows = pyo.ConstraintList()
    model.add_component(unique_component_name(model, "pair_products"), rows)
    for pair, factor in zip(pairs, _factors(model, pairs), strict=True):
        for side in filter(_needs_sign, (pair.a, pair.b)):
            rows.add(side >= 0)
        row = rows.add(pair.a * pair.b <= 0)
        if scales:
            scales[0][row] = factor
        pair.component.deactivate()


def _read_pairs(model: Any) -> list[Pair]:
    components = active_pairs(model)
    factors = scaling_factors(model, components).tolist() if components else []
    return [
        Pair(component, a=_side(component, 0), b=_side(component, 1), factor=factor)
        for component, factor in zip(components, factors, strict=True)
    ]


def _factors(model: Any, pairs: list[Pair]) -> list[float]:
    factors = np.array([pair.factor for pair in pairs])
    if unscaled := np.flatnonzero(np.isnan(factors)).tolist():
        factors[unscaled] = 1 / measure(model, [pairs[i] for i in unscaled]).sizes.prod(axis=1)
    return list(factors.tolist())


def _products(model: Any, pairs: list[Pair]) -> Any:
    scaled = zip(_factors(model, pairs), pairs, strict=True)
    return SumExpression([(factor * pair.a) * pair.b for factor, pair in scaled])


def _add_signs(block: Any, pairs: list[Pair]) -> list[tuple[Any, Any]]:
    """The rows are indexed by the pair's name, by which a violated one can be told."""
    block.signs = pyo.Constraint(pyo.Any)

    def sign(pair: Pair, side: Any, number: int) -> Any:
        if not _needs_sign(side):
            return side
        block.signs[index := (pair.component.name, number)] = (0, side, None)
        return block.signs[index]

    return [(sign(pair, pair.a, 0), sign(pair, pair.b, 1)) for pair in pairs]


def _remove(model: Any, block: Any) -> None:
    rows = list(block.component_data_objects(pyo.Constraint))
    for suffix in model.component_objects(pyo.Suffix):
        for row in rows:
            suffix.pop(row, None)
    model.del_component(block)


def _needs_sign(side: Any) -> bool:
    return not (side.is_variable_type() and not side.fixed and side.lb == 0)


def _side(pair: Any, index: int) -> Any:
    """The expression that one side of the pair keeps from being negative."""
    side = pair._args[index]  # Pyomo offers no public way to read a pair
    if not isinstance(side, InequalityExpression):
        raise InputError(
            f"The pair '{pair.name}' is not two simple inequalities. Write it as"
            " complements(a >= 0, b >= 0), or apply the transformation mpec.simple_nonlinear."
        )
    return side.arg(1) - side.arg(0)
