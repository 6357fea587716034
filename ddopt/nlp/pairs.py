"""Complementarity pairs as a penalty on their products. Pyomo's writers would ignore them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import InequalityExpression

from ddopt.errors import InputError
from ddopt.nlp.suffixes import look_up, named, suffix_values

# The weights to try in turn. The penalty is exact from a finite weight on, at a regular solution.
WEIGHTS = (10.0, 1e3, 1e5)

# The largest scaled product that counts as zero.
PRODUCT_TOLERANCE = 1e-6


def active_pairs(model: Any) -> list[Any]:
    kinds = [
        kind for kind in model.collect_ctypes(active=True) if kind.__name__ == "Complementarity"
    ]
    return [pair for kind in kinds for pair in model.component_data_objects(kind, active=True)]


@contextlib.contextmanager
def penalized_pairs(model: Any, weight: float) -> Iterator[Callable[[], float]]:
    """For the time being, replace each 0 ≤ a ⟂ b ≥ 0 by a ≥ 0, b ≥ 0 and a cost of weight · ab.

    A pair's `scaling_factor` scales its product, which is added to the scaled objective. Yields a
    function that returns the largest scaled product at the model's values.
    """
    pairs = active_pairs(model)
    if not pairs:
        yield lambda: 0.0
        return
    scales = suffix_values(model, "scaling_factor")
    sides = [(_side(pair, 0), _side(pair, 1)) for pair in pairs]
    products = [
        (look_up(scales, pair, 1.0) * a) * b for pair, (a, b) in zip(pairs, sides, strict=True)
    ]
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    block = pyo.Block(concrete=True)
    model.add_component(unique_component_name(model, "penalized_pairs"), block)
    block.signs = pyo.ConstraintList()
    for side in filter(_needs_sign, (side for both in sides for side in both)):
        block.signs.add(side >= 0)
    if objective is None:
        objective = block.objective = pyo.Objective(expr=0.0)
    original = objective.expr
    sign = 1 if objective.is_minimizing() else -1
    objective.expr = original + sign * weight / look_up(scales, objective, 1.0) * sum(products)
    for pair in pairs:
        pair.deactivate()
    try:
        yield lambda: float(max(abs(pyo.value(product)) for product in products))
    finally:
        objective.expr = original
        for pair in pairs:
            pair.activate()
        for suffix in model.component_objects(pyo.Suffix):
            for row in block.signs.values():
                suffix.pop(row, None)
        model.del_component(block)


def constrain_pairs(model: Any) -> None:
    """For good, replace each pair by a ≥ 0, b ≥ 0 and ab ≤ 0, with the pair's scale."""
    pairs, scales = active_pairs(model), suffix_values(model, "scaling_factor")
    rows = pyo.ConstraintList()
    model.add_component(unique_component_name(model, "pair_products"), rows)
    for pair in pairs:
        a, b = _side(pair, 0), _side(pair, 1)
        for side in filter(_needs_sign, (a, b)):
            rows.add(side >= 0)
        row = rows.add(a * b <= 0)
        for suffix in named(model, "scaling_factor")[:1]:
            suffix[row] = look_up(scales, pair, 1.0)
        pair.deactivate()


def _needs_sign(side: Any) -> bool:
    return not (side.is_variable_type() and side.lb is not None and side.lb >= 0)


def _side(pair: Any, index: int) -> Any:
    """The expression that one side of the pair keeps from being negative."""
    side = pair._args[index]  # Pyomo offers no public way to read a pair
    if not isinstance(side, InequalityExpression):
        raise InputError(
            f"The pair '{pair.name}' is not two simple inequalities. Write it as"
            " complements(a >= 0, b >= 0), or apply the transformation mpec.simple_nonlinear."
        )
    return side.arg(1) - side.arg(0)
