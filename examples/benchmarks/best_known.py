"""Recompute the best known objectives and the proven bounds that `ddopt bench` scores against.

Usage: python examples/benchmarks/best_known.py [--write] [NAME...]

Without names it takes every built-in instance. It exits with 1 if a stored value differs from the
new one. With --write, it stores the new values instead.
"""

import argparse
import dataclasses
import logging

import ddopt
from ddopt.io.spreadsheet import write_table
from ddopt.solving.settings import INTERIOR, PATHS
from ddopt.studies.bench import COST_SHARE, suite_instances
from ddopt.studies.best_known import VALUES_FILE, BestKnown, stored_values
from ddopt.studies.collection import SET_NAME
from ddopt.studies.suites import SUITES
from ddopt.verification.measures import VIOLATION_SHARE

PENALTY = 16.0  # the default of `ddopt bench`

# The ways to solve, which may end at different local optima. The first proof ends the search.
SEARCHES = ({}, {"strategy": "direct"}, {"solver": INTERIOR, "paths": len(PATHS)}, {"paths": 2})
MAX_CELLS_TO_SEARCH = 5000  # a larger instance gets only the first way

# What the residuals of a verified point, of up to 1e-8 in several equations, may take off its
# objective, as a share of that plus the state's squared norm.
RESIDUAL_SHARE = 1e-7
# Without a multiplier, a violation of 1e-8 gains in the order of its square root.
SHARE_WITHOUT_MULTIPLIER = 1e-4


def built_in_instances():
    """By name, the function that makes each problem."""
    suites = (suite_instances(suite, seed=0) for suite in (SET_NAME, *SUITES))
    return {name: make for suite in suites for name, make in suite.items()}


def compute(problem):
    """The values of the hard constraint, and then those of the penalty."""
    ways = SEARCHES if len(problem.mesh.cells) <= MAX_CELLS_TO_SEARCH else SEARCHES[:1]
    hard = search(problem, ddopt.Hard(), ways)
    is_exact = hard[-1].exact_penalty is not None and hard[-1].exact_penalty < PENALTY
    if is_exact and hard[-1].globally_optimal:  # the same λ proves it for the penalty
        return values_of(None, hard, hard), values_of(PENALTY, hard, hard)
    # The paths to an exact penalty are those to the hard constraint, and need no repeating.
    penalized = search(problem, ddopt.Penalty(PENALTY), ways[:2] if is_exact else ways)
    # An admissible point serves both programs, and a bound on the penalty holds for both.
    admissible = [result for result in penalized if result.exact_penalty is not None]
    return (
        values_of(None, points=hard + admissible, bounds=hard + penalized),
        values_of(PENALTY, points=hard + penalized, bounds=penalized),
    )


def search(problem, formulation, ways):
    """The verified results of these ways to solve, up to the first that is proved."""
    results = []
    for way in ways:
        result = ddopt.solve(problem, formulation, check=False, **way)
        if result.status == "solved":
            results.append(result)
        if result.globally_optimal:
            break
    return results


def values_of(penalty, points, bounds):
    """From the results whose points the program allows, and those whose bounds hold for it."""
    best = min(points, key=lambda result: result.objective)
    return BestKnown(
        name=best.name,
        penalty=penalty,
        unconstrained=best.unconstrained_objective,
        best_known=best.objective,
        lower_bound=min(max(result.lower_bound for result in bounds), best.objective),
        proved=any(result.globally_optimal for result in bounds if result in points),
        tolerance=tolerance(best),
    )


def tolerance(result):
    """How far below the optimum a verified point may lie: a violation v gains ∫λv."""
    energy = result.violation_tolerance / VIOLATION_SHARE * result.weights.sum()
    if result.formulation.name == "hard" and result.exact_penalty is None:
        gain = SHARE_WITHOUT_MULTIPLIER * (result.objective + energy)
    else:
        gain = result.violation_tolerance * (result.weights @ result.multiplier)
    return float(f"{gain + RESIDUAL_SHARE * (result.objective + energy):.1e}")


def differences(new, stored):
    """In words, how a stored value is wrong or could not be reached again."""
    if stored is None:
        return ["is not stored"]
    # Another machine may round its way to a neighbouring local optimum.
    margin = stored.tolerance + COST_SHARE * (stored.best_known - stored.unconstrained)
    margin = stored.tolerance if stored.proved else margin
    faults = {
        "is another problem": abs(new.unconstrained - stored.unconstrained) > stored.tolerance,
        "has a better point": new.best_known < stored.best_known - stored.tolerance,
        "did not reach the best known": new.best_known > stored.best_known + margin,
        "has another bound": abs(new.lower_bound - stored.lower_bound) > margin,
    }
    return [text for text, found in faults.items() if found]


def main():
    makers = built_in_instances()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    if set(arguments.names) - set(makers):
        parser.error(f"the instances are: {', '.join(makers)}")
    logging.getLogger("ddopt").setLevel(logging.ERROR)  # a poor way to solve may warn

    values, differs = dict(stored_values()), False
    for name in arguments.names or makers:
        for new in compute(makers[name]()):
            found = differences(new, values.get((name, new.penalty)))
            differs = differs or bool(found)
            values[name, new.penalty] = new
            program = f"R = {new.penalty:g}" if new.penalty else "hard"
            print(
                f"{name}, {program}: {new.lower_bound:.10g} to {new.best_known:.10g},",
                ", ".join(found) or "as stored",
                flush=True,
            )
        if arguments.write:
            order = list(makers)
            rows = sorted(values.values(), key=lambda known: order.index(known.name))
            columns = [field.name for field in dataclasses.fields(BestKnown)]
            write_table(VALUES_FILE, columns, map(dataclasses.astuple, rows))
    return int(differs and not arguments.write)


if __name__ == "__main__":
    raise SystemExit(main())
