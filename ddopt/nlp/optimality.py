"""Check the Karush–Kuhn–Tucker (KKT) conditions at a model's point, whatever the solver said.

With pairs, these are the conditions of strong stationarity: a side that is zero has a multiplier of
either sign if its partner is positive, and a non-negative one if both are zero.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ddopt.arrays import Floats
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.ipopt import ScaledProgram

# The weight of a variable at its bound, against 1 for a free one, in the least-squares fit of the
# sides' multipliers. It is small because the bound's own multiplier can absorb that residual.
_WEIGHT_AT_BOUND = 1e-5


def kkt_errors(program: Compiled) -> tuple[float, float]:
    """The largest scaled infeasibility, and the largest scaled error in the other KKT conditions.

    The constraints' multipliers y come from the suffix `dual`. The residual ∇f + Jᵀy is taken as
    the multiplier of the bounds on x, so it has to vanish unless the right bound is active. Within
    `penalized_pairs`, the multipliers of the sides that are zero are fitted by least squares.
    """
    scaled = ScaledProgram(program)
    x, y, _, _ = scaled.to_ipopt(program.stored_point())
    lower, upper, g_lower, g_upper = scaled.bounds()
    try:
        values = program.functions.values(program.current())[:-1] * program.function_scale[:-1]
        jacobian = sp.csr_array((scaled.jacobian(x), scaled.jacobianstructure()), (len(y), len(x)))
        residual = scaled.gradient(x) + y @ jacobian
    except ArithmeticError:
        return np.inf, np.inf
    limits = (bound * program.function_scale[:-1] for bound in program.constraint_bounds())
    violations = np.concatenate([x - np.clip(x, lower, upper), values - np.clip(values, *limits)])

    at_zero, held = _zero_sides(program.model)
    constraints = [program.constraints[i] for i in scaled.kept.tolist()] if at_zero else []
    upper[_positions(program.unknowns, held)] = 0.0
    g_upper[_positions(constraints, held)] = 0.0
    fitted = _positions(constraints, at_zero)
    if fitted:
        weights = np.clip(np.minimum(x - lower, upper - x), _WEIGHT_AT_BOUND, 1)
        matrix = (jacobian[fitted] * weights).T
        step = lsqr(matrix, -weights * residual, atol=0, btol=0, conlim=0)[0]
        y[fitted] += step
        residual += step @ jacobian[fitted]
    errors = np.concatenate(
        [
            _slackness_errors(residual, x, lower, upper),
            _slackness_errors(-y, values[scaled.kept], g_lower, g_upper),
        ]
    )
    return float(np.abs(violations).max(initial=0)), float(errors.max(initial=0))


def _zero_sides(model: Any) -> tuple[set[int], set[int]]:
    """The ids in `RelaxedPairs.signs` of the sides that are zero, and of those that have to be.

    A side has to be zero where its partner is not, and its multiplier may then have either sign.
    """
    relaxed = pairs.relaxed_pairs(model)
    if not relaxed:
        return set(), set()
    is_zero = pairs.measure_sides(model, relaxed.pairs).shares <= pairs.PRODUCT_TOLERANCE
    ids = np.array([(id(a), id(b)) for a, b in relaxed.signs])
    return set(ids[is_zero].tolist()), set(ids[is_zero & ~is_zero[:, ::-1]].tolist())


def _positions(components: list[Any], ids: set[int]) -> list[int]:
    return [i for i, component in enumerate(components) if id(component) in ids] if ids else []


def _slackness_errors(multiplier: Floats, value: Floats, lower: Floats, upper: Floats) -> Floats:
    """The errors in complementary slackness: |multiplier| · min(distance to its bound, 1).

    A positive multiplier belongs to the lower bound, and a negative one to the upper.
    """
    room = np.where(multiplier > 0, value - lower, upper - value)
    return np.asarray(np.abs(multiplier) * np.clip(room, 0, 1))
