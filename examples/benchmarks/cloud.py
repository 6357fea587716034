"""20,000 cells against a million noisy pairs, unconstrained, beside the time to build a k-d tree.

Usage: python examples/benchmarks/cloud.py    (Linux or macOS)
"""

import resource
import sys
import time
from dataclasses import replace

import numpy as np
from ddopt.solving.assignment.search import Search
from scipy.spatial import KDTree

import ddopt
from ddopt.algebra.factors import Factors
from ddopt.core.state import State
from ddopt.discretization.discretize import discretize

K = np.array([[2.0, 0.5], [0.5, 1.0]])


def from_zero(problem: ddopt.Problem) -> tuple[float, int]:
    """Plain alternation from e = s = 0 until the assignment repeats: its d², and its passes."""
    discretization = discretize(problem)
    system, search = discretization.system, Search(discretization.samples)
    factors, state = Factors(system), State(system.heads, system.data_e, system.data_s)
    passes = 0
    while not np.array_equal((nearer := search.assign(system, state)).data_e, system.data_e):
        system, passes = nearer, passes + 1
        state, _ = factors.unconstrained.stationary_point(system)
    return system.distance_squared(state), passes


def main() -> None:
    random = np.random.default_rng(0)
    e = random.uniform(-3, 3, (1_000_000, 2))
    pairs = np.hstack([e, -e @ K]) + 0.05 * random.standard_normal((len(e), 4))
    mesh = ddopt.rectangle([1, 1], [100, 100])
    data = ddopt.Points(pairs[:, :2], pairs[:, 2:], K)
    sides = dict.fromkeys(mesh.boundaries, ddopt.Head(0))
    problem = ddopt.Problem(mesh, data, sides, source=10.0, reaction=1.0)
    ddopt.solve(replace(problem, data=ddopt.Darcy(K)), ddopt.Unconstrained())  # pays for imports

    trees, solves = [], []
    for _ in range(3):
        started = time.perf_counter()
        KDTree(pairs)
        trees.append(time.perf_counter() - started)
        result = ddopt.solve(problem, ddopt.Unconstrained())
        solves.append(time.perf_counter() - started - trees[-1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    tree, solve = np.median(trees), np.median(solves)
    print(f"k-d tree {tree:.2f} s, ddopt {solve:.2f} s: {solve / tree:.1f} times as long")
    print(f"peak memory {peak / (1e9 if sys.platform == 'darwin' else 1e9 / 1024):.2f} GB")
    print(f"ddopt: d² = {result.objective:.4g} after {result.iterations} passes")
    print("from zero: d² = {:.4g} after {} passes".format(*from_zero(problem)))


if __name__ == "__main__":
    main()
