"""A program in its scaled variables, behind the callbacks that cyipopt calls."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.nlp.compiled import Compiled, Solution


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
