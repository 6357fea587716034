"""Solve seeded random problems under the hard constraint, by `auto` and by `direct`.

Usage: python examples/benchmarks/robustness.py [COUNT]
Exits with 1 unless `auto` ends admissible and verified on every one.
"""

import logging
import sys

import numpy as np

import ddopt
from ddopt.studies.bench import COST_SHARE, OBJECTIVE_SHARE
from ddopt.studies.suites import random_instance


def main(count: int = 200) -> int:
    logging.getLogger("ddopt").setLevel(logging.ERROR)  # each problem of a higher degree warns
    results: dict[str, list[ddopt.Result]] = {"auto": [], "direct": []}
    for seed in range(count):
        problem = random_instance(seed).problem()
        for strategy, found in results.items():
            found.append(ddopt.solve(problem, strategy=strategy, time_limit=60, check=False))
        if (last := results["auto"][-1]).status != "solved":
            print(f"seed {seed} ({problem.name}): {last.status}. {last.message}", flush=True)

    best = [
        min((r.objective for r in pair if r.status == "solved"), default=np.inf)
        for pair in zip(*results.values(), strict=True)
    ]
    violated = sum(r.exact_penalty != 0 for r in results["auto"])
    print(f"{count} problems; the unconstrained solution breaks the law in {violated}.")
    for strategy, found in results.items():
        solved = [r for r in found if r.status == "solved" and r.violating_cells == 0]
        near = sum(
            r in solved
            and r.objective <= least * (1 + OBJECTIVE_SHARE) + COST_SHARE * r.constraint_cost
            for r, least in zip(found, best, strict=True)
        )
        print(
            f"{strategy}: {len(solved)} admissible and verified, {near} at the better objective,"
            f" {sum(r.globally_optimal for r in solved)} proved global,"
            f" {sum(r.program == 'hard' for r in solved)} from the hard program itself,"
            f" {sum(r.seconds for r in found):.0f} s"
        )
        if unproved := [r for r in solved if not r.globally_optimal]:
            for whole in ("objective", "constraint_cost"):
                gaps = [r.gap / getattr(r, whole) for r in unproved]
                spread = f"median {np.median(gaps):.3%}, largest {max(gaps):.3%}"
                print(f"  gap of the unproved, over the {whole}: {spread}")
    return int(any(r.status != "solved" or r.violating_cells for r in results["auto"]))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
