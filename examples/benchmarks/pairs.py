"""The default pair of elements against the conserved one: the tables of docs/pairs.md.

Usage: python examples/benchmarks/pairs.py [noise] [clouds] [flow-cell] [locking]
The last exits with 1 unless every problem with noise up to the signal's size is solved.
"""

import argparse
import itertools
import logging
import runpy
import sys
from dataclasses import replace

import laws
import numpy as np
from observed import EXAMPLES, flux_errors

import ddopt
from ddopt.mesh.locate import locate
from ddopt.studies.suites import random_instance

STUDY = runpy.run_path(str(EXAMPLES / "studies" / "value_of_the_law.py"))


def both_pairs(problem: ddopt.Problem) -> list[ddopt.Problem]:
    return [replace(problem, conservative=conservative) for conservative in (False, True)]


def heading(*names: str) -> None:
    print("\n|", " | ".join(names), "|\n" + "|---" * len(names) + "|")


def line(label: str, *columns: np.ndarray) -> None:
    """Each column has a share for each pair."""
    cells = [" / ".join(f"{100 * share:.1f}" for share in column) for column in columns]
    print(f"| {label} |", " | ".join(cells), "|", flush=True)


def noise(seeds: int = 10) -> None:
    """The paper's manufactured fields on 1,152 triangles, with white noise."""
    heading("Noise", "Violating", "Error of s", "With the law", "Error of e", "With the law")
    clean = ddopt.load(STUDY["CASE"], n=24, tau=0)
    for level in (0.25, 0.5, 1):
        found = []
        for seed in range(seeds):
            for problem in both_pairs(STUDY["with_noise"](clean, level, seed)):
                free, hard = ddopt.solve(problem, ddopt.Unconstrained()), ddopt.solve(problem)
                errors = [result.error[field] for field in "se" for result in (free, hard)]
                found.append([free.violating.mean(), *errors])
        line(f"{level:g}", *np.reshape(found, (seeds, 2, -1)).mean(axis=0).T)


def clouds(seeds: int = 3) -> None:
    """1,000 rows with 5% noise on 800 triangles, against the law's classical solution on 20,000.

    The classical solution on the same mesh would be no fair truth, as it is the default pair's.
    """
    heading("Law", "Surface: error of s", "of e", "Nearest rows: error of s", "of e")
    fine = laws.problem(ddopt.Darcy(1.0), cells=100)
    cells = locate(laws.problem(ddopt.Darcy(1.0)).mesh, fine.mesh.centroids).cells
    for name in ("linear", "anisotropic", "Forchheimer", "mixed"):
        law = laws.LAWS[name][1]
        e, s = truth = laws.classical(law, ddopt.discrete_system(fine))
        columns = []
        for fit in ("surface", "nearest"):
            found = []
            for seed in range(seeds):
                data = ddopt.Points(*laws.rows(law, truth, 1000, noise=0.05, seed=seed), fit=fit)
                for result in map(ddopt.solve, both_pairs(laws.problem(data))):
                    fields = (result.s, s), (result.e, e)
                    found.append(
                        [
                            np.linalg.norm(z[cells] - true) / np.linalg.norm(true)
                            for z, true in fields
                        ]
                    )
            columns += list(np.reshape(found, (seeds, 2, -1)).mean(axis=0).T)
        line(name, *columns)


def flow_cell() -> None:
    """The template with its own readings, against the flow that they were taken from."""
    heading("Triangles", "Error of s where observed", "In the gap")
    for n in (10, 20, 40):
        results = map(ddopt.solve, both_pairs(ddopt.load(EXAMPLES / "flow-cell", n=n)))
        line(f"{4 * n * n:,}", *np.transpose([flux_errors(result) for result in results]))


def seeded(count: int, low: float, high: float) -> list[ddopt.Problem]:
    """Random problems of degree 0 in 2D and 3D, whose noise rises evenly from `low` to `high`."""
    instances = (each for each in map(random_instance, itertools.count()) if each.degree == 0)
    return [
        replace(replace(instance, noise=level).problem(), conservative=True)
        for level, instance in zip(np.linspace(low, high, count).tolist(), instances, strict=False)
    ]


def locking() -> None:
    heading("Noise", "Problems", "Verified", "Proved global", "Warned as locked", "Longest, s")
    all_solved = True
    for count, low, high in ((100, 0.1, 1), (40, 2, 2), (40, 4, 4), (40, 8, 8)):
        results = [ddopt.solve(problem, check=False) for problem in seeded(count, low, high)]
        for result in results:
            if result.status != "solved":
                print(f"{result.name}: {result.status}. {result.message}", file=sys.stderr)
        solved = sum(result.status == "solved" for result in results)
        proved = sum(result.globally_optimal for result in results)
        locked = sum(note.code == "locked" for result in results for note in result.warnings)
        longest = max(result.seconds for result in results)
        label = f"{low:g} to {high:g}" if low < high else f"{low:g}"
        print(f"| {label} | {count} | {solved} | {proved} | {locked} | {longest:.0f} |", flush=True)
        all_solved &= solved == count or high > 1
    if not all_solved:
        sys.exit(1)


def main() -> None:
    tables = {"noise": noise, "clouds": clouds, "flow-cell": flow_cell, "locking": locking}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(tables)}; default: all")
    names = parser.parse_args().tables or list(tables)
    if unknown := set(names) - set(tables):
        parser.error(f"there is no table {unknown.pop()}; give some of {', '.join(tables)}")
    logging.getLogger("ddopt").setLevel(logging.ERROR)
    print("Shares and errors are in percent: the default pair / the conserved one.")
    for name in names:
        tables[name]()


if __name__ == "__main__":
    main()
