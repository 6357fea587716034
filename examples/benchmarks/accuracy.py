"""The error against a known law, for the surface, the nearest rows and a fitted cubic law.

It prints the figures of docs/accuracy.md, and writes accuracy.csv and accuracy.png, in about
six minutes. With --warnings it counts instead how often right and wrong answers are warned about.

The laws and the problem are in laws.py. The noise is Gaussian, and its level is a share of each
column's root mean square. Outliers are rows with a random flux.
"""

import argparse
import collections
import csv
import itertools
import logging
from pathlib import Path

import laws
import numpy as np
from matplotlib.figure import Figure

import ddopt

SIZES = (100, 1000, 10_000, 100_000)
NOISES = {
    "exact": {},
    "5%": {"noise": 0.05},
    "20%": {"noise": 0.2},
    "5% and outliers": {"noise": 0.05, "outliers": 0.05},
}
SEEDS = (0, 1, 2)
METHODS = {"nearest": ("#D55E00", "s"), "cubic": ("#777777", "^"), "surface": ("#0072B2", "o")}
SHOWN = [(1000, "exact"), (1000, "5%"), *((100_000, noise) for noise in list(NOISES)[1:])]

# For counting warnings: the laws, the seeds and the ways to draw rows. The thresholds were chosen
# on "tuning" alone. A way with `spans` is for `laws.laboratory_rows`, any other for `laws.rows`.
TRIALS = {
    "tuning": (
        laws.LAWS,
        (0,),
        {
            "100 exact": {"count": 100},
            "100 noisy": {"count": 100, "noise": 0.05},
            "1,000 with outliers": {"count": 1000, "noise": 0.05, "outliers": 0.05},
            "5,000 very noisy": {"count": 5000, "noise": 0.2},
            "whole range": {"count": 600, "spans": [(0, 1.15)]},
            "far too wide": {"count": 600, "spans": [(0, 20)]},
            "too high": {"count": 600, "spans": [(1, 10)]},
            "too low": {"count": 600, "spans": [(0, 0.5)]},
            "a hole": {"count": 600, "spans": [(0, 0.05), (0.8, 2)]},
            "two materials": {"count": 600, "spans": [(0, 1.5)], "second": (0.5, 3)},
        },
    ),
    "held-out": (
        laws.HELD_OUT_LAWS,
        (101, 102),
        {
            "200 exact": {"count": 200},
            "300 noisy": {"count": 300, "noise": 0.03},
            "2,000 with outliers": {"count": 2000, "noise": 0.08, "outliers": 0.03},
            "8,000 noisy": {"count": 8000, "noise": 0.04},
            "whole range": {"count": 1000, "spans": [(0, 1.3)], "noise": 0.03},
            "far too wide": {"count": 400, "spans": [(0, 12)], "noise": 0.01},
            "too high": {"count": 400, "spans": [(0.7, 6)], "noise": 0.03},
            "too low": {"count": 400, "spans": [(0, 0.4)], "noise": 0.01},
            "a hole": {"count": 400, "spans": [(0, 0.1), (0.9, 3)], "noise": 0.01},
            "two materials": {"count": 800, "spans": [(0, 1.5)], "second": (0.35, 2.5)},
        },
    ),
}
# An answer is accurate up to the first error, and wrong beyond the second.
ACCURATE, WRONG = 0.03, 0.1


def measure(name):
    """A row for each size, noise, seed and method. A cubic law with no solution has no error."""
    dim, law = laws.LAWS[name]
    system = ddopt.discrete_system(laws.problem(ddopt.Darcy(1.0), dim))
    truth = laws.classical(law, system)
    for size, noise, seed in itertools.product(SIZES, NOISES, SEEDS):
        case = {"law": name, "dimension": dim, "size": size, "noise": noise, "seed": seed}
        e, s = laws.rows(law, truth, size, seed=seed, **NOISES[noise])
        cubic = laws.classical(laws.polynomial_law(e, s), system)
        error = laws.error(cubic, truth, system.weights) if cubic else np.inf
        yield {**case, "method": "cubic", "error": error}
        for fit in ("nearest", "surface"):
            result = ddopt.solve(laws.problem(ddopt.Points(e, s, fit=fit), dim), check=False)
            yield {
                **case,
                "method": fit,
                "error": laws.error((result.e, result.s), truth, system.weights),
                **{key: getattr(result, key) for key in ("status", "settled")},
                "estimate": result.uncertainty if fit == "surface" else result.fit_difference,
            }


def answers(trial):
    """For each law, way to draw rows, seed, kind of data and fit: the error, and what was said."""
    named_laws, seeds, ways = TRIALS[trial]
    for name, (dim, law) in named_laws.items():
        cells = {2: 12, 3: 4}[dim]
        system = ddopt.discrete_system(laws.problem(ddopt.Darcy(1.0), dim, cells))
        truth = laws.classical(law, system)
        for (way, design), seed in itertools.product(ways.items(), seeds):
            draw_rows = laws.laboratory_rows if "spans" in design else laws.rows
            e, s = draw_rows(law, truth, seed=seed, **design)
            kinds = {ddopt.Points: (e, s)}
            if hasattr(law, "isotropic"):
                kinds[ddopt.Table] = np.linalg.norm([e, s], axis=2)
            for kind, fit in itertools.product(kinds, ("nearest", "surface")):
                problem = laws.problem(kind(*kinds[kind], fit=fit), dim, cells)
                # With the second law, one answer that the rows cannot decide may take minutes.
                result = ddopt.solve(problem, ddopt.Unconstrained(), check=False)
                said = [note.code for note in result.warnings]
                yield {
                    "law": name,
                    "rows": way,
                    "seed": seed,
                    "kind": kind.__name__,
                    "fit": fit,
                    "error": laws.error((result.e, result.s), truth, system.weights),
                    "said": " ".join(said if result.status == "solved" else [result.status, *said]),
                }


def print_warnings(rows):
    """By way to draw rows: how many answers of each quality there are, and how many are warned."""
    print("| Rows | Accurate, warned | In between, warned | Wrong, not warned |\n|---|---|---|---|")
    for way in [*dict.fromkeys(row["rows"] for row in rows), "all"]:
        own = [row for row in rows if way in (row["rows"], "all")]
        counted = (
            [bool(row["said"]) for row in own if row["error"] <= ACCURATE],
            [bool(row["said"]) for row in own if ACCURATE < row["error"] <= WRONG],
            [not row["said"] for row in own if row["error"] > WRONG],
        )
        print(f"| {way} |", " | ".join(f"{sum(some)} of {len(some)}" for some in counted), "|")
    accurate = " ".join(row["said"] for row in rows if row["error"] <= ACCURATE)
    print("Said of accurate answers:", dict(collections.Counter(accurate.split())))


def write_rows(rows, path):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[-1])
        writer.writeheader()
        writer.writerows(rows)


def errors(rows, **wanted):
    """In percent."""
    return [100 * row["error"] for row in rows if wanted.items() <= row.items()]


def print_table(rows):
    print("| Law |", " | ".join(f"{size:,}, {noise}" for size, noise in SHOWN), "|")
    for law in laws.LAWS:
        means = [
            [np.mean(errors(rows, law=law, size=size, noise=noise, method=m)) for m in METHODS]
            for size, noise in SHOWN
        ]
        cells = [
            " / ".join(f"{x:.{0 if x >= 10 else 1 if x >= 1 else 2}f}" for x in m) for m in means
        ]
        print(f"| {law} |", " | ".join(cells).replace("inf", "–"), "|")


def print_summary(rows, dim):
    rows = [row for row in rows if row["dimension"] == dim]
    for method in METHODS:
        shown = [errors(rows, method=method, size=size, noise=noise) for size, noise in SHOWN]
        worst = np.reshape(shown, (-1, len(SEEDS))).mean(axis=1).max()
        print(f"{dim}D, {method}: median {np.median(shown):.2f}% in the table, worst {worst:.2f}%")
        if method == "cubic":
            continue
        own = [row for row in rows if row["method"] == method]
        print(
            f"  of {len(own)}, {sum(row['status'] == 'solved' for row in own)} solved and"
            f" {sum(row['settled'] for row in own)} settled"
        )


def draw(rows, path, noise="5%"):
    figure = Figure(figsize=(8.4, 5.2), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey=True)
    for ax, law in zip(axes.flat, laws.LAWS, strict=True):
        for method, (colour, marker) in METHODS.items():
            found = [errors(rows, law=law, noise=noise, method=method, size=n) for n in SIZES]
            ax.loglog(SIZES, np.mean(found, axis=1), marker=marker, color=colour, label=method)
        ax.set_title(law)
        ax.yaxis.set_major_formatter("{x:g}%")
        ax.grid(alpha=0.3)
    axes[1, 0].legend(frameon=False, loc="lower left")
    figure.supxlabel(f"rows, with {noise} noise")
    figure.supylabel("error against the truth")
    figure.savefig(path, dpi=110)


def main():
    logging.getLogger("ddopt").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default=".", type=Path)
    parser.add_argument("--warnings", choices=TRIALS)
    arguments = parser.parse_args()
    folder = arguments.folder
    folder.mkdir(parents=True, exist_ok=True)
    if arguments.warnings:
        rows = list(answers(arguments.warnings))
        write_rows(rows, folder / "warnings.csv")
        print_warnings(rows)
        return
    rows = [row for law in laws.LAWS for row in measure(law)]
    write_rows(rows, folder / "accuracy.csv")
    print_table(rows)
    for dim in (2, 3):
        print_summary(rows, dim)
    draw(rows, folder / "accuracy.png")


if __name__ == "__main__":
    main()
