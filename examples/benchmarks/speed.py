"""ddopt against the stock route, as whole processes in one run.

Usage: python examples/benchmarks/speed.py [ROW...]    (needs the extra `benchmark`)
Run it on an idle machine. All rows take 10 to 20 minutes.
"""

import json
import shutil
import sys
import sysconfig
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
from processes import Measurement, measure
from scipy.sparse import block_array
from scipy.sparse.linalg import splu

import ddopt

HERE = Path(__file__).resolve().parent
PAPER, CUBE = HERE.parent / "paper" / "case.toml", HERE / "cube.toml"
DDOPT = shutil.which("ddopt", path=sysconfig.get_path("scripts"))
BASELINE_LIMIT = 300  # seconds
REPEATS = 7  # of the runs that take a few seconds at most
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)


@cache
def noisy_case() -> Path:
    """The paper's example at τ = 0, plus unit Gaussian noise on every component."""
    system = ddopt.discrete_system(ddopt.load(PAPER, tau=0))
    clean = np.array([system.data_e, system.data_s])
    e, s = clean + np.random.default_rng(0).standard_normal(clean.shape)
    np.savez(FOLDER / "noisy.npz", e=e, s=s)
    text = PAPER.read_text(encoding="utf-8").partition("gradient = [")[0] + 'file = "noisy.npz"\n'
    (FOLDER / "noisy.toml").write_text(text, encoding="utf-8")
    return FOLDER / "noisy.toml"


def flags(parameters: dict[str, float]) -> list[str]:
    return [f"--set={name}={value}" for name, value in parameters.items()]


def ours(case: Path, *options: str, repeats: int, **parameters: float) -> tuple[Measurement, dict]:
    out = Path(tempfile.mkdtemp(dir=FOLDER))
    run = measure(DDOPT, "solve", case, "--out", out, *options, *flags(parameters), repeats=repeats)
    summary = json.loads((out / "summary.json").read_text())
    proof = ", proved" if summary["globally_optimal"] else ""
    print(
        f"  ddopt     {run.seconds:7.2f} s {run.gigabytes:5.2f} GB  {summary['objective']:.11g}"
        f"  {summary['status']}{proof}, {summary['cells']:,} cells"
    )
    return run, summary


@cache
def stock(case: Path, **parameters: float) -> Measurement:
    """The baseline, on the free nodes: every fixed head of these cases is 0."""
    system = ddopt.discrete_system(ddopt.load(case, **parameters))
    free = system.balanced
    arrays = {name: getattr(system, name) for name in ("weights", "data_e", "data_s")}
    arrays |= {"load": system.load[free], "constrained": np.flatnonzero(~system.flat_points())}
    matrices = {"gradient": system.gradient[:, free], "reaction": system.reaction[free][:, free]}
    for name, given in matrices.items():
        matrix = given.tocsc().sorted_indices()
        parts = {"shape": matrix.shape, "starts": matrix.indptr, "rows": matrix.indices}
        arrays |= {f"{name}_{key}": part for key, part in (parts | {"values": matrix.data}).items()}
    np.savez(FOLDER / "arrays.npz", **arrays)
    run = measure(sys.executable, HERE / "baseline.py", FOLDER / "arrays.npz", BASELINE_LIMIT)
    found = json.loads(run.output.splitlines()[-1])
    print(
        f"  baseline  {run.seconds:7.2f} s {run.gigabytes:5.2f} GB  {found['objective']:.11g}"
        f"  {found['status']}"
    )

    a, m = system.stiffness()[free][:, free], matrices["reaction"]
    saddle, started = block_array([[a, m], [m, -a]], format="csc"), time.perf_counter()
    factors = splu(saddle, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    factors.solve(np.ones(saddle.shape[0]))
    print(
        f"  floor     {time.perf_counter() - started:7.2f} s  (one sparse solve, without a process)"
    )
    return run


def against_stock(case: Path, repeats: int = REPEATS, **parameters: float) -> str:
    run, _ = ours(case, repeats=repeats, **parameters)
    return f"{stock(case, **parameters).seconds / run.seconds:.1f} times as fast"


def noise() -> str:
    run, _ = ours(noisy_case(), repeats=1)
    stock(noisy_case())
    return f"{run.seconds / stock(PAPER, tau=5).seconds:.2f} of the baseline's time for τ = 5"


def one_solve() -> float:
    """Measured anew for each ratio, as a shared machine's speed drifts within minutes."""
    return measure(DDOPT, "solve", PAPER, "--out", FOLDER / "one", repeats=REPEATS).seconds


def comparison() -> str:
    weights = "--penalty=0.125,0.25,0.5,1,2,8"
    run = measure(
        DDOPT, "compare", PAPER, weights, "--no-report", "--out", FOLDER / "c", repeats=REPEATS
    )
    print(f"  ddopt     {run.seconds:7.2f} s {run.gigabytes:5.2f} GB")
    return f"{run.seconds / one_solve():.2f} times one hard solve"


def larger(n: int) -> str:
    return f"{ours(PAPER, repeats=1, n=n)[0].seconds / one_solve():.1f} times our time for n = 100"


def direct() -> str:
    shares = []
    for _ in range(5):
        run, summary = ours(PAPER, "--strategy=direct", repeats=1)
        shares.append(1 - sum(stage["seconds"] for stage in summary["stages"]) / run.seconds)
    spread = f"from {min(shares):.0%} to {max(shares):.0%}"
    return f"{np.median(shares):.0%} of the process outside the call of IPOPT ({spread})"


def start_up() -> str:
    help_, numpy = (
        measure(*c, repeats=15).seconds
        for c in ([DDOPT, "--help"], [sys.executable, "-c", "import numpy"])
    )
    return f"{help_:.3f} s, {help_ / numpy:.2f} times importing NumPy"


ROWS = {
    "tau0.5": lambda: against_stock(PAPER, tau=0.5),
    "tau5": lambda: against_stock(PAPER, tau=5),
    "noise": noise,
    "compare": comparison,
    "n316": lambda: larger(316),
    "n708": lambda: larger(708),
    "tetrahedra": lambda: against_stock(CUBE, repeats=1),
    "direct": direct,
    "help": start_up,
}

if __name__ == "__main__":
    with SCRATCH:
        for row in sys.argv[1:] or ROWS:
            print(row, flush=True)
            print(f"  => {ROWS[row]()}", flush=True)
