"""Duals for a point that a solver left without any, or with some that do not show it optimal.

In the model's scaled units, write each finite bound of a constraint or a variable as a row
cᵢ(x) ≤ 0 or cᵢ(x) = 0. With the Jacobian A of these rows, the duals y are those that

    minimize  ½‖∇f + Aᵀy‖² + κ Σ yᵢ|cᵢ|,    with yᵢ ≥ 0 for the inequalities.

The first term is the error in stationarity, and the second that in complementarity. So no set of
active constraints has to be guessed, which an interior-point solver's answer would not allow. This
convex quadratic program is solved by Mehrotra's predictor-corrector method.

The duals are only a proposal. The checks judge the point with them, as with a solver's own.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ddopt.algebra.ldl import Ldl, analyse
from ddopt.arrays import Bools, Floats, Sparse
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.components import write_suffix
from ddopt.nlp.ipopt import ScaledProgram
from ddopt.nlp.optimality import kkt_errors

# κ. The checks allow 1e-6 in both errors, and there the two terms are then equal.
_COMPLEMENTARITY_WEIGHT = 0.5e-6

# The weight of the residual of a variable that enters only linearly, such as a head or a slack. The
# checks take its equation as exact, and measure what is left in e and s.
_WEIGHT_IF_LINEAR = 100.0

# A solver's own duals are kept if they leave no scaled error above this, a tenth of the checks'.
_GOOD_ENOUGH = 1e-7

# No duals can save a point whose scaled infeasibility is above this, a hundred times the checks'.
_HOPELESS = 1e-4

# The method ends when the mean product of a dual and its slack is below this. It leaves a residual
# of about the root, which has to be far below the checks' tolerance.
_FINAL_BARRIER = 1e-19
_MAX_ITERATIONS = 60

# The share of the way to the boundary that a step may go.
_TO_BOUNDARY = 0.995

# On the diagonal of the Newton matrix, so that dependent rows do not make it singular.
_REGULARIZATION = 1e-13


def complete_duals(program: Compiled) -> None:
    """Fit the model's duals, unless its own are good or its point is far from feasible."""
    infeasibility, optimality = kkt_errors(program)
    if infeasibility <= _HOPELESS and not optimality <= _GOOD_ENOUGH:
        fit_duals(program)


def fit_duals(program: Compiled) -> None:
    """Write the duals that best show the model's point to be stationary to its suffix `dual`."""
    scaled = ScaledProgram(program)
    x = program.current() * program.x_scale
    count = len(scaled.kept)
    try:
        gradient, values = scaled.gradient(x), np.concatenate([scaled.constraints(x), x])
        jacobian = sp.csr_array((scaled.jacobian(x), scaled.jacobianstructure()), (count, len(x)))
    except ArithmeticError:  # the model is not defined at this point
        return
    x_lower, x_upper, g_lower, g_upper = scaled.bounds()
    lower, upper = np.concatenate([g_lower, x_lower]), np.concatenate([g_upper, x_upper])

    # A row for each finite upper bound, and a negated one for each finite lower bound that differs.
    is_equality = lower == upper
    above, below = np.isfinite(upper), np.isfinite(lower) & ~is_equality
    identity = sp.eye_array(len(values), format="csr")
    selection = sp.vstack([identity[above], -identity[below]], format="csr")
    gaps = np.abs(np.concatenate([(upper - values)[above], (values - lower)[below]]))
    signed = ~np.concatenate([is_equality[above], is_equality[below]])

    rows = selection @ sp.vstack([jacobian, sp.eye_array(len(x))], format="csr")
    weights = np.full(len(x), _WEIGHT_IF_LINEAR)
    weights[np.concatenate(scaled.hessianstructure())] = 1.0
    cost = _COMPLEMENTARITY_WEIGHT * gaps * signed
    fitted = _least_squares(rows @ sp.diags_array(weights), weights * gradient, cost, signed)
    point = scaled.from_ipopt(x, (fitted @ selection)[:count], 0 * x, 0 * x)
    write_suffix(program.model, "dual", program.constraints, point.duals)


def _least_squares(A: Sparse, g: Floats, cost: Floats, signed: Bools) -> Floats:
    """The y that minimizes ½‖g + Aᵀy‖² + cost·y, with y ≥ 0 where `signed`.

    With r = g + Aᵀy, it has Ar + cost = z. The slack z is 0 where y is free, and elsewhere
    0 ≤ z ⟂ y ≥ 0. Each Newton step solves the quasi-definite system [[−I, Aᵀ], [A, z/y]].
    """
    size, pairs = len(g), max(int(signed.sum()), 1)
    y, z = signed.astype(float), signed.astype(float)
    matrix = sp.block_array([[-sp.eye_array(size), None], [A, sp.eye_array(len(y))]], format="csc")
    matrix.sort_indices()
    analysis = analyse(matrix, "amd")
    for _ in range(_MAX_ITERATIONS):
        barrier, divisor = y @ z / pairs, np.where(signed, y, 1.0)
        matrix.data[-len(y) :] = z / divisor + _REGULARIZATION
        try:
            factors = Ldl(matrix, analysis)
        except np.linalg.LinAlgError:
            break
        right = np.concatenate([-(g + y @ A), -cost])

        # The predictor aims at yz = 0, and shows how far the corrector may lower the barrier.
        dy = factors.solve(right)[size:]
        dz = -z - z * dy / divisor
        step = min(_longest_step(y[signed], dy[signed]), _longest_step(z, dz))
        reached = (y + step * dy) @ (z + step * dz) / pairs
        target = signed * (reached**3 / max(barrier, _FINAL_BARRIER) ** 2 - dy * dz)
        right[size:] += target / divisor
        dy = factors.solve(right)[size:]
        dz = (target - z * dy) / divisor - z
        if not np.isfinite(dy).all():
            break
        step = min(_longest_step(y[signed], dy[signed]), _longest_step(z, dz))
        y, z = y + step * dy, z + step * dz
        if barrier <= _FINAL_BARRIER:
            break
    return y


def _longest_step(values: Floats, change: Floats) -> float:
    """The step of at most 1 that keeps the positive values positive."""
    falling = change < 0
    return float((_TO_BOUNDARY * values[falling] / -change[falling]).min(initial=1.0))
