"""The error against a known law, for the surface, the nearest rows and a fitted cubic law.

Usage: python examples/benchmarks/accuracy.py [FOLDER]    (about six minutes)

It prints the figures of docs/measured-rows.md, and writes accuracy.csv and accuracy.png.
"""

import csv
import itertools
import logging
import sys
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
                "warned": bool(result.warnings),
                **{key: getattr(result, key) for key in ("status", "settled")},
                "estimate": result.uncertainty if fit == "surface" else result.fit_difference,
            }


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
        wrong = [row["warned"] for row in own if row["error"] > 0.1]
        right = [row["warned"] for row in own if row["error"] <= 0.03]
        print(
            f"  warned: {sum(wrong)} of {len(wrong)} over 10%, {sum(right)} of {len(right)} within"
            f" 3%; of {len(own)}, {sum(row['status'] == 'solved' for row in own)} solved and"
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
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    folder.mkdir(parents=True, exist_ok=True)
    rows = [row for law in laws.LAWS for row in measure(law)]
    with (folder / "accuracy.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[-1])
        writer.writeheader()
        writer.writerows(rows)
    print_table(rows)
    for dim in (2, 3):
        print_summary(rows, dim)
    draw(rows, folder / "accuracy.png")


if __name__ == "__main__":
    main()
