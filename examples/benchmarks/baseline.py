"""The stock route: the whole hard program (u, e, s) in CasADi, IPOPT at its defaults, from zero.

Usage: python examples/benchmarks/baseline.py ARRAYS.npz SECONDS
The arrays come ready from speed.py, so unlike ddopt's, its time leaves out the discretization.
"""

import json
import sys

import casadi
import numpy as np


def sparse(arrays: dict[str, np.ndarray], name: str) -> casadi.DM:
    pattern = casadi.Sparsity(
        *arrays[f"{name}_shape"].tolist(),
        arrays[f"{name}_starts"].tolist(),
        arrays[f"{name}_rows"].tolist(),
    )
    return casadi.DM(pattern, arrays[f"{name}_values"])


def main(path: str, seconds: str) -> None:
    given = dict(np.load(path))
    points, dim = given["data_e"].shape
    gradient, reaction = sparse(given, "gradient"), sparse(given, "reaction")
    w = casadi.DM(np.repeat(given["weights"], dim))
    u = casadi.MX.sym("u", gradient.shape[1])
    e, s = casadi.MX.sym("e", points * dim), casadi.MX.sym("s", points * dim)

    misfit = (e - given["data_e"].ravel()) ** 2 + (s - given["data_s"].ravel()) ** 2  # K = 1
    equations = casadi.vertcat(
        e - gradient @ u - given["fixed_gradient"],
        reaction @ u - gradient.T @ (w * s) - given["load"],
    )
    power = casadi.sum1(casadi.reshape(e * s, dim, points)).T[given["constrained"].tolist()]
    program = {
        "x": casadi.vertcat(u, e, s),
        "f": casadi.dot(w, misfit) / 2,
        "g": casadi.vertcat(equations, power),
    }
    options = {"print_level": 0, "sb": "yes", "max_wall_time": float(seconds)}
    solver = casadi.nlpsol("stock", "ipopt", program, {"ipopt": options, "print_time": False})
    lower = np.concatenate([np.zeros(equations.numel()), np.full(power.numel(), -np.inf)])
    found = solver(x0=0, lbg=lower, ubg=0)
    print(json.dumps({"status": solver.stats()["return_status"], "objective": float(found["f"])}))


if __name__ == "__main__":
    main(*sys.argv[1:])
