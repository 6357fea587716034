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


def _unsupported(force: Floats, value: Floats, lower: Floats, upper: Floats) -> Floats:
    """A positive force needs the lower bound to be active, and a negative one the upper."""
    room = np.where(force > 0, value - lower, upper - value)
    return np.asarray(np.abs(force) * np.clip(room, 0, 1))
