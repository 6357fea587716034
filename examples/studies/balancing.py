"""What the paper's balancing rules give as the data improve.

The paper's example is perturbed by less and less. For each size of that error, `ddopt.balance`
chooses the mesh and the penalty; a mesh twice as fine and a fixed coarse one are run beside it.

Usage: python examples/studies/balancing.py [LEVELS]
"""

import math
import sys
from pathlib import Path

import numpy as np

import ddopt

CASE = Path(__file__).resolve().parents[1] / "paper" / "case.toml"
NORM = math.pi / math.sqrt(2)  # of the manufactured (e, s)


def error(n: int, tau: float, weight: float) -> tuple[float, ddopt.Result]:
    """The relative distance from the manufactured solution, by the midpoints of the edges."""
    result = ddopt.solve(ddopt.load(CASE, n=n, tau=tau), ddopt.Penalty(weight))
    corners = result.mesh.nodes[result.mesh.cells]
    x, y = math.pi * (corners + np.roll(corners, 1, axis=1)).T / 2
    exact = math.pi * np.array([np.cos(x) * np.sin(y), np.sin(x) * np.cos(y)])
    squares = (result.e.T[:, None] - exact) ** 2 + (result.s.T[:, None] + exact) ** 2
    return math.sqrt(result.weights @ squares.sum(axis=0).mean(axis=0) / 2) / NORM, result


def main(levels: int = 5) -> None:
    # The perturbation is proportional to τ, so one fine mesh measures it for all.
    exact, unit = (ddopt.discrete_system(ddopt.load(CASE, n=128, tau=tau)) for tau in (0, 1))
    size = unit.weights @ unit.energy_density(
        unit.data_e - exact.data_e, unit.data_s - exact.data_s
    )
    print("| data error a | n | R | error | error / a | with 2n | with n = 8 | ∫(e·s)₊ |")
    print("|---|---|---|---|---|---|---|---|")
    for a in 0.125 / 2 ** np.arange(levels):
        tau, rule = a * NORM / math.sqrt(size), ddopt.balance(a)
        n = round(1 / rule.mesh_size)
        (own, result), (finer, _), (fixed, _) = (error(m, tau, rule.penalty) for m in (n, 2 * n, 8))
        row = [a, n, rule.penalty, own, own / a, finer, fixed, result.violation_integral]
        print("| " + " | ".join(f"{value:.3g}" for value in row) + " |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
