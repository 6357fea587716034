"""What the paper's balancing rules give as the data improve.

The manufactured fields of the paper's example get a smaller and smaller error. For each size of it,
`ddopt.balance` chooses the mesh and the penalty. A coarse and a fine mesh are run beside that one.

Usage: python examples/studies/balancing.py [LEVELS [FINE_N]]
"""

import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy import cos, pi, sin

import ddopt

CASE = Path(__file__).resolve().parents[1] / "paper" / "case.toml"
NORM = pi / math.sqrt(2)  # of the manufactured (e, s)
COARSE_N = 8


def exact_gradient(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return pi * np.array([cos(pi * x) * sin(pi * y), sin(pi * x) * cos(pi * y)])


def data_with_error(a: float) -> ddopt.Field:
    """The error has the norm a · NORM. It is a gradient in e and free of divergence in s.

    So the field equations cannot remove it, as they do most of the paper's own perturbation.
    """

    def gradient(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        wave = exact_gradient(2 * x, y)
        return tuple(exact_gradient(x, y) + a * math.sqrt(2 / 5) * np.array([2 * wave[0], wave[1]]))

    def flux(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        along_x, along_y = -exact_gradient(x, y)
        return along_x - a * NORM, along_y

    return ddopt.Field(gradient, flux, 1.0)


def error(n: int, a: float, weight: float) -> tuple[float, ddopt.Result]:
    """The relative distance from the manufactured solution, by the midpoints of the edges."""
    problem = replace(ddopt.load(CASE, n=n), data=data_with_error(a))
    result = ddopt.solve(problem, ddopt.Penalty(weight))
    corners = result.mesh.nodes[result.mesh.cells]
    exact = exact_gradient(*(corners + np.roll(corners, 1, axis=1)).T / 2)
    squares = (result.e.T[:, None] - exact) ** 2 + (result.s.T[:, None] + exact) ** 2
    return math.sqrt(result.weights @ squares.sum(axis=0).mean(axis=0) / 2) / NORM, result


def main(levels: int = 6, fine_n: int = 256) -> None:
    print(
        f"| a | n | R | error | error / a | with n = {COARSE_N} | with n = {fine_n}"
        " | its violating cells: data | solution |"
    )
    print("|---" * 9 + "|")
    for a in 0.25 / 2 ** np.arange(levels):
        rule = ddopt.balance(a)
        n = round(1 / rule.mesh_size)
        (own, _), (coarse, _), (fine, result) = (
            error(size, a, rule.penalty) for size in (n, COARSE_N, fine_n)
        )
        row = [f"{value:.3g}" for value in (a, n, rule.penalty, own, own / a, coarse, fine)]
        row += [str(result.violating_data_cells), str(result.violating_cells)]
        print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
