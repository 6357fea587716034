"""One call of IPOPT."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.nlp.compiled import Compiled, Solution
from ddopt.nlp.options import Options, set_users_options

# --- A program in its scaled variables, behind the callbacks that cyipopt calls.


class ScaledProgram:
    """The scales are applied here and not by IPOPT, so that all its tolerances are relative.

    Rows without a variable are left out, as they would make the Jacobian singular.
    """

    def __init__(self, program: Compiled, undefined: type[Exception] = ArithmeticError) -> None:
        self.program, self._undefined = program, undefined
        self._functions = functions = program.functions
        first, second = functions.jacobian_pattern, functions.hessian_pattern
        # The objective is the last row, so its entries are the last of the pattern.
        self._split = int(np.searchsorted(first.rows, len(program.rows)))
        self.rows = np.flatnonzero(np.bincount(first.rows[: self._split]))
        self._x_scale, self._row_scale = program.x_scale, program.row_scale
        self._first_scale = self._row_scale[first.rows] / self._x_scale[first.columns]
        self._second_scale = 1 / (self._x_scale[second.rows] * self._x_scale[second.columns])
        self._latest: dict[str, tuple[Floats, Floats]] = {}

    def bounds(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Of the variables, then of the rows. IPOPT takes a scaled one beyond ±1e19 for none."""
        program, scale = self.program, self._row_scale[self.rows]
        lower, upper = (bound * self._x_scale for bound in program.bounds())
        row_lower, row_upper = (bound[self.rows] * scale for bound in program.row_bounds())
        return lower, upper, row_lower, row_upper

    def to_ipopt(self, solution: Solution) -> tuple[Floats, Floats, Floats, Floats]:
        """IPOPT's convention is ∇f + Jᵀy − z_L + z_U = 0 for a minimum, with z ≥ 0."""
        factor = self.program.sign * self._row_scale[-1]
        return (
            solution.x * self._x_scale,
            -factor * solution.duals[self.rows] / self._row_scale[self.rows],
            factor * solution.lower / self._x_scale,
            -factor * solution.upper / self._x_scale,
        )

    def from_ipopt(self, x: Floats, y: Floats, lower: Floats, upper: Floats) -> Solution:
        factor = self.program.sign / self._row_scale[-1]
        duals = np.zeros(len(self.program.rows))
        duals[self.rows] = -factor * y * self._row_scale[self.rows]
        scale = self._x_scale
        return Solution(x / scale, duals, factor * lower * scale, -factor * upper * scale)

    def objective(self, x: Floats) -> float:
        return float(self._evaluate("values", x)[-1])

    def constraints(self, x: Floats) -> Floats:
        return self._evaluate("values", x)[self.rows]

    def gradient(self, x: Floats) -> Floats:
        columns = self._functions.jacobian_pattern.columns[self._split :]
        gradient = np.zeros(len(x))
        gradient[columns] = self._evaluate("jacobian", x)[self._split :]
        return gradient

    def jacobian(self, x: Floats) -> Floats:
        return self._evaluate("jacobian", x)[: self._split]

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        pattern = self._functions.jacobian_pattern
        rows = np.searchsorted(self.rows, pattern.rows[: self._split])
        return rows, pattern.columns[: self._split]

    def hessian(self, x: Floats, y: Floats, objective_factor: float) -> Floats:
        multipliers = np.zeros(self._functions.count)
        multipliers[self.rows], multipliers[-1] = y, objective_factor
        entries = self._functions.hessian(x / self._x_scale, multipliers * self._row_scale)
        return self._finite(entries * self._second_scale)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._functions.hessian_pattern.rows, self._functions.hessian_pattern.columns

    def _evaluate(self, what: str, x: Floats) -> Floats:
        """IPOPT asks for the objective and the rows apart, at the same x."""
        if what not in self._latest or not np.array_equal(self._latest[what][0], x):
            with np.errstate(all="ignore"):
                if what == "values":
                    found = self._functions.values(x / self._x_scale) * self._row_scale
                else:
                    found = self._functions.jacobian(x / self._x_scale) * self._first_scale
            self._latest[what] = x.copy(), self._finite(found)
        return self._latest[what][1]

    def _finite(self, values: Floats) -> Floats:
        if not np.isfinite(values).all():
            raise self._undefined("the model is not defined at this point")
        return values


# --- One call of IPOPT.

# IPOPT's ApplicationReturnStatus (IpReturnCodes_inc.h).
TERMINATIONS = {
    0: "converged",
    1: "acceptable",
    2: "infeasible",
    3: "small_step",
    4: "diverging",
    5: "interrupted",
    6: "feasible_point",
    -1: "iteration_limit",
    -2: "restoration_failed",
    -3: "step_failed",
    -4: "time_limit",
    -5: "time_limit",
    -10: "too_few_degrees_of_freedom",
    -11: "invalid_problem",
    -12: "invalid_option",
    -13: "invalid_number",
    -100: "internal_error",
    -101: "internal_error",
    -102: "out_of_memory",
    -199: "internal_error",
}

# How far a row without variables may miss its bounds: IPOPT's default `tol`.
_CONSTANT_ROW_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Outcome:
    """Why the solver stopped, and where. It says nothing of how good that point is."""

    termination: str
    iterations: int
    seconds: float
    solution: Solution


def run_ipopt(
    program: Compiled,
    settings: Options,
    options: Options,
    *,
    deadline: float = math.inf,
    watch: Callable[[int, float, float], None] | None = None,
) -> Outcome:
    """Solve from the model's values; the model is left as it is.

    `settings` are the caller's, correctly typed; `options` are a user's, and override them.
    `deadline` is on the clock `time.monotonic`. `watch` gets the iteration, the objective and the
    scaled error.
    """
    import cyipopt

    scaled = ScaledProgram(program, cyipopt.CyIpoptEvaluationError)
    lower, upper, row_lower, row_upper = scaled.bounds()
    warm = {**settings, **options}.get("warm_start_init_point") in ("yes", True)
    zeros = np.zeros(len(lower))
    start = Solution(program.current(), np.zeros(len(program.rows)), zeros, zeros)
    if (lower > upper).any() or (row_lower > row_upper).any() or _constant_row_fails(scaled, start):
        return Outcome("infeasible", 0, 0.0, start)
    if len(lower) == 0:
        return Outcome("converged", 0, 0.0, start)
    if time.monotonic() > deadline:
        return Outcome("time_limit", 0, 0.0, start)

    iterations, out_of_time = 0, False

    def intermediate(_: int, count: int, objective: float, *errors: float) -> bool:
        nonlocal iterations, out_of_time
        iterations, out_of_time = count, time.monotonic() > deadline
        if watch:
            watch(count, program.sign * objective / program.row_scale[-1], max(errors[:3]))
        return not (out_of_time or pressed)

    scaled.intermediate = intermediate  # type: ignore[attr-defined]
    started = time.monotonic()
    problem = cyipopt.Problem(
        len(lower), len(row_lower), scaled, lower, upper, row_lower, row_upper
    )
    defaults = {"sb": "yes", "print_level": 0}
    if program.is_scaled:
        defaults["nlp_scaling_method"] = "none"
    for name, setting in {**defaults, **settings}.items():
        problem.add_option(name, setting)
    set_users_options(problem, options)
    with _deferred_interrupt() as pressed:
        x, info = problem.solve(*scaled.to_ipopt(program.stored() if warm else start))
    problem.close()

    termination = TERMINATIONS.get(info["status"], "internal_error")
    if termination == "invalid_option":
        raise InputError(
            f"IPOPT cannot run with the options {dict(options)}. They conflict, or they name a"
            " linear solver that this build of IPOPT lacks. Remove or change them."
        )
    if pressed:
        termination = "interrupted"
    elif termination == "interrupted" and out_of_time:
        termination = "time_limit"
    solution = scaled.from_ipopt(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])
    return Outcome(termination, iterations, time.monotonic() - started, solution)


def check_options(options: Options) -> None:
    """Refuse a wrong option now: a solve that needs no IPOPT would never look at it."""
    import cyipopt

    nothing = SimpleNamespace(objective=np.sum, gradient=np.ones_like)
    set_users_options(cyipopt.Problem(1, 0, nothing), options)


def ipopt_version() -> tuple[int, ...]:
    import cyipopt

    return tuple(cyipopt.IPOPT_VERSION)


def _constant_row_fails(scaled: ScaledProgram, start: Solution) -> bool:
    program = scaled.program
    if len(scaled.rows) == len(program.rows):
        return False
    values = program.functions.values(start.x)[:-1]
    lower, upper = program.row_bounds()
    miss = np.maximum(lower - values, values - upper)
    miss *= program.row_scale[:-1]
    return bool((np.delete(miss, scaled.rows) > _CONSTANT_ROW_TOLERANCE).any())


@contextlib.contextmanager
def _deferred_interrupt() -> Iterator[list[Any]]:
    """Note Ctrl-C instead of raising it: raised in a callback, cyipopt would drop the iterate."""
    pressed: list[Any] = []
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return
    signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
