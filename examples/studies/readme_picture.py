"""Draw the README's picture of the hard constraint against the penalty.

Usage: python examples/studies/readme_picture.py [FILE.png]
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import ddopt
from ddopt.report import maps
from ddopt.report.slices import slice_of

ROOT = Path(__file__).resolve().parents[2]


def main(path: str = str(ROOT / "docs" / "images" / "hard-against-penalty.png")) -> None:
    problem = ddopt.load(ROOT / "examples" / "paper" / "case.toml", n=48, tau=3)
    comparison = ddopt.compare(problem, [0.5])
    hard = comparison.hard
    fields = {
        "data": maps.violations(hard, of_data=True),
        "unconstrained": maps.violations(comparison.unconstrained),
        "penalty, R = 0.5": maps.violations(comparison.penalties[0]),
        "hard": maps.violations(hard),
    }
    figure = Figure(figsize=(11, 3.1), layout="constrained")
    axes, scale = figure.subplots(1, 4, sharey=True), maps.violation_scale(fields.values())
    for ax, (name, values) in zip(axes, fields.items(), strict=True):
        drawn = maps.draw_violations(ax, slice_of(hard), values, scale, colorbar=False)
        ax.set_title(f"{name}\n{(values > 0).sum():,} cells break the law", fontsize="medium")
        ax.set(xticks=[0, 0.5, 1], xticklabels=["0", "0.5", "1"])
        ax.label_outer()
    figure.colorbar(drawn, ax=list(axes), label="e·s > 0", shrink=0.9)
    figure.savefig(path, dpi=110)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main(*sys.argv[1:])
