"""The two templates with observations against their truth, on three meshes and for new readings.

Usage: python examples/benchmarks/observed.py [SEEDS]
"""

import logging
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import ddopt
from ddopt.mesh.locate import locate

EXAMPLES = Path(__file__).resolve().parents[1]
DATA = runpy.run_path(str(EXAMPLES / "make_data.py"))
MESHES = (10, 20, 40)


def head_error(result: ddopt.Result) -> float:
    """The root mean square over the aquifer, in metres."""
    truth = DATA["truth"]("boreholes")
    found = locate(result.mesh, truth.node_positions)
    heads = (found.barycentric * result.u[result.mesh.cells[found.cells]]).sum(axis=1)
    return float(np.sqrt(np.mean((heads - truth.u) ** 2)))


def flux_errors(result: ddopt.Result) -> list[float]:
    """The relative L² errors where the flux was observed, and in the gap."""
    truth = DATA["truth"]("flow-cell")
    wrong = result.s[locate(result.mesh, truth.positions).cells] - truth.s
    gap = (np.abs(truth.positions - [22, 11]) < [6, 4]).all(axis=1)
    return [
        float(np.linalg.norm(wrong[part]) / np.linalg.norm(truth.s[part])) for part in (~gap, gap)
    ]


def solved(template: str, n: int, **changes: object) -> ddopt.Result:
    """With these members of its observations changed, or without any if there is no change."""
    problem = ddopt.load(EXAMPLES / template, n=n)
    observed = [replace(problem.observed[0], **changes)] if changes else []
    return ddopt.solve(replace(problem, observed=observed))


def spread(values: list[float], form: str) -> str:
    """The template's own figure, and the range over all the seeds."""
    return f"{values[0]:{form}} ({min(values):{form}} to {max(values):{form}})"


def main(seeds: int) -> None:
    print(
        "| Triangles | Head's error without | Share left | With `radius = 0` |\n|---|---|---|---|"
    )
    for n in MESHES:
        without, shares = head_error(solved("boreholes", n)), []
        for radius in (None, 0):
            results = [
                solved("boreholes", n, places=rows[:, :2], head=rows[:, 2], radius=radius)
                for rows in map(DATA["boreholes"], range(seeds))
            ]
            shares.append(spread([head_error(result) / without for result in results], ".2f"))
        print(f"| {4 * n * n:,} | {without:.3f} m | {' | '.join(shares)} |", flush=True)

    print(
        "\n| Triangles | Where observed | Without | In the gap | Without |\n|---|---|---|---|---|"
    )
    for n in MESHES:
        without = flux_errors(solved("flow-cell", n))
        fields = map(DATA["velocities"], range(seeds))
        errors = [flux_errors(solved("flow-cell", n, flux=rows[:, 2:])) for rows in fields]
        seen, gap = (spread(list(part), ".1%") for part in zip(*errors, strict=True))
        print(
            f"| {4 * n * n:,} | {seen} | {without[0]:.1%} | {gap} | {without[1]:.1%} |", flush=True
        )


if __name__ == "__main__":
    logging.getLogger("ddopt").setLevel(logging.ERROR)
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
