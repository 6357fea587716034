"""How a solution agrees with the observations: their misfits, and the warnings about them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools
from ddopt.core.state import State
from ddopt.discretization.observations import Observations, Series
from ddopt.mesh.locate import place_text
from ddopt.notes import Note, warning
from ddopt.readings import Readings
from ddopt.solving.attempt import Attempt

# A root mean square of this many errors is no accident, even for a few readings.
_UNFITTED = 2.0

# The largest of n honest misfits is about √(2 ln n). A reading stands out this far beyond that.
_STANDS_OUT = 2.0

# A few readings can always be fitted, by a state that bends around each. That shows when the
# state lies this share of its norm from the material's data. On the template of boreholes,
# honest readings need about 0.25, and errors understated tenfold 0.4 to 0.55.
_BENT = 0.4

# Half of all honest misfits are below this.
_MEDIAN = 0.6745


@dataclass(frozen=True, eq=False)
class Agreement:
    """The members are those of a `Result`, and docs/results.md describes them."""

    observed: tuple[Readings, ...] = ()
    weight: float | None = None
    misfit: float | None = None
    gaps: Bools | None = None
    notes: tuple[Note, ...] = ()


def agreement(observations: Observations | None, attempt: Attempt) -> Agreement:
    if observations is None:
        return Agreement()
    state = attempt.state
    observed = tuple(_readings(s, state, observations.datum) for s in observations.series)
    misfit = observations.root_mean_square(state)
    notes = _warnings(observations, attempt, observed) if attempt.status == "solved" else ()
    return Agreement(observed, observations.weight, misfit, observations.gaps, tuple(notes))


def _readings(series: Series, state: State, datum: float) -> Readings:
    observed, rows = series.observed, series.rows
    return Readings(
        name=observed.name,
        component=series.component,
        rows=rows,
        places=observed.places[rows],
        value=observed.columns[series.component][rows],
        error=observed.errors(series.component)[rows],
        radius=series.radii[series.merged],
        computed=series.computed_rows(state, datum),
    )


def _warnings(
    observations: Observations, attempt: Attempt, observed: tuple[Readings, ...]
) -> Iterator[Note]:
    pairs = list(zip(observations.series, observed, strict=True))
    series, readings = max(pairs, key=lambda pair: np.abs(pair[1].misfit).max())
    worst = (
        f"The largest misfit is of {readings.component} in {readings.name},"
        f" {_worst(series, readings)}."
    )

    misfit = observations.root_mean_square(attempt.state)
    if misfit >= _UNFITTED * max(observations.reached, 1.0):
        yield (
            warning(
                "observations_against_law",
                f"the solution misses the observations by {misfit:.3g} errors in the root mean"
                f" square, against {observations.reached:.3g} in the problem without the law. So"
                " they conflict with the law, or with a change to the model. Check their signs."
                f" {worst}",
            )
        )
    elif observations.reached >= _UNFITTED:  # the choice of the weight has warned
        yield Note("largest_misfit", worst)
    else:
        for pair in pairs:
            yield from _about_rows(*pair)

    material, measures = attempt.program.distance.of_material, attempt.measures
    away = material.squared(measures.weights, attempt.state) / measures.energy
    share = math.sqrt(max(away - observations.away, 0.0))
    if observations.weight > 0 and share >= _BENT:
        yield (
            warning(
                "observations_against_data",
                f"to fit the observations, the state moves {share:.0%} of its own norm away from"
                " the material's data. So those data, or the case, are far from the site; or the"
                f" observations' errors are understated; or a reading is wrong. {worst}",
            )
        )


def _worst(series: Series, readings: Readings) -> str:
    worst = int(np.abs(readings.misfit).argmax())
    return f"{series.observed.where(readings.rows[worst])}, at {place_text(readings.places[worst])}"


def _about_rows(series: Series, readings: Readings) -> Iterator[Note]:
    name, misfit = f"{readings.name}: {readings.component}", np.abs(readings.misfit)
    count = len(misfit)
    odd = np.flatnonzero(misfit > math.sqrt(2 * math.log(count)) + _STANDS_OUT)
    if odd.size and np.median(misfit) < _UNFITTED * _MEDIAN:
        yield (
            warning(
                "reading_stands_out",
                f"{name} is missed by far more than its error in {odd.size:,} of {count:,} rows,"
                f" most of all by {misfit.max():.3g} errors in {_worst(series, readings)}. Check"
                " those rows, or refine the mesh there.",
                subject=name,
            )
        )
    elif odd.size or (readings.root_mean_square >= _UNFITTED and count > 2):
        yield (
            warning(
                "readings_missed",
                f"{name} is missed by {readings.root_mean_square:.3g} errors in the root mean"
                " square. So its errors are understated, or it varies within a cell: then refine"
                " the mesh.",
                subject=name,
            )
        )
