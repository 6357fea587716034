"""Run the Oude Korendijk pumping test, and compare the heads with the measured ones.

The measurements are Kruseman and de Ridder's, as tabulated in the TTim project (mbakker7/ttim).
They are not part of ddopt. FILE has a heading, and then the distance in metres, the time in minutes
and the head in metres. Exits with 1 if the root mean square misfit is above 0.055 m.

Usage: python examples/studies/oude_korendijk.py FILE
"""

import argparse

import numpy as np
from scipy.special import exp1

import ddopt

RATE = 788.0  # m³/d

# With these, Theis's solution fits the test best.
TRANSMISSIVITY = 462.6  # m²/d
STORATIVITY = 1.779e-4

MINUTES_PER_DAY = 1440
LIMIT = 0.055  # m


def pumping_test(distances: np.ndarray, end: float) -> ddopt.Problem:
    """The edge of the mesh lies where the drawdown does not reach in that time."""
    wells = {"pump": ddopt.Well([0, 0], -RATE, radius=0.2)}
    return ddopt.Problem(
        ddopt.polygon(ddopt.Outline.circle([0, 0], 10_000, edges="far"), 2000, wells=wells),
        ddopt.Darcy(TRANSMISSIVITY),
        {"far": ddopt.Head(0)},
        storage=STORATIVITY,
        wells=wells,
        probes={f"{distance:g}": [distance, 0] for distance in np.unique(distances)},
        time=ddopt.Time(end, 100, growth=1.1, initial=0),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    distances, minutes, measured = np.loadtxt(parser.parse_args().file, delimiter=",", skiprows=1).T
    days = minutes / MINUTES_PER_DAY
    result = ddopt.solve(pumping_test(distances, days.max()))
    series = result.series
    computed = [
        np.interp(t, series["time"], series[f"probes.{distance:g}"])
        for distance, t in zip(distances, days, strict=True)
    ]
    spread = distances**2 * STORATIVITY / (4 * TRANSMISSIVITY * days)
    theis = -RATE * exp1(spread) / (4 * np.pi * TRANSMISSIVITY)
    misfit, least = (np.sqrt(np.mean((heads - measured) ** 2)) for heads in (computed, theis))
    print(f"{len(measured)} readings, and {len(result.mesh.cells):,} triangles.")
    print(f"Root mean square misfit: {misfit:.4f} m. Theis's solution leaves {least:.4f} m.")
    return int(misfit > LIMIT)


if __name__ == "__main__":
    raise SystemExit(main())
