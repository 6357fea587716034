#!/usr/bin/env python3
"""Uno as a program that speaks AMPL's protocol, for `--solver nl:examples/benchmarks/uno.py`.

Usage: uno.py model.nl -AMPL [NAME=VALUE ...]

Uno's wheel has no such program. So CasADi reads the file and gives the derivatives, and the time
for that counts as the solver's. The options are Uno's, and `preset`. Needs `unopy` and `casadi`.
"""

import re
import sys
import tempfile
from pathlib import Path

import casadi
import numpy as np
import unopy

# AMPL's codes for how a solver ended.
SOLVED, LIMIT, FAILED = 0, 400, 500


def read(path):
    """x, f(x) and g(x) as CasADi's expressions, and its reader, which has the bounds and start."""
    reader = casadi.NlpBuilder()
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, path.name)  # CasADi refuses comments
        plain.write_text(re.sub(r"[ \t]*#.*", "", path.read_text()))
        reader.import_nl(str(plain))
    unknowns = casadi.vertcat(*reader.x)
    functions = casadi.Function("nl", [unknowns], [reader.f, casadi.vertcat(*reader.g)])
    x = casadi.SX.sym("x", unknowns.numel())
    return x, *functions(x), reader


def callback(inputs, expression):
    """A function of the inputs that writes the expression's nonzeros to its last argument."""
    buffer, evaluate = casadi.Function("callback", inputs, [expression]).buffer()

    def write(*arguments):
        *given, result = arguments
        given = [np.array(value, float, ndmin=1) for value in given]
        for index, value in enumerate(given):
            buffer.set_arg(index, memoryview(value))
        values = np.empty(expression.nnz())
        buffer.set_res(0, memoryview(values))
        evaluate()
        result[: len(values)] = values

    return write


def uno_model(x, f, g, reader):
    """With the Lagrangian σf − y·g, whose y are AMPL's duals."""
    sigma, y = casadi.SX.sym("sigma"), casadi.SX.sym("y", g.numel())
    jacobian = casadi.jacobian(g, x)
    hessian = casadi.tril(casadi.hessian(sigma * f - casadi.dot(y, g), x)[0])
    write_objective = callback([x], f)

    def objective(point):
        value = np.empty(1)
        write_objective(point, value)
        return value[0]

    model = unopy.Model(
        unopy.PROBLEM_NONLINEAR, x.numel(), reader.x_lb, reader.x_ub, unopy.ZERO_BASED_INDEXING
    )
    gradient = casadi.densify(casadi.gradient(f, x))
    model.set_objective(unopy.MINIMIZE, objective, callback([x], gradient))
    model.set_constraints(
        g.numel(), callback([x], casadi.densify(g)), reader.g_lb, reader.g_ub,
        jacobian.nnz(), *jacobian.sparsity().get_triplet(), callback([x], jacobian),
    )  # fmt: skip
    model.set_lagrangian_hessian(
        hessian.nnz(), unopy.LOWER_TRIANGLE, *hessian.sparsity().get_triplet(),
        callback([x, sigma, y], hessian),
    )  # fmt: skip
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_NEGATIVE)
    model.set_initial_primal_iterate(reader.x_init)
    return model


def typed(text):
    """An option's value as the type that it looks like."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"yes": True, "no": False}.get(text, text)


def main(path, words):
    options = dict(word.split("=", 1) for word in words)
    x, f, g, reader = read(path)
    solver = unopy.UnoSolver()
    solver.set_preset(options.pop("preset", "ipopt"))
    solver.set_option("logger", "SILENT")
    for name, value in options.items():
        solver.set_option(name, typed(value))
    result = solver.optimize(uno_model(x, f, g, reader))
    print(f"Iterations: {result.number_iterations}")

    code = SOLVED if result.solution_status.name == "FEASIBLE_KKT_POINT" else FAILED
    if result.optimization_status.name.endswith("LIMIT"):
        code = LIMIT
    duals = list(result.constraint_dual_solution)[: g.numel()]
    values = list(result.primal_solution)[: x.numel()]  # without Uno's slacks
    message = f"Uno: {result.optimization_status.name}, {result.solution_status.name}"
    counts = [len(duals), len(duals), len(values), len(values)]
    lines = [message, "", "Options", 3, 1, 1, 0, *counts, *duals, *values, f"objno 0 {code}"]
    path.with_suffix(".sol").write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    if sys.argv[1:] == ["-v"]:
        print(f"Uno {unopy.current_uno_version()}")
    elif sys.argv[2:3] == ["-AMPL"]:
        main(Path(sys.argv[1]).with_suffix(".nl"), sys.argv[3:])
    else:
        sys.exit(__doc__)
