"""How a solution agrees with the observations: their misfits, and the warnings about them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddopt.discretization.observations import Observations, ObservedComponent
from ddopt.mesh.locate import place_text
from ddopt.notes import Note, warning
from ddopt.problem.observed import Observed
from ddopt.readings import Readings
from ddopt.result import Result
from ddopt.solving.solution import Attempt

# A root mean square of this many errors is no accident, even for a few readings.
_UNFITTED = 2.0

# The largest of n honest misfits is about √(2 ln n). A reading stands out this far beyond that.
_STANDS_OUT = 2.0

# A few readings can always be fitted, by a state that bends around each. That shows when the
# state lies this share of its norm from the material's data. On the template of boreholes,
# honest readings need about 0.25, and errors understated tenfold 0.4 to 0.55.
_MAX_DATA_DISTANCE = 0.4

# Half of all honest misfits are below this.
_MEDIAN = 0.6745


def with_misfits(result: Result, observations: Observations, attempt: Attempt) -> Result:
    """The result with each reading beside its computed value, and the warnings about them."""
    readings = [_readings(one, attempt, observations.datum) for one in observations.components]
    notes = _warnings(observations, attempt, readings) if result.status == "solved" else ()
    return replace(
        result,
        observed=tuple(readings),
        observed_weight=observations.weight,
        observed_misfit=observations.root_mean_square(attempt.state),
        gaps=observations.gaps,
        notes=(*result.notes, *notes),
    )


def _readings(component: ObservedComponent, attempt: Attempt, datum: float) -> Readings:
    observed, rows = component.observed, component.rows
    return Readings(
        name=observed.name,
        component=component.name,
        rows=rows,
        places=observed.places[rows],
        value=observed.columns[component.name][rows],
        error=observed.errors(component.name)[rows],
        radius=component.radii[component.merged],
        computed=component.computed_rows(attempt.state, datum),
        time=None if observed.time is None else np.asarray(observed.time)[rows],
    )


def _warnings(
    observations: Observations, attempt: Attempt, every: list[Readings]
) -> Iterator[Note]:
    pairs = [
        (one.observed, found) for one, found in zip(observations.components, every, strict=True)
    ]
    observed, readings = max(pairs, key=lambda pair: np.abs(pair[1].misfit).max())
    worst = (
        f"The largest misfit is of {readings.component} in {readings.name},"
        f" {_worst_row(observed, readings)}."
    )

    misfit = observations.root_mean_square(attempt.state)
    if misfit >= _UNFITTED * max(observations.misfit_without_law, 1.0):
        yield warning(
            "observations_against_law",
            f"the solution misses the observations by {misfit:.3g} errors in the root mean"
            f" square, against {observations.misfit_without_law:.3g} in the problem without"
            " the law. So they conflict with the law, or with a change to the model. Check"
            f" their signs. {worst}",
        )
    elif observations.misfit_without_law >= _UNFITTED:  # the choice of the weight has warned
        yield Note("largest_misfit", worst)
    else:
        for observed, readings in pairs:
            yield from _about_rows(observed, readings)

    material, measures = attempt.program.distance.of_material, attempt.measures
    data_distance = material.squared(measures.weights, attempt.state) / measures.energy
    share = math.sqrt(max(data_distance - observations.data_distance, 0.0))
    if observations.weight > 0 and share >= _MAX_DATA_DISTANCE:
        yield warning(
            "observations_against_data",
            f"to fit the observations, the state moves {share:.0%} of its own norm away from"
            " the material's data. So those data, or the case, are far from the site; or the"
            f" observations' errors are understated; or a reading is wrong. {worst}",
        )


def _worst_row(observed: Observed, readings: Readings) -> str:
    worst = int(np.abs(readings.misfit).argmax())
    return f"{observed.where(readings.rows[worst])}, at {place_text(readings.places[worst])}"


def _about_rows(observed: Observed, readings: Readings) -> Iterator[Note]:
    """A warning for a few rows that stand out, or else for all if they are missed alike."""
    name, misfit = f"{readings.name}: {readings.component}", np.abs(readings.misfit)
    count = len(misfit)
    standing_out = np.flatnonzero(misfit > math.sqrt(2 * math.log(count)) + _STANDS_OUT)
    if standing_out.size and np.median(misfit) < _UNFITTED * _MEDIAN:
        yield warning(
            "reading_stands_out",
            f"{name} is missed by far more than its error in {standing_out.size:,} of"
            f" {count:,} rows, most of all by {misfit.max():.3g} errors in"
            f" {_worst_row(observed, readings)}. Check those rows, or refine the mesh there.",
            subject=name,
        )
    elif standing_out.size or (readings.root_mean_square >= _UNFITTED and count > 2):
        yield warning(
            "readings_missed",
            f"{name} is missed by {readings.root_mean_square:.3g} errors in the root mean"
            " square. So its errors are understated, or it varies within a cell: then refine"
            " the mesh.",
            subject=name,
        )
