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

from ddopt.errors import InputError
from ddopt.nlp.compiled import Compiled, Solution
from ddopt.nlp.options import Options, set_users_options
from ddopt.nlp.scaled import ScaledProgram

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
