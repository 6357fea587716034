"""The tutorial's survey against the truth, by the nearest row and by the mean, as its rows grow.

Usage: python examples/benchmarks/survey.py [ROWS ...]
"""

import logging
import sys

import numpy as np

import ddopt

SIZE, K = (200, 100), 1e-4
GRADIENT = np.array([-0.01, 0])
NOISE = 0.6  # on each component, as a share of the signal
SEEDS = range(3)
MESH = ddopt.rectangle(SIZE, [24, 12])


def error(rows: int, interpolation: str, seed: int) -> float:
    """The hard solution's relative error in the energy norm of (e, s)."""
    random = np.random.default_rng(seed)
    places = random.uniform([0, 0], SIZE, (rows, 2))
    noise = NOISE * np.linalg.norm(GRADIENT) * random.standard_normal((2, rows, 2))
    data = ddopt.Field(
        gradient=ddopt.Scattered(places, GRADIENT + noise[0], interpolation),
        flux=ddopt.Scattered(places, K * (noise[1] - GRADIENT), interpolation),
        conductivity=K,
    )
    result = ddopt.solve(
        ddopt.Problem(MESH, data, {"left": ddopt.Head(52), "right": ddopt.Head(50)})
    )
    squares = ((result.e - GRADIENT) ** 2 + (result.s / K + GRADIENT) ** 2).sum(axis=1)
    return float(np.sqrt(np.average(squares, weights=result.weights) / (2 * GRADIENT @ GRADIENT)))


def main(sizes: list[int]) -> None:
    print("| Rows | In a cell | `nearest` | `mean` | `mean` × √(rows in a cell) |")
    print("|---|---|---|---|---|")
    for rows in sizes:
        nearest, mean = (
            np.mean([error(rows, method, seed) for seed in SEEDS]) for method in ("nearest", "mean")
        )
        each = rows / len(MESH.cells)
        print(f"| {rows:,} | {each:,.0f} | {nearest:.1%} | {mean:.1%} | {mean * each**0.5:.2f} |")


if __name__ == "__main__":
    logging.getLogger("ddopt").setLevel(logging.ERROR)  # the nearest rows warn, as they should
    main([int(word) for word in sys.argv[1:]] or [600, 6_000, 60_000, 600_000])
