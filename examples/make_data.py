"""Write the examples' synthetic data.

Usage: python examples/make_data.py
"""

import functools
from pathlib import Path

import numpy as np

import ddopt

EXAMPLES = Path(__file__).resolve().parent
LABEL = "# Synthetic data from ddopt's examples/make_data.py, not measurements."


def directions(random: np.random.Generator, count: int, dim: int) -> np.ndarray:
    vectors = random.standard_normal((count, dim))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def transmissivity(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Of the boreholes' aquifer, in m²/d. It varies some fortyfold."""
    x, y = x / 1000, y / 1000
    return 300 * np.exp(1.5 * np.sin(2.2 * x + 0.5) * np.cos(3 * y) + 0.8 * np.cos(4 * x - 2 * y))


def lens(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The flow cell's conductivity in cm/s: a tenth of the sand's within an ellipse."""
    inside = (1 - np.tanh(8 * (np.hypot((x - 22) / 5, (y - 11) / 3) - 1))) / 2
    return 0.5 * 0.1**inside


@functools.cache
def truth(template: str) -> ddopt.Result:
    """The flow that a template's observations are taken from: Darcy's, with quadratic heads."""
    size, conductivity, (left, right) = {
        "boreholes": ([2000, 1000], transmissivity, (9, 8)),
        "flow-cell": ([40, 20], lens, (4, 0)),
    }[template]
    sides = {"left": ddopt.Head(left), "right": ddopt.Head(right)}
    problem = ddopt.Problem(
        ddopt.rectangle(size, [64, 32]), ddopt.Darcy(conductivity), sides, degree=1
    )
    return ddopt.solve(problem, ddopt.Unconstrained())


def boreholes(seed: int) -> np.ndarray:
    """x, y and the head at 25 random places, with an error of 5 mm."""
    random, flow = np.random.default_rng(seed), truth("boreholes")
    places = random.uniform([50, 50], [1950, 950], (25, 2)).round()
    heads = ddopt.Scattered(flow.node_positions, flow.u, "linear")(*places.T)
    return np.column_stack([places, heads + 0.005 * random.standard_normal(25)])


def velocities(seed: int) -> np.ndarray:
    """x, y, sx and sy on a grid with a gap. Each component has 8% of the mean flux as noise."""
    random, flow = np.random.default_rng(seed), truth("flow-cell")
    places = np.mgrid[0.5:40, 0.5:20].reshape(2, -1).T
    places = places[(np.abs(places - [22, 11]) > [6, 4]).any(axis=1)]
    flux = ddopt.Scattered(flow.positions, flow.s, "linear")(*places.T).T
    noise = 0.08 * flow.boundary_flux["right"] / 20 * random.standard_normal(flux.shape)
    return np.hstack([places, flux + noise])


def tables() -> dict[str, tuple[str, np.ndarray]]:
    """file -> (headings, rows)"""
    random = np.random.default_rng(2026)

    def read_off(*columns: np.ndarray) -> np.ndarray:
        """The columns with 1% noise, under a row of zeros."""
        rows = np.column_stack(columns)
        return np.vstack([[0, 0], rows * (1 + 0.01 * random.standard_normal(rows.shape))])

    velocity = np.geomspace(1e-4, 0.04, 120)
    gradient = np.geomspace(1e-6, 0.6, 150)
    wide = np.geomspace(1e-5, 3, 150)
    sand = np.linspace(0.02, 1, 50)

    # Evenly over the decades that occur, with a floor of noise that flips some signs.
    pile = np.geomspace(2e-3, 6, 6000)[:, None] * directions(random, 6000, 2)
    spread = 0.002 + 0.02 * np.linalg.norm(pile, axis=1, keepdims=True)
    pile = np.hstack([pile, -pile]) + spread * random.standard_normal((6000, 4))

    silt = np.array([0, 0, 1.7]) + 0.3 * random.uniform(-1, 1, (2000, 3))
    silt = np.hstack([silt, -silt]) + 0.01 * random.standard_normal((2000, 6))
    return {
        "forchheimer-well/permeameter.csv": (
            "i [-],v [m/s]",
            read_off(40 * velocity + 4000 * velocity**2, velocity),
        ),
        "leaky-aquifer/flows.csv": ("gradient [-],flux [m2/d]", read_off(gradient, 500 * gradient)),
        "layered-block/sand.csv": ("gradient,flux", read_off(sand, 1e-4 * sand)),
        "sheet-pile/pairs.csv": ("ex,ey,sx,sy", pile * [1, 1, 1e-4, 1e-4]),
        "layered-block/silt.csv": ("ex,ey,ez,sx,sy,sz", silt * np.repeat([1, 2e-5], 3)),
        "boreholes/boreholes.csv": ("x [m],y [m],head [m]", boreholes(0)),
        "flow-cell/velocities.csv": ("x [cm],y [cm],sx [cm/s],sy [cm/s]", velocities(0)),
        "river-site/sand.csv": ("gradient [-],flux [m/d]", read_off(wide, 25 * wide)),
        "pumping-test/sand.csv": ("gradient [-],flux [m/d]", read_off(wide, 40 * wide)),
    }


def main() -> None:
    for name, (headings, rows) in tables().items():
        np.savetxt(EXAMPLES / name, rows, "%.4g", ",", header=f"{LABEL}\n{headings}", comments="")


if __name__ == "__main__":
    main()
