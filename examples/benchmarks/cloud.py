"""20,000 cells against a million noisy pairs, unconstrained, beside the time to build a k-d tree.

Usage: OPENBLAS_NUM_THREADS=1 python examples/benchmarks/cloud.py    (Linux or macOS)
"""

import resource
import sys
import time
from dataclasses import replace

import laws
import numpy as np
from scipy.spatial import KDTree

import ddopt

K = np.array([[2.0, 0.5], [0.5, 1.0]])
REPEATS = 3


def timed(work, *arguments):
    """The median time, and what the work gave."""
    seconds = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        found = work(*arguments)
        seconds.append(time.perf_counter() - started)
    return np.median(seconds), found


def main() -> None:
    random = np.random.default_rng(0)
    e = random.uniform(-3, 3, (1_000_000, 2))
    pairs = np.hstack([e, -e @ K]) + 0.05 * random.standard_normal((len(e), 4))
    mesh = ddopt.rectangle([1, 1], [100, 100])
    sides = dict.fromkeys(mesh.boundaries, ddopt.Head(0))
    problem = ddopt.Problem(mesh, ddopt.Darcy(K), sides, source=10.0, reaction=1.0)
    truth = ddopt.solve(problem, ddopt.Unconstrained())  # also pays for the imports

    tree = timed(KDTree, pairs)[0]
    print(f"k-d tree: {tree:.2f} s")
    for fit in ("nearest", "surface"):
        data = ddopt.Points(pairs[:, :2], pairs[:, 2:], K, fit=fit)
        seconds, result = timed(ddopt.solve, replace(problem, data=data), ddopt.Unconstrained())
        error = laws.error((result.e, result.s), (truth.e, truth.s), truth.weights)
        print(
            f"{fit}: {seconds:.2f} s, {seconds / tree:.1f} times the tree's; {result.iterations}"
            f" passes, d² = {result.objective:.3g}, error {error:.3%}"
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"peak memory {peak / (1e9 if sys.platform == 'darwin' else 1e9 / 1024):.2f} GB")


if __name__ == "__main__":
    main()
