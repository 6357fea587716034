"""The time of a step in which nothing violates, and the peak memory of 100 and of 1,000 steps.

Each run is a process of its own, and writes every step. Exits with 1 if the longer run needs over
2% more memory. Needs Linux or macOS.

Usage: python examples/benchmarks/steps.py [--n 40] [--steps 100 1000] [--kinds darcy field]
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import ddopt

DATA = {
    "darcy": ddopt.Darcy(1.0),
    "field": ddopt.Field(["-(2 + sin(t))", 0], ["2 + sin(t)", 0], conductivity=1.0),
}
ALLOWED = 1.02


def run(kind: str, n: int, steps: int) -> tuple[float, float, float]:
    """Milliseconds for the median step, to solve it and in all; and the peak memory in MiB."""
    problem = ddopt.Problem(
        ddopt.rectangle([1, 1], [n, n]),
        DATA[kind],
        {"left": ddopt.Head("2 + sin(t)"), "right": ddopt.Head(0)},
        storage=0.1,
        probes={"middle": [0.5, 0.5]},
        time=ddopt.Time(0.01 * steps, steps, initial="2*(1 - x)"),
    )
    ends = []
    with tempfile.TemporaryDirectory() as folder:
        result = ddopt.solve(problem, out=folder, on_step=lambda _: ends.append(time.monotonic()))
    if result.iterations:
        raise RuntimeError("A step needed the solver, so this is not the case to be timed.")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        1e3 * float(np.nanmedian(result.series["seconds"])),
        1e3 * float(np.median(np.diff(ends))),
        peak / 2 ** (20 if sys.platform == "darwin" else 10),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, default=40, help="n × n × 2 triangles")
    parser.add_argument("--steps", type=int, nargs=2, default=[100, 1000])
    parser.add_argument("--kinds", nargs="+", choices=list(DATA), default=list(DATA))
    arguments = parser.parse_args()
    print("| Data | Steps | Solving a step | With its files | Peak memory |\n" + "|---" * 5 + "|")
    grew = False
    for kind in arguments.kinds:
        peaks = []
        for steps in arguments.steps:
            with ProcessPoolExecutor(1) as pool:
                solving, whole, peak = pool.submit(run, kind, arguments.n, steps).result()
            print(f"| {kind} | {steps:,} | {solving:.0f} ms | {whole:.0f} ms | {peak:.1f} MiB |")
            peaks.append(peak)
        grew |= peaks[1] > ALLOWED * peaks[0]
    return int(grew)


if __name__ == "__main__":
    raise SystemExit(main())
