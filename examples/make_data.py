"""Write the examples' synthetic data.

Usage: python examples/make_data.py
"""

from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).resolve().parent
LABEL = "# Synthetic data from ddopt's examples/make_data.py, not measurements."


def directions(random: np.random.Generator, count: int, dim: int) -> np.ndarray:
    vectors = random.standard_normal((count, dim))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def tables() -> dict[str, tuple[str, np.ndarray]]:
    """file -> (headings, rows)"""
    random = np.random.default_rng(2026)

    def read_off(*columns: np.ndarray) -> np.ndarray:
        """The columns with 1% noise, under a row of zeros."""
        rows = np.column_stack(columns)
        return np.vstack([[0, 0], rows * (1 + 0.01 * random.standard_normal(rows.shape))])

    velocity = np.geomspace(1e-4, 0.04, 120)
    gradient = np.geomspace(1e-6, 0.6, 150)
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
    }


def main() -> None:
    for name, (headings, rows) in tables().items():
        np.savetxt(EXAMPLES / name, rows, "%.4g", ",", header=f"{LABEL}\n{headings}", comments="")


if __name__ == "__main__":
    main()
