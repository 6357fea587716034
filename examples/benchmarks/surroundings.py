"""What surrounds a solve: a comparison with its report, and a sweep of 50 small runs.

Each is timed as a whole process, here and with the ddopt of another Python.

Usage: python examples/benchmarks/surroundings.py [--other PYTHON] [--repeats 3] [ROW...]
Run it on an idle machine. The sweep takes ddopt 0.1.0 over a minute for each repeat.
"""

import argparse
import compileall
import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PAPER = Path(__file__).resolve().parents[1] / "paper" / "case.toml"
WORK = {
    "compare": [],
    "sweep": ["--vary=n=8,10,12,14,16", "--vary=R=0.03,0.06,0.12,0.25,0.5,1,2,4,8,16"],
}


def timed(python: str, command: str, case: str) -> tuple[float, list[float]]:
    """The seconds and the objectives. It runs in an empty folder, so that nothing is resumed."""
    own = python == sys.executable
    environment = {k: v for k, v in os.environ.items() if own or k != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as name:
        Path(name, "case.toml").write_text(case, encoding="utf-8")
        words = [python, "-m", "ddopt", command, "case.toml", *WORK[command], "--out=out"]
        started = time.perf_counter()
        subprocess.run(words, cwd=name, env=environment, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - started
        with Path(name, "out", "results.csv").open(encoding="utf-8", newline="") as table:
            return seconds, [float(row["objective"]) for row in csv.DictReader(table)]


def median(python: str, command: str, case: str, repeats: int) -> tuple[float, list[float]]:
    runs = [timed(python, command, case) for _ in range(repeats)]
    return statistics.median(seconds for seconds, _ in runs), runs[0][1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help="compare or sweep; default: both")
    parser.add_argument(
        "--other", type=os.path.abspath, metavar="PYTHON", help="to measure against"
    )
    parser.add_argument("--repeats", type=int, default=3, help="the median is shown; default: 3")
    arguments = parser.parse_args()
    compileall.compile_dir(PAPER.parents[2] / "ddopt", quiet=1)  # as an installation does
    case = PAPER.read_text(encoding="utf-8")
    for command in arguments.rows or WORK:
        seconds, objectives = median(sys.executable, command, case, arguments.repeats)
        line = f"{command:8}{seconds:6.2f} s for {len(objectives)} solves"
        if arguments.other:
            plain = case.partition("[exact]")[0]  # which ddopt 0.1.0 does not know
            before, theirs = median(arguments.other, command, plain, arguments.repeats)
            excess = max(a / b - 1 for a, b in zip(objectives, theirs, strict=True))
            line += f"; the other {before:.2f} s, {before / seconds:.1f} times as long"
            line += f"; our objectives are higher by at most {excess:.1e} of theirs"
        print(line, flush=True)


if __name__ == "__main__":
    main()
