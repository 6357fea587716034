"""Recompute Table 1, the measures of violation and the figures of the paper's numerical example.

The paper is Codina, Gebhardt and Ortiz, "Existence of thermodynamically consistent solutions for
data-driven porous media problems".

Usage: python examples/studies/reproduce_paper.py [--n 100] [--jobs 2] [--out paper-results]
At n = 100 it takes about five minutes on two cores.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ddopt
from ddopt.report import maps
from ddopt.report.slices import slice_of

CASE = Path(__file__).resolve().parents[1] / "paper" / "case.toml"
SCALE = math.pi**2  # of e·s: k U₀² π² with k = U₀ = 1. The paper's R̂ is SCALE · R.
WEIGHTS = (1.5625, 3.125, 6.25, 12.5, 25, 50)

# Whether ε = 0.02 smooths e·s itself, or e·s / π² as the paper's formula has it.
READINGS = {"ε on e·s": 0.02, "ε on e·s/π²": 0.02 * SCALE}

# τ -> the published counts of violating cells at n = 100: in the data, and at each R̂.
PUBLISHED = {
    0.0: (0, 0, 0, 0, 0, 0, 0),
    0.1: (2332, 2, 2, 0, 0, 0, 0),
    0.2: (3321, 6, 6, 6, 2, 2, 0),
    0.3: (3891, 12, 12, 8, 8, 2, 0),
    0.4: (4296, 26, 18, 18, 12, 2, 0),
    0.5: (4600, 40, 36, 26, 18, 2, 0),
}

Row = dict[str, list[ddopt.Result]]


def solve_row(
    n: int, tau: float, weights: tuple[float, ...] = WEIGHTS, *, conservative: bool = False
) -> Row:
    problem, row = ddopt.load(CASE, n=n, tau=tau, conservative=conservative), {}
    for reading, epsilon in READINGS.items():
        comparison = ddopt.compare(
            problem, [weight / SCALE for weight in weights], smoothing=epsilon
        )
        row[reading] = comparison.of("smoothed")
    others = {"exact": comparison.penalties, "hard": [comparison.hard]}
    return {"without the law": [comparison.unconstrained]} | row | others


def measures(result: ddopt.Result) -> tuple[float, float]:
    """The paper's dimensionless violation, and its form smoothed with ε = 0.02."""
    power = result.power / SCALE
    return result.violation_integral / SCALE, result.weights @ (power + np.hypot(power, 0.02)) / 2


def markdown(headings: list[str], rows: list[list[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines) + "\n"


def tables(rows: dict[float, Row]) -> str:
    kinds, headings = (*READINGS, "exact"), [f"R̂ = {weight:g}" for weight in WEIGHTS]
    counts = [
        [
            f"{tau:g}",
            f"{PUBLISHED[tau][0]} / {row['hard'][0].violating_data_cells}",
            *(
                " / ".join(map(str, [paper, *(row[kind][i].violating_cells for kind in kinds)]))
                for i, paper in enumerate(PUBLISHED[tau][1:])
            ),
            row["hard"][0].violating_cells,
            f"{SCALE * row['hard'][0].exact_penalty:.3g}",
        ]
        for tau, row in rows.items()
    ]
    text = f"Violating cells: the paper at n = 100 / {' / '.join(kinds)}\n\n"
    text += markdown(["τ", "data", *headings, "hard", "exact from R̂"], counts)
    for reading in READINGS:
        errors = [
            abs(result.violating_cells - paper)
            for tau, row in rows.items()
            for result, paper in zip(row[reading], PUBLISHED[tau][1:], strict=True)
            if tau
        ]
        text += (
            f"{reading}: {errors.count(0)} of {len(errors)} agree; most off by {max(errors)}\n\n"
        )
    text += "Dimensionless violation / its smoothed form, at τ = 0.5\n\n"
    cell = "{:.2e} / {:.3e}".format
    return text + markdown(
        ["", *headings], [[k, *(cell(*measures(r)) for r in rows[0.5][k])] for k in kinds]
    )


def pairs_table(n: int) -> str:
    lines = []
    for tau in (0.1, 0.2, 0.3, 0.4, 0.5, 2, 5):
        problems = (ddopt.load(CASE, n=n, tau=tau, conservative=c) for c in (False, True))
        results = [ddopt.solve(problem, ddopt.Unconstrained()) for problem in problems]
        counts = " / ".join(str(result.violating_cells) for result in results)
        errors = " / ".join(f"{result.error['s']:#.2g}" for result in results)
        lines.append([f"{tau:g}", counts, errors])
    text = "Without the law: the paper's pair / the conserved one\n\n"
    return text + markdown(["τ", "violating cells", "error of s"], lines)


def at_nodes(result: ddopt.Result, field: np.ndarray) -> np.ndarray:
    """The mean over the cells at each node, which is what a smooth plot shows."""
    cells, sums = result.mesh.cells, np.zeros(result.mesh.nodes.shape)
    np.add.at(sums, cells, field[:, None])
    return sums / np.bincount(cells.ravel())[:, None]


def extreme_table(pair: str, extreme: Row) -> str:
    lines = []
    for kind, (r,) in extreme.items():
        e, s = at_nodes(r, r.e), at_nodes(r, r.s)
        violating = f"{r.violating_cells} / {np.count_nonzero((e * s).sum(axis=1) > 1e-6)}"
        flux = f"{np.abs(r.s).max():.2f} / {np.abs(s).max():.2f}"
        lines.append([kind, f"{r.objective:.7f}", f"{measures(r)[0]:.2e}", violating, flux])
    text = f"The extreme case, τ = 5 and R̂ = 15, with {pair}: by cell / averaged to the nodes\n\n"
    headings = ["", "objective", "dimensionless violation", "violating", "largest flux component"]
    return text + markdown(headings, lines)


def components(path: Path, title: str, result: ddopt.Result, e: np.ndarray, s: np.ndarray) -> None:
    figure = Figure(figsize=(9, 7.4), layout="constrained")
    names = ("$e_x$", "$e_y$", "$s_x$", "$s_y$")
    for ax, name, values in zip(figure.subplots(2, 2).flat, names, [*e.T, *s.T], strict=True):
        maps.draw_cells(ax, slice_of(result), values, name, signed=True)
        ax.set_title(f"{name} in [{values.min():.1f}, {values.max():.1f}]")
    figure.suptitle(title)
    figure.savefig(path, dpi=110, bbox_inches="tight")


def violation_maps(path: Path, title: str, panels: dict[str, ddopt.Result]) -> None:
    first = next(iter(panels.values()))
    fields = {"data": maps.violations(first, of_data=True)}
    fields |= {name: maps.violations(result) for name, result in panels.items()}
    figure = Figure(figsize=(10, 3.2 * -(-len(fields) // 3)), layout="constrained")
    axes, scale = (
        figure.subplots(len(fields) // 3, 3).ravel(),
        maps.violation_scale(fields.values()),
    )
    for ax, (name, values) in zip(axes, fields.items(), strict=True):
        drawn = maps.draw_violations(ax, slice_of(first), values, scale, colorbar=False)
        ax.set_title(f"{name}: {np.count_nonzero(values)} cells")
    figure.colorbar(drawn, ax=list(axes), label="e·s > 0")
    figure.suptitle(title)
    figure.savefig(path, dpi=110)


def figures(out: Path, rows: dict[float, Row], extreme: Row) -> None:
    reading = next(iter(READINGS))
    exact, usual, strong = rows[0.0]["hard"][0], rows[0.5][reading], extreme[reading][0]
    components(out / "manufactured.png", "Manufactured fields", exact, exact.data_e, exact.data_s)
    components(out / "data-0.5.png", "Data, τ = 0.5", usual[0], usual[0].data_e, usual[0].data_s)
    components(out / "data-5.png", "Data, τ = 5", strong, strong.data_e, strong.data_s)
    components(out / "solution-5.png", "Solution, τ = 5, R̂ = 15", strong, strong.e, strong.s)
    panels = {f"smoothed, R̂ = {WEIGHTS[i]:g}": usual[i] for i in (1, 3, 5)}
    panels |= {"exact, R̂ = 12.5": rows[0.5]["exact"][3], "hard": rows[0.5]["hard"][0]}
    violation_maps(out / "violations-0.5.png", "τ = 0.5", panels)
    panels = {"smoothed, R̂ = 15": strong, "exact, R̂ = 15": extreme["exact"][0]}
    violation_maps(out / "violations-5.png", "τ = 5", panels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--n", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("paper-results"))
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        pending = [
            pool.submit(solve_row, arguments.n, 5.0, (15.0,), conservative=conservative)
            for conservative in (False, True)
        ]
        rows = dict(
            zip(PUBLISHED, pool.map(partial(solve_row, arguments.n), PUBLISHED), strict=True)
        )
        extreme, conserved = (job.result() for job in pending)
    text = tables(rows) + pairs_table(arguments.n)
    text += extreme_table("the paper's pair", extreme)
    text += extreme_table("the conserved pair", conserved)
    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "tables.md").write_text(text, encoding="utf-8")
    print(text)
    figures(arguments.out, rows, extreme)


if __name__ == "__main__":
    main()
