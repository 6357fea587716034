"""One call of IPOPT on a compiled model, through cyipopt.

The scaling is applied here and not by IPOPT, so that all its tolerances are relative. cyipopt is
imported only when it is needed, because that is slow.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.nlp.compiled import Compiled, PrimalDualPoint
from ddopt.nlp.interrupts import noted_interrupts
from ddopt.nlp.options import Options, set_users_options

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

# How far a constraint without variables may miss its bounds: IPOPT's default `tol`.
_CONSTANT_CONSTRAINT_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class IpoptOutcome:
    """Why the solver stopped, and where. It says nothing of how good that point is."""

    termination: str
    iterations: int
    seconds: float
    solution: PrimalDualPoint


def run_ipopt(
    program: Compiled,
    settings: Options,
    options: Options,
    *,
    deadline: float = math.inf,
    watch: Callable[[int, float, float], None] | None = None,
) -> IpoptOutcome:
    """Solve from the model's values; the model is left as it is.

    `settings` are the caller's, correctly typed; `options` are a user's, and override them.
    `deadline` is on the clock `time.monotonic`. `watch` gets the iteration, the objective and the
    scaled error.
    """
    import cyipopt

    scaled = ScaledProgram(program, cyipopt.CyIpoptEvaluationError)
    lower, upper, g_lower, g_upper = scaled.bounds()
    warm = {**settings, **options}.get("warm_start_init_point") in ("yes", True)
    zeros, no_duals = np.zeros(len(lower)), np.zeros(len(program.constraints))
    start = PrimalDualPoint(program.current(), duals=no_duals, lower=zeros, upper=zeros)
    bounds_cross = (lower > upper).any() or (g_lower > g_upper).any()
    if bounds_cross or _violates_constant_constraint(scaled, start):
        return IpoptOutcome("infeasible", iterations=0, seconds=0.0, solution=start)
    if len(lower) == 0:
        return IpoptOutcome("converged", iterations=0, seconds=0.0, solution=start)
    if time.monotonic() > deadline:
        return IpoptOutcome("time_limit", iterations=0, seconds=0.0, solution=start)

    iterations, out_of_time = 0, False

    def intermediate(_: int, count: int, objective: float, *errors: float) -> bool:
        """Whether to go on. `errors` begin with the primal and dual infeasibility, and μ."""
        nonlocal iterations, out_of_time
        iterations, out_of_time = count, time.monotonic() > deadline
        if watch:
            watch(count, program.sign * objective / program.function_scale[-1], max(errors[:3]))
        return not (out_of_time or interrupts)

    scaled.intermediate = intermediate  # type: ignore[attr-defined]
    started = time.monotonic()
    problem = cyipopt.Problem(
        n=len(lower), m=len(g_lower), problem_obj=scaled, lb=lower, ub=upper, cl=g_lower, cu=g_upper
    )
    defaults = {"sb": "yes", "print_level": 0}  # "sb" suppresses the banner
    if program.is_scaled:
        defaults["nlp_scaling_method"] = "none"
    for name, setting in {**defaults, **settings}.items():
        problem.add_option(name, setting)
    set_users_options(problem, options)
    with noted_interrupts() as interrupts:  # raised in a callback, cyipopt would drop the iterate
        x, info = problem.solve(*scaled.to_ipopt(program.stored_point() if warm else start))
    problem.close()

    termination = TERMINATIONS.get(info["status"], "internal_error")
    if termination == "invalid_option":
        raise InputError(
            f"IPOPT cannot run with the options {dict(options)}. They conflict, or they name a"
            " linear solver that this build of IPOPT lacks. Remove or change them."
        )
    if interrupts:
        termination = "interrupted"
    elif termination == "interrupted" and out_of_time:
        termination = "time_limit"
    solution = scaled.from_ipopt(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])
    seconds = time.monotonic() - started
    return IpoptOutcome(termination, iterations=iterations, seconds=seconds, solution=solution)


def check_options(options: Options) -> None:
    """Refuse a wrong option now: a solve that needs no IPOPT would never look at it."""
    import cyipopt

    nothing = SimpleNamespace(objective=np.sum, gradient=np.ones_like)
    set_users_options(cyipopt.Problem(1, 0, nothing), options)


def ipopt_version() -> tuple[int, ...]:
    import cyipopt

    return tuple(cyipopt.IPOPT_VERSION)


class ScaledProgram:
    """A compiled model in its scaled variables.

    cyipopt calls the methods from `objective` through `hessianstructure`.

    IPOPT sees only the constraints with the indices `kept`. The others have no variable, and would
    make the Jacobian singular. A callback raises `error_type` where a value is not finite.
    """

    def __init__(self, program: Compiled, error_type: type[Exception] = ArithmeticError) -> None:
        self.program, self._error_type = program, error_type
        self._functions = functions = program.functions
        jacobian, hessian = functions.jacobian_pattern, functions.hessian_pattern
        # The objective is the last function, so its entries are the last of the pattern.
        self._gradient_start = int(np.searchsorted(jacobian.rows, len(program.constraints)))
        self.kept = np.flatnonzero(np.bincount(jacobian.rows[: self._gradient_start]))
        self._x_scale, self._function_scale = program.x_scale, program.function_scale
        self._jacobian_scale = self._function_scale[jacobian.rows] / self._x_scale[jacobian.columns]
        self._hessian_scale = 1 / (self._x_scale[hessian.rows] * self._x_scale[hessian.columns])
        self._cache: dict[str, tuple[Floats, Floats]] = {}

    def bounds(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The lower and upper bounds of x, then those of g. IPOPT ignores any beyond ±1e19."""
        program, scale = self.program, self._function_scale[self.kept]
        lower, upper = (bound * self._x_scale for bound in program.bounds())
        g_lower, g_upper = (bound[self.kept] * scale for bound in program.constraint_bounds())
        return lower, upper, g_lower, g_upper

    def to_ipopt(self, solution: PrimalDualPoint) -> tuple[Floats, Floats, Floats, Floats]:
        """Scaled (x, y, z_L, z_U), with IPOPT's signs: ∇f + Jᵀy − z_L + z_U = 0 and z ≥ 0."""
        factor = self.program.sign * self._function_scale[-1]
        return (
            solution.x * self._x_scale,
            -factor * solution.duals[self.kept] / self._function_scale[self.kept],
            factor * solution.lower / self._x_scale,
            -factor * solution.upper / self._x_scale,
        )

    def from_ipopt(self, x: Floats, y: Floats, lower: Floats, upper: Floats) -> PrimalDualPoint:
        """The inverse of `to_ipopt`."""
        factor = self.program.sign / self._function_scale[-1]
        duals = np.zeros(len(self.program.constraints))
        duals[self.kept] = -factor * y * self._function_scale[self.kept]
        scale = self._x_scale
        return PrimalDualPoint(
            x / scale, duals=duals, lower=factor * lower * scale, upper=-factor * upper * scale
        )

    def objective(self, x: Floats) -> float:
        return float(self._evaluate("values", x)[-1])

    def constraints(self, x: Floats) -> Floats:
        return self._evaluate("values", x)[self.kept]

    def gradient(self, x: Floats) -> Floats:
        columns = self._functions.jacobian_pattern.columns[self._gradient_start :]
        gradient = np.zeros(len(x))
        gradient[columns] = self._evaluate("jacobian", x)[self._gradient_start :]
        return gradient

    def jacobian(self, x: Floats) -> Floats:
        return self._evaluate("jacobian", x)[: self._gradient_start]

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        pattern = self._functions.jacobian_pattern
        rows = np.searchsorted(self.kept, pattern.rows[: self._gradient_start])
        return rows, pattern.columns[: self._gradient_start]

    def hessian(self, x: Floats, y: Floats, objective_factor: float) -> Floats:
        """The lower triangle of the Lagrangian's Hessian, objective_factor ∇²f + Σ yᵢ ∇²gᵢ."""
        multipliers = np.zeros(self._functions.count)
        multipliers[self.kept], multipliers[-1] = y, objective_factor
        entries = self._functions.hessian(x / self._x_scale, multipliers * self._function_scale)
        return self._finite(entries * self._hessian_scale)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._functions.hessian_pattern.rows, self._functions.hessian_pattern.columns

    def _evaluate(self, what: str, x: Floats) -> Floats:
        """The scaled "values" or "jacobian". IPOPT asks for f and g apart, so they are cached."""
        if what not in self._cache or not np.array_equal(self._cache[what][0], x):
            with np.errstate(all="ignore"):
                if what == "values":
                    found = self._functions.values(x / self._x_scale) * self._function_scale
                else:
                    found = self._functions.jacobian(x / self._x_scale) * self._jacobian_scale
            self._cache[what] = x.copy(), self._finite(found)
        return self._cache[what][1]

    def _finite(self, values: Floats) -> Floats:
        if not np.isfinite(values).all():
            raise self._error_type("the model is not defined at this point")
        return values


def _violates_constant_constraint(scaled: ScaledProgram, start: PrimalDualPoint) -> bool:
    """Whether one of the constraints that IPOPT does not see is violated."""
    program = scaled.program
    if len(scaled.kept) == len(program.constraints):
        return False
    values = program.functions.values(start.x)[:-1]
    lower, upper = program.constraint_bounds()
    violation = np.maximum(lower - values, values - upper)
    violation *= program.function_scale[:-1]
    return bool((np.delete(violation, scaled.kept) > _CONSTANT_CONSTRAINT_TOLERANCE).any())
