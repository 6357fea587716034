"""What terms that are not quadratic cost in the bridge `ddopt_ipopt`.

Usage: python examples/benchmarks/bridge.py [N]
The paper's example at N = 100 has 20,000 cells. The exit status is 1 if a row with exp in every
cell more than doubles an iteration's time, or if nested terms cost more than their number.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

import ddopt
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.ipopt import run_ipopt
from ddopt.nlp.options import SCALED_SETTINGS

PAPER = Path(__file__).resolve().parents[1] / "paper" / "case.toml"
ITERATIONS = 10
STEPS = (10, 100, 1000, 10_000)


def iteration_seconds(model: Any) -> float:
    """The median over IPOPT's first iterations."""
    stamps: list[float] = []
    settings = SCALED_SETTINGS | {"max_iter": ITERATIONS}
    run_ipopt(Compiled(model), settings, {}, watch=lambda *_: stamps.append(time.perf_counter()))
    return float(np.median(np.diff(stamps)))


def rows_with_exp(n: int) -> bool:
    model = ddopt.build(ddopt.load(PAPER, n=n), ddopt.Hard())
    plain = iteration_seconds(model)
    largest = max(abs(flux.value) for flux in model.s.values())

    @model.Constraint(model.points)
    def smooth_cap(m: Any, p: int) -> Any:
        """Binds where the flux is largest."""
        return pyo.exp((m.s[p, 0] ** 2 + m.s[p, 1] ** 2) / largest**2) <= 2

    capped = iteration_seconds(model)
    print(f"An iteration: {plain:.3f} s, and {capped:.3f} s with {len(model.smooth_cap)} exp rows")
    print(f"Ratio: {capped / plain:.2f}")
    return capped <= 2 * plain


def logistic_map(steps: int) -> Any:
    model = pyo.ConcreteModel()
    model.r = pyo.Var(initialize=2.9)
    x = 0.3
    for _ in range(steps):
        x = model.r * x * (1 - x)
    model.objective = pyo.Objective(expr=(x - 0.6) ** 2)
    return model


def best_of_three(action: Callable[[], object]) -> float:
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def nested_seconds(steps: int) -> tuple[float, float]:
    """To compile, and to evaluate the value with both derivatives."""
    model = logistic_map(steps)
    functions, x = Compiled(model).functions, np.array([2.9])
    return (
        best_of_three(lambda: Compiled(model)),
        best_of_three(
            lambda: (functions.values(x), functions.jacobian(x), functions.hessian(x, np.ones(1)))
        ),
    )


def nested_terms() -> bool:
    print("Steps of x <- r x (1 - x), and milliseconds per step to compile and to evaluate:")
    per_step = np.array([nested_seconds(steps) for steps in STEPS]) / np.array(STEPS)[:, None]
    for steps, (compiling, evaluating) in zip(STEPS, 1e3 * per_step, strict=True):
        print(f"{steps:6} {compiling:7.3f} {evaluating:7.3f}")
    return bool((per_step[-1] <= 2 * per_step.min(axis=0)).all())


if __name__ == "__main__":
    passed = [rows_with_exp(int(sys.argv[1]) if sys.argv[1:] else 100), nested_terms()]
    sys.exit(0 if all(passed) else 1)
