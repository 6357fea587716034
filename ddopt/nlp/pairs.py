"""Complementarity pairs 0 ≤ a ⟂ b ≥ 0, whose sides are a and b.

IPOPT has no such constraint, and Pyomo's writers drop it silently. So a pair is relaxed to a ≥ 0,
b ≥ 0 and a penalty on the product ab. This module also measures how nearly the pairs are met, for
quantities of any size.
"""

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
from ddopt.nlp.components import scaling_factors, suffix_values, suffixes_named
from ddopt.nlp.derivatives import Functions
from ddopt.nlp.graph import ExpressionError
from ddopt.nlp.terms import SplitFunctions

# The weights to try in turn. The penalty is exact from a finite weight on, at a regular solution.
WEIGHTS = (10.0, 1e3, 1e5)

# The largest scaled product, or share of its size in a side, that counts as zero.
PRODUCT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class ComplementarityPair:
    """0 ≤ a ⟂ b ≥ 0. `factor` is the component's `scaling_factor`, which scales ab, or NaN."""

    component: Any
    a: Any
    b: Any
    factor: float


@dataclass(frozen=True, eq=False)
class RelaxedPairs:
    """The pairs that `penalized_pairs` has replaced.

    `signs` holds, for each pair, what enforces a ≥ 0 and b ≥ 0: an added constraint, or the side
    itself if it is a variable with the lower bound 0.
    """

    model: Any
    pairs: list[ComplementarityPair]
    signs: list[tuple[Any, Any]]

    def __len__(self) -> int:
        return len(self.pairs)

    def largest_product(self) -> float:
        """The largest scaled |ab| now. A pair without a factor counts by its smaller share."""
        sides = measure_sides(self.model, self.pairs)
        factors = np.array([pair.factor for pair in self.pairs])
        products = factors * np.abs(sides.values.prod(axis=1))
        products = np.where(np.isnan(factors), sides.shares.min(axis=1), products)
        return float(np.where(np.isnan(products), np.inf, products).max())


@dataclass(frozen=True, eq=False)
class PairSides:
    """The sides at the model's values, in arrays by (pair, side).

    values            a and b
    sizes             the largest change that one variable makes by moving 1 / its `scaling_factor`,
                      or by 1 if it has none
    shares            |value| / size. Here a variable without a factor moves no further than the
                      largest value in the pair, so that small quantities do not pass for zero.
    largest_unscaled  the largest magnitude among the variables without a factor
    """

    values: Floats
    sizes: Floats
    shares: Floats
    largest_unscaled: float


@contextlib.contextmanager
def penalized_pairs(model: Any, weight: float) -> Iterator[Callable[[], float]]:
    """Within the context, replace each pair by a ≥ 0, b ≥ 0 and a cost of weight · ab.

    The product is scaled by the pair's `scaling_factor`, or else by the sizes of its sides, and is
    added to the scaled objective. Yields `RelaxedPairs.largest_product`.
    """
    pairs = _read_pairs(model)
    if not pairs:
        yield lambda: 0.0
        return
    with contextlib.ExitStack() as undo:
        block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "penalized_pairs"), block)
        undo.callback(_remove_block, model, block)
        objective = next(model.component_data_objects(pyo.Objective, active=True), None)
        if objective is None:
            objective = block.objective = pyo.Objective(expr=0.0)
        (factor,) = scaling_factors(model, [objective]).tolist()
        if np.isnan(factor):
            factor = 1 / _objective_size(model, objective)
            # Fix the factor now, or compiling would derive it from the penalized objective.
            if suffix_values(model, "scaling_factor"):
                block.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
                block.scaling_factor[objective] = factor
        block.relaxed_pairs = RelaxedPairs(model, pairs, _add_sign_constraints(block, pairs))
        sign = 1 if objective.is_minimizing() else -1
        undo.callback(objective.set_value, objective.expr)
        objective.expr = objective.expr + sign * weight / factor * _sum_of_products(model, pairs)
        for pair in pairs:
            pair.component.deactivate()
        undo.callback(lambda: [pair.component.activate() for pair in pairs])
        yield block.relaxed_pairs.largest_product


def relaxed_pairs(model: Any) -> RelaxedPairs:
    """The model's relaxed pairs within `penalized_pairs`, and none outside it."""
    blocks = model.component_data_objects(pyo.Block, active=True, descend_into=False)
    found = (getattr(block, "relaxed_pairs", None) for block in blocks)
    empty = RelaxedPairs(model, [], [])
    return next((each for each in found if isinstance(each, RelaxedPairs)), empty)


def constrain_pairs(model: Any) -> None:
    """Permanently replace each pair by a ≥ 0, b ≥ 0 and ab ≤ 0, with the pair's scale."""
    pairs, scales = _read_pairs(model), suffixes_named(model, "scaling_factor")
    constraints = pyo.ConstraintList()
    model.add_component(unique_component_name(model, "pair_products"), constraints)
    for pair, factor in zip(pairs, _product_factors(model, pairs), strict=True):
        for side in filter(_needs_sign_constraint, (pair.a, pair.b)):
            constraints.add(side >= 0)
        product = constraints.add(pair.a * pair.b <= 0)
        if scales:
            scales[0][product] = factor
        pair.component.deactivate()


def active_pairs(model: Any) -> list[Any]:
    """The active Complementarity components, told by name so as not to import pyomo.mpec."""
    kinds = [
        kind for kind in model.collect_ctypes(active=True) if kind.__name__ == "Complementarity"
    ]
    return [pair for kind in kinds for pair in model.component_data_objects(kind, active=True)]


def _read_pairs(model: Any) -> list[ComplementarityPair]:
    components = active_pairs(model)
    factors = scaling_factors(model, components).tolist() if components else []
    return [
        ComplementarityPair(component, a=_side(component, 0), b=_side(component, 1), factor=factor)
        for component, factor in zip(components, factors, strict=True)
    ]


def _side(pair: Any, index: int) -> Any:
    """The expression that one side of the pair keeps from being negative."""
    side = pair._args[index]  # Pyomo offers no public way to read a pair
    if not isinstance(side, InequalityExpression):
        raise InputError(
            f"The pair '{pair.name}' is not two simple inequalities. Write it as"
            " complements(a >= 0, b >= 0), or apply the transformation mpec.simple_nonlinear."
        )
    return side.arg(1) - side.arg(0)


def _add_sign_constraints(block: Any, pairs: list[ComplementarityPair]) -> list[tuple[Any, Any]]:
    """Return `RelaxedPairs.signs`. The index holds the pair's name, for messages to show."""
    block.signs = pyo.Constraint(pyo.Any)

    def sign(pair: ComplementarityPair, side: Any, number: int) -> Any:
        if not _needs_sign_constraint(side):
            return side
        index = (pair.component.name, number)
        block.signs[index] = (0, side, None)
        return block.signs[index]

    return [(sign(pair, pair.a, 0), sign(pair, pair.b, 1)) for pair in pairs]


def _needs_sign_constraint(side: Any) -> bool:
    return not (side.is_variable_type() and not side.fixed and side.lb == 0)


def _sum_of_products(model: Any, pairs: list[ComplementarityPair]) -> Any:
    scaled = zip(_product_factors(model, pairs), pairs, strict=True)
    return SumExpression([(factor * pair.a) * pair.b for factor, pair in scaled])


def _product_factors(model: Any, pairs: list[ComplementarityPair]) -> list[float]:
    """What scales each product ab: the pair's factor, or else 1 / (size of a · size of b)."""
    factors = np.array([pair.factor for pair in pairs])
    unscaled = np.flatnonzero(np.isnan(factors)).tolist()
    if unscaled:
        sides = measure_sides(model, [pairs[i] for i in unscaled])
        factors[unscaled] = 1 / sides.sizes.prod(axis=1)
    return list(factors.tolist())


def _remove_block(model: Any, block: Any) -> None:
    """Delete the block, and its constraints' entries in the model's suffixes."""
    constraints = list(block.component_data_objects(pyo.Constraint))
    for suffix in model.component_objects(pyo.Suffix):
        for constraint in constraints:
            suffix.pop(constraint, None)
    model.del_component(block)


def measure_sides(model: Any, pairs: Sequence[ComplementarityPair]) -> PairSides:
    """Evaluate the sides, and size each as the largest |∂side/∂xⱼ| · (size of xⱼ)."""
    sides = [(pair.component, side) for pair in pairs for side in (pair.a, pair.b)]
    functions, x, variable_sizes = _compile(model, sides)
    # For each entry of the Jacobian: its side, its variable and its pair.
    side_of, variable_of = functions.jacobian_pattern.rows, functions.jacobian_pattern.columns
    pair_of = side_of // 2
    largest_in_pair = np.zeros(len(pairs))
    np.fmax.at(largest_in_pair, pair_of, np.abs(x[variable_of]))
    values, slopes = functions.values(x), np.abs(functions.jacobian(x))

    def side_sizes(default_step: Any) -> Floats:
        steps, sizes = variable_sizes[variable_of], np.zeros(len(values))
        np.fmax.at(sizes, side_of, slopes * np.where(np.isnan(steps), default_step, steps))
        return sizes

    with np.errstate(all="ignore"):
        own_sizes = side_sizes(largest_in_pair.clip(0, 1)[pair_of])
        shares = np.where(values == 0, 0, np.abs(values) / own_sizes)
    return PairSides(
        values=values.reshape(-1, 2),
        sizes=_positive_or_one(side_sizes(1.0)).reshape(-1, 2),
        shares=np.where(np.isnan(shares), np.inf, shares).reshape(-1, 2),
        largest_unscaled=float(np.abs(x[np.isnan(variable_sizes)]).max(initial=0)),
    )


def _objective_size(model: Any, objective: Any) -> float:
    """The change in an objective when one variable moves by its size."""
    functions, x, variable_sizes = _compile(model, [(objective, objective.expr)])
    change = functions.sensitivity(x, np.nan_to_num(variable_sizes, nan=1.0))
    return float(_positive_or_one(change)[0])


def _compile(model: Any, expressions: list[tuple[Any, Any]]) -> tuple[Functions, Floats, Floats]:
    """Expressions as functions, with their variables' values and sizes (1 / factor, or NaN).

    Each expression comes as (component, expression), so that an error can name the component.
    """
    terms = SplitFunctions()
    for component, expression in expressions:
        try:
            terms.add_function(expression)
        except ExpressionError as error:
            raise InputError(f"'{component.name}' {error}") from None
    x = np.nan_to_num(np.array([variable.value for variable in terms.unknowns], dtype=float))
    return Functions(terms), x, 1 / scaling_factors(model, terms.unknowns)


def _positive_or_one(sizes: Floats) -> Floats:
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)
