"""Check a model's point against its own rows, whatever the solver said."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats
from ddopt.nlp.program import Program
from ddopt.nlp.scaled import ScaledProgram


def kkt_errors(program: Program) -> tuple[float, float]:
    """The largest scaled infeasibility, and the largest scaled error in the other KKT conditions.

    The multipliers of rows come from the suffix `dual`. Those of bounds are inferred.
    """
    scaled = ScaledProgram(program)
    x, y, _, _ = scaled.to_ipopt(program.stored())
    lower, upper, row_lower, row_upper = scaled.bounds()
    try:
        values = program.functions.values(program.current())[:-1] * program.row_scale[:-1]
        rows, columns = scaled.jacobianstructure()
        slope = scaled.gradient(x) + np.bincount(columns, scaled.jacobian(x) * y[rows], len(x))
    except ArithmeticError:
        return np.inf, np.inf
    limits = (bound * program.row_scale[:-1] for bound in (program.row_lower, program.row_upper))
    outside = np.concatenate([x - np.clip(x, lower, upper), values - np.clip(values, *limits)])
    errors = np.concatenate(
        [
            _unsupported(slope, x, lower, upper),
            _unsupported(-y, values[scaled.rows], row_lower, row_upper),
        ]
    )
    return float(np.abs(outside).max(initial=0)), float(errors.max(initial=0))


def worst_rows(program: Program, count: int) -> list[tuple[str, float, float]]:
    """The most violated rows and bounds at the model's values, the worst first.

    Each is the name of the row or variable, its violation in the model's units, and its scaled
    violation, by which they are ranked. A row that is undefined there is violated infinitely.
    """
    x = program.current()
    lower, upper = program.bounds()
    with np.errstate(all="ignore"):
        values = np.concatenate([program.functions.values(x)[:-1], x])
        allowed = np.clip(
            values, np.append(program.row_lower, lower), np.append(program.row_upper, upper)
        )
        misses = np.where(np.isfinite(values), np.abs(values - allowed), np.inf)
    scaled = misses * np.append(program.row_scale[:-1], program.x_scale)
    components = [*program.rows, *program.unknowns]
    worst = np.argsort(-scaled, kind="stable")[:count].tolist()
    return [(components[i].name, float(misses[i]), float(scaled[i])) for i in worst if misses[i]]


def _unsupported(force: Floats, value: Floats, lower: Floats, upper: Floats) -> Floats:
    """A positive force needs the lower bound to be active, and a negative one the upper."""
    room = np.where(force > 0, value - lower, upper - value)
    return np.asarray(np.abs(force) * np.clip(room, 0, 1))
