"""Export the benchmark's instances, solve them in CasADi, and check what comes back.

    python examples/benchmarks/round_trip.py [MAX_CELLS]

CasADi's IPOPT gets the hard program once, from its start. The table sets its objective beside the
best known one. It also gives the first check that each of three wrong points fails: the start, the
answer times 1.001, and CasADi's optimum without the law.
"""

import contextlib
import csv
import io
import logging
import sys
import tempfile
from pathlib import Path

import casadi
import numpy as np

import ddopt
from ddopt.cli.main import main

IPOPT = {"tol": 1e-10, "bound_relax_factor": 0, "max_iter": 500, "print_level": 0, "sb": "yes"}
LINE = "{:22}{:29}{:17}{:12}{:13}{:15}{}"


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()):
        assert main([str(word) for word in words]) == 0


def solve_in_casadi(nl, *, law=True):
    """IPOPT's point, and its word on that. The law's constraints are the only inequalities."""
    upper = nl.g_ub if law else np.where(np.isinf(nl.g_lb), np.inf, nl.g_ub)
    solver = casadi.nlpsol("solver", "ipopt", nl, {"ipopt": IPOPT, "print_time": False})
    found = solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=upper)
    return found["x"].full().ravel(), solver.stats()["return_status"]


def check(case, values, constraints):
    """Write the values as a .sol file without duals, and judge that. No bound is needed."""
    counts = [3, 1, 1, 0, constraints, 0, len(values), len(values)]
    lines = ["CasADi", "", "Options", *counts, *map(float, values), "objno 0 0"]
    (case / "model.sol").write_text("".join(f"{line}\n" for line in lines))
    return ddopt.check(ddopt.load(case), case / "model.sol", scaled=True, plain=True, time_limit=1)


def verdict(result):
    return next((name for name, found in result.checks.items() if not found.passed), "verified")


def round_trip(folder, max_cells):
    command("instances", "--export", folder)
    with (folder / "instances.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if int(row["cells"]) <= max_cells]
    print(
        LINE.format("instance", "IPOPT says", "its point", "/ best - 1", "start", "moved", "no law")
    )
    for row in rows:
        case = folder / row["name"]
        command("export", case, "--plain", "--scaled", "-o", case / "model.nl")
        nl = casadi.NlpBuilder()
        nl.import_nl(str(case / "model.nl"))
        point, said = solve_in_casadi(nl)
        found = check(case, point, len(nl.g))
        above = found.objective / float(row["best_known"]) - 1
        wrong_points = (nl.x_init, 1.001 * point, solve_in_casadi(nl, law=False)[0])
        wrong = [verdict(check(case, x, len(nl.g))) for x in wrong_points]
        print(LINE.format(row["name"], said, verdict(found), f"{above:.0e}", *wrong), flush=True)


if __name__ == "__main__":
    logging.getLogger("ddopt").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as name:
        round_trip(Path(name), int(sys.argv[1]) if len(sys.argv) > 1 else 600)
