"""The time to examine a mesh of a million cells, against the time to solve on it.

Usage: python examples/benchmarks/examination.py [--no-solve]
Run it on an idle machine. The solve takes about a minute and 6 GB.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import ddopt

PAPER = Path(__file__).resolve().parents[1] / "paper" / "case.toml"


def seconds(work, *arguments) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def examination(title: str, mesh: ddopt.Mesh) -> float:
    """What a `Mesh` takes more when it examines itself."""
    taken = seconds(replace, mesh) - seconds(lambda: replace(mesh, examine=False))
    print(f"{title:28}{len(mesh.cells):10,} cells {taken:6.1f} s", flush=True)
    return taken


def shuffled(mesh: ddopt.Mesh) -> ddopt.Mesh:
    """The worst order that a mesh generator could give the nodes and cells."""
    rng = np.random.default_rng(0)
    order = rng.permutation(len(mesh.nodes))
    cells = rng.permutation(np.argsort(order)[mesh.cells])
    return ddopt.Mesh(mesh.nodes[order], cells, examine=False)


if __name__ == "__main__":
    problem = ddopt.load(PAPER, n=708)
    taken = examination("triangles", problem.mesh)
    examination("triangles in random order", shuffled(problem.mesh))
    examination("tetrahedra", ddopt.box([1, 1, 1], [56, 56, 54]))
    if "--no-solve" not in sys.argv:
        solve = seconds(ddopt.solve, problem)
        print(f"The paper's example takes {solve:.1f} s. Examining it adds {taken / solve:.1%}.")
