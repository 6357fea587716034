"""Check a model's point against its own rows, whatever the solver said."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ddopt.arrays import Floats
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.ipopt import ScaledProgram
from ddopt.nlp.pairs import measure

# Beside a free variable, what one at its bound counts in the fit of a side's multiplier. Its own
# multiplier can take up the rest, so it decides only where nothing else does.
_WEIGHT_AT_BOUND = 1e-5


def kkt_errors(program: Compiled) -> tuple[float, float]:
    """The largest scaled infeasibility, and the largest scaled error in the other KKT conditions.

    The multipliers of rows come from the suffix `dual`. Those of bounds are inferred, and within
    `penalized_pairs` those of the pairs' sides too.
    """
    scaled = ScaledProgram(program)
    x, y, _, _ = scaled.to_ipopt(program.stored())
    lower, upper, row_lower, row_upper = scaled.bounds()
    try:
        values = program.functions.values(program.current())[:-1] * program.row_scale[:-1]
        jacobian = sp.csr_array((scaled.jacobian(x), scaled.jacobianstructure()), (len(y), len(x)))
        slope = scaled.gradient(x) + y @ jacobian
    except ArithmeticError:
        return np.inf, np.inf
    limits = (bound * program.row_scale[:-1] for bound in program.row_bounds())
    outside = np.concatenate([x - np.clip(x, lower, upper), values - np.clip(values, *limits)])

    at_zero, held = _zero_sides(program.model)
    rows = [program.rows[i] for i in scaled.rows.tolist()] if at_zero else []
    upper[_among(program.unknowns, held)] = 0.0
    row_upper[_among(rows, held)] = 0.0
    if fitted := _among(rows, at_zero):
        weights = np.clip(np.minimum(x - lower, upper - x), _WEIGHT_AT_BOUND, 1)
        matrix = (jacobian[fitted] * weights).T
        step = lsqr(matrix, -weights * slope, atol=0, btol=0, conlim=0)[0]
        y[fitted] += step
        slope += step @ jacobian[fitted]
    errors = np.concatenate(
        [
            _unsupported(slope, x, lower, upper),
            _unsupported(-y, values[scaled.rows], row_lower, row_upper),
        ]
    )
    return float(np.abs(outside).max(initial=0)), float(errors.max(initial=0))


def worst_rows(program: Compiled, count: int) -> list[tuple[str, float, float]]:
    """The most violated rows and bounds at the model's values, the worst first.

    Each is the name of the row or variable, its violation in the model's units, and its scaled
    violation, by which they are ranked. A row that is undefined there is violated infinitely.
    """
    x = program.current()
    limits = map(np.append, program.row_bounds(), program.bounds())
    with np.errstate(all="ignore"):
        values = np.concatenate([program.functions.values(x)[:-1], x])
        allowed = np.clip(values, *limits)
        misses = np.where(np.isfinite(values), np.abs(values - allowed), np.inf)
    scaled = misses * np.append(program.row_scale[:-1], program.x_scale)
    components = [*program.rows, *program.unknowns]
    worst = np.argsort(-scaled, kind="stable")[:count].tolist()
    return [(components[i].name, float(misses[i]), float(scaled[i])) for i in worst if misses[i]]


def _zero_sides(model: Any) -> tuple[set[int], set[int]]:
    """The ids of what stands in for the sides that are zero, and for those that have to be.

    A side has to be zero where its partner is not, and its multiplier may then have either sign.
    """
    found = pairs.stand_ins(model)
    if not found:
        return set(), set()
    is_zero = measure(model, found.pairs).shares <= pairs.PRODUCT_TOLERANCE
    ids = np.array([(id(a), id(b)) for a, b in found.signs])
    return set(ids[is_zero].tolist()), set(ids[is_zero & ~is_zero[:, ::-1]].tolist())


def _among(components: list[Any], ids: set[int]) -> list[int]:
    return [i for i, component in enumerate(components) if id(component) in ids] if ids else []


def _unsupported(force: Floats, value: Floats, lower: Floats, upper: Floats) -> Floats:
    """A positive force needs the lower bound to be active, and a negative one the upper."""
    room = np.where(force > 0, value - lower, upper - value)
    return np.asarray(np.abs(force) * np.clip(room, 0, 1))
