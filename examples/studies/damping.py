"""Under the second law the stored energy cannot rise, whatever the data. The price is damping.

A mound of water decays between drains at head zero. The data are the gradient and flux of Darcy
flow, with fresh white noise at each step. Exits with 1 if a hard step is not verified or gains
energy.

Usage: python examples/studies/damping.py [--n 8] [--seeds 20] [--noise 0.3] [--figure FILE]
"""

import argparse
from dataclasses import replace

import numpy as np

import ddopt

END, STEPS = 0.4, 20


def true_decay(n: int) -> ddopt.Problem:
    mesh = ddopt.rectangle([1, 1], [n, n])
    drains = dict.fromkeys(mesh.boundaries, ddopt.Head(0))
    time = ddopt.Time(END, STEPS, initial="sin(pi*x)*sin(pi*y)")
    return ddopt.Problem(mesh, ddopt.Darcy(1.0), drains, storage=1.0, time=time)


def noisy_decay(n: int, noise: float, seed: int) -> ddopt.Problem:
    problem, steps, random = true_decay(n), [], np.random.default_rng(seed)
    ddopt.solve(problem, on_step=steps.append)
    e = {step.time: random.normal(step.e, noise) for step in steps}
    s = {step.time: random.normal(step.s, noise) for step in steps}
    return replace(problem, data=ddopt.Field(lambda t: e[t], lambda t: s[t], conductivity=1.0))


def draw(energies: dict[str, np.ndarray], truth: np.ndarray, path: str) -> None:
    import matplotlib.pyplot as plt

    times = np.linspace(0, END, STEPS + 1)
    figure, axes = plt.subplots(1, 2, figsize=(7.5, 3), sharey=True, layout="constrained")
    for ax, (name, runs) in zip(axes, energies.items(), strict=True):
        ax.semilogy(times, np.maximum(runs.T, 1e-12), color="#0072B2", lw=0.7, alpha=0.6)
        ax.semilogy(times, truth, "k--", label="without noise")
        ax.set(title=name, xlabel="time t", ylim=(1e-8, 0.3))
    axes[0].set(ylabel="stored energy ½∫Su²")
    axes[0].legend()
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, default=8, help="n × n × 2 triangles")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--noise", type=float, default=0.3, help="the gradient starts at up to π")
    parser.add_argument("--figure", help="a file for the figure")
    arguments = parser.parse_args()
    clean = ddopt.solve(true_decay(arguments.n))
    truth, shown = clean.series["stored_energy"], (5, 10, 15)
    problems = [noisy_decay(arguments.n, arguments.noise, s) for s in range(arguments.seeds)]

    medians = " | ".join(f"Energy over the true one, step {step}" for step in shown)
    print(f"| Formulation | Steps verified | Steps that gain energy | Runs with one | {medians} |")
    print("|---" * (4 + len(shown)) + "|")
    energies = {}
    for law in (ddopt.Unconstrained(), ddopt.Hard()):
        runs = [ddopt.solve(problem, law).series for problem in problems]  # or else it raises
        energy = energies[law.name] = np.array([series["stored_energy"] for series in runs])
        verified = sum((series["status"] == "solved").sum() for series in runs)
        rises = np.diff(energy) > 0
        ratios = " | ".join(f"{np.median(energy[:, step]) / truth[step]:.2g}" for step in shown)
        counts = f"{verified} of {rises.size} | {rises.sum()} | {rises.any(axis=1).sum()}"
        print(f"| {law.name} | {counts} | {ratios} |", flush=True)
    if arguments.figure:
        draw(energies, truth, arguments.figure)
    return int((np.diff(energies["hard"]) > 0).any())


if __name__ == "__main__":
    raise SystemExit(main())
