"""What the second law buys: the error of the solution with it and without.

The manufactured fields of the paper's example get white noise, or the paper's own perturbation with
its bump. Each line has the mean over the seeds, and the least and the greatest change of the error.

Usage: python examples/studies/value_of_the_law.py [--n 24] [--seeds 10] [--levels 0.25 1 4]
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import ddopt

CASE = Path(__file__).resolve().parents[1] / "paper" / "case.toml"
SIGNAL = np.pi / 2  # the root mean square of a component of the manufactured e and s

# Beside the bump, each seed has white noise of this level, as no measurement is free of it.
BACKGROUND = 0.1


def with_noise(problem: ddopt.Problem, level: float, seed: int) -> ddopt.Problem:
    """Add to each component in each cell Gaussian noise of `level` times the signal."""
    system = ddopt.discrete_system(problem)
    clean = np.array([system.data_e, system.data_s])
    e, s = clean + level * SIGNAL * np.random.default_rng(seed).standard_normal(clean.shape)
    return replace(problem, data=ddopt.Field(e, s, 1.0))


def of_pair(errors: dict[str, float]) -> float:
    """The relative error of (e, s). The two exact fields have the same norm."""
    return float(np.hypot(errors["e"], errors["s"]) / np.sqrt(2))


def line(label: str, problems: Sequence[ddopt.Problem]) -> str:
    free = [ddopt.solve(problem, ddopt.Unconstrained()) for problem in problems]
    hard = [ddopt.solve(problem, ddopt.Hard()) for problem in problems]
    violating = np.mean([result.violating.mean() for result in free])
    cells = [label, f"{np.mean([of_pair(r.data_error) for r in free]):.3f}", f"{violating:.1%}"]
    for measure in (of_pair, lambda errors: errors["u"]):
        before, after = (np.array([measure(r.error) for r in results]) for results in (free, hard))
        change = after / before - 1
        cells += [
            f"{before.mean():#.3g} → {after.mean():#.3g}",
            f"{change.min():+.1%} to {change.max():+.1%}",
        ]
    return "| " + " | ".join(cells) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, default=24, help="n × n × 2 triangles")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--levels", type=float, nargs="*", default=[0.25, 0.5, 1, 2, 4])
    parser.add_argument("--taus", type=float, nargs="*", default=[0.1, 0.5, 2, 5])
    arguments = parser.parse_args()
    cases = [(f"white, {level:g}", 0.0, level) for level in arguments.levels]
    cases += [(f"bump, τ = {tau:g}", tau, BACKGROUND) for tau in arguments.taus]
    print(
        "| Noise | Error of the data | Violating | Error of (e, s) | Change | Error of u | Change |"
    )
    print("|---" * 7 + "|")
    for label, tau, level in cases:
        problem = ddopt.load(CASE, n=arguments.n, tau=tau)
        seeded = [with_noise(problem, level, seed) for seed in range(arguments.seeds)]
        print(line(label, seeded), flush=True)


if __name__ == "__main__":
    main()
