"""ddopt against the stock route and against another release, as whole processes in one run.

Usage: python examples/benchmarks/speed.py [--other PYTHON] [--baseline SECONDS] [--conserved]
       [ROW...]
Run it on an idle machine. The baseline needs the extra `benchmark`.
"""

import argparse
import compileall
import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from cases import CASES, HERE
from model_speed import models
from processes import Measurement, measure
from scipy.sparse import block_array
from scipy.sparse.linalg import splu

import ddopt
from ddopt.modelling.system import System

SHORT = ("tau5", "tau0.5", "noise")  # these are repeated
WITH_BASELINE = (*SHORT, "noise3d", "tetrahedra")


def show(name: str, run: Measurement, remark: str) -> None:
    print(f"  {name:9}{run.seconds:8.2f} s {run.gigabytes:6.2f} GB  {remark}", flush=True)


def solve(python: str, path: Path, *flags: str, repeats: int = 1) -> tuple[Measurement, dict]:
    out = Path(tempfile.mkdtemp(dir=path.parent))
    own = python == sys.executable
    command = [python, "-m", "ddopt", "solve", path, "--out", out, *flags]
    run = measure(*command, repeats=repeats, folder=path.parent, isolated=not own)
    if not (out / "summary.json").exists():
        show("ddopt" if own else "other", run, "wrote no result")
        return run, {}
    summary = json.loads((out / "summary.json").read_text())
    gap = summary["gap_share_of_cost"]
    proof = "proved" if summary["globally_optimal"] else f"gap {gap or 1:.2%} of the cost"
    remark = (
        f"{summary['objective']:.11g}, {summary['status']}, {proof}, {summary['cells']:,} cells"
    )
    show("ddopt" if own else "other", run, remark)
    return run, summary


def show_stages(summary: dict) -> None:
    for solver in dict.fromkeys(stage["solver"] for stage in summary.get("stages", [])):
        stages = [stage for stage in summary["stages"] if stage["solver"] == solver]
        seconds, steps = (sum(stage[key] for stage in stages) for key in ("seconds", "iterations"))
        print(f"    {solver}: {seconds:.2f} s, {steps} iterations, last {stages[-1]['program']}")


def stock(system: System, folder: Path, limit: float) -> Measurement:
    """The baseline, on the free nodes."""
    free = system.balanced
    arrays = {name: getattr(system, name) for name in ("weights", "data_e", "data_s")}
    arrays |= {
        "load": (system.load - system.reaction @ system.heads)[free],
        "fixed_gradient": system.gradient @ system.heads,
        "constrained": np.flatnonzero(~system.flat_points()),
    }
    matrices = {"gradient": system.gradient[:, free], "reaction": system.reaction[free][:, free]}
    for name, given in matrices.items():
        matrix = given.tocsc().sorted_indices()
        parts = {"shape": matrix.shape, "starts": matrix.indptr, "rows": matrix.indices}
        arrays |= {f"{name}_{key}": part for key, part in (parts | {"values": matrix.data}).items()}
    np.savez(folder / "arrays.npz", **arrays)
    run = measure(sys.executable, HERE / "baseline.py", folder / "arrays.npz", limit)
    found = json.loads(run.output.splitlines()[-1])
    show("baseline", run, f"{found['objective']:.11g}, {found['status']}")
    return run


def floor(system: System) -> float:
    """The seconds of one sparse solve of the unconstrained system by SciPy, without a process."""
    free = system.balanced
    a, m = system.stiffness()[free][:, free], system.reaction[free][:, free]
    saddle, started = block_array([[a, m], [m, -a]], format="csc"), time.perf_counter()
    factors = splu(saddle, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    factors.solve(np.ones(saddle.shape[0]))
    return time.perf_counter() - started


def row(name: str, folder: Path, arguments: argparse.Namespace) -> None:
    case = CASES[name]
    path, repeats = case.write(folder), arguments.repeats if name in SHORT else 1
    run, ours = solve(sys.executable, path, *case.flags, repeats=repeats)
    show_stages(ours)
    if arguments.conserved:
        conserved, summary = solve(
            sys.executable, path, *case.flags, "--conservative", repeats=repeats
        )
        show_stages(summary)
        print(f"  => the conserved pair takes {conserved.seconds / run.seconds:.2f} times as long")
    if arguments.other:
        before, theirs = solve(arguments.other, path, *case.flags, repeats=repeats)
        if ours and theirs:
            cost = theirs["constraint_cost"]
            higher, weaker = ((ours[k] - theirs[k]) / cost for k in ("objective", "lower_bound"))
            print(
                f"  => {before.seconds / run.seconds:.2f} times as fast as the other. As shares of"
                f" the cost, our objective differs by {higher:+.3%}, and our bound by {weaker:+.3%}"
            )
    if arguments.baseline and name in WITH_BASELINE:
        system = ddopt.discrete_system(ddopt.load(path, **case.parameters))
        ratio = stock(system, folder, arguments.baseline).seconds / run.seconds
        print(f"  => {ratio:.1f} times as fast as the baseline. The floor is {floor(system):.2f} s")


def direct(folder: Path) -> None:
    run, summary = solve(sys.executable, CASES["tau0.5"].write(folder), "--strategy=direct")
    share = 1 - sum(stage["seconds"] for stage in summary["stages"]) / run.seconds
    print(f"  => {share:.0%} of the process outside the call of IPOPT")


def start_up(_: Path) -> None:
    help_, numpy = (
        measure(sys.executable, *words, repeats=15).seconds
        for words in (["-m", "ddopt", "--help"], ["-c", "import numpy"])
    )
    print(f"  => {help_:.3f} s, {help_ / numpy:.2f} times importing NumPy")


def main() -> None:
    others = {
        "direct": direct,
        "help": start_up,
        "models": lambda folder: models(folder, arguments.other, arguments.repeats),
    }
    names = [*CASES, *others]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=f"of {', '.join(names)}; default: all")
    add("--other", type=os.path.abspath, metavar="PYTHON", help="whose ddopt to measure against")
    add("--baseline", type=float, metavar="SECONDS", help="run CasADi too, with this time limit")
    add("--conserved", action="store_true", help="solve with the conserved pair too")
    add("--repeats", type=int, default=3, help=f"of {', '.join(SHORT)}; default: 3")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(names):
        parser.error(f"there is no row {unknown.pop()}; give some of {', '.join(names)}")
    compileall.compile_dir(Path(ddopt.__file__).parent, quiet=1)  # as an installation does
    for name in arguments.rows or names:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            if name in others:
                others[name](Path(folder))
            else:
                row(name, Path(folder), arguments)


if __name__ == "__main__":
    main()
