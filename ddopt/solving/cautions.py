"""Warnings about a point that passes its checks, and yet may not be what the user is after."""

from __future__ import annotations

from collections.abc import Iterator

from ddopt.arrays import Bools
from ddopt.formulations.smoothed import Smoothed
from ddopt.notes import Note, warning
from ddopt.solving.attempt import Attempt

# From this share of the domain or of the state's squared norm on, states outside the sampled range
# get a warning. The second finds a well, which is small and yet decides the flow.
_OUTSIDE = 0.01

# So does a distance to the nearest measured rows of this share of the state's norm.
_FAR = 0.25


def about_rows(attempt: Attempt, outside: Bools, nearest: bool) -> Iterator[Note]:
    """`outside` marks the points whose state lies beyond the measured rows.

    `nearest` says that the data are the nearest rows, and not a surface through them.
    """
    program, state, measures = attempt.program, attempt.state, attempt.measures
    energy = measures.weights * program.metric.energy_density(state.e, state.s)
    of_domain = measures.weights @ outside / measures.weights.sum()
    of_energy = energy @ outside / measures.energy
    to_rows = program.distance.of_material.squared(measures.weights, state)
    if max(of_domain, of_energy) >= _OUTSIDE:
        yield (
            warning(
                "outside_data",
                f"in {of_domain:.1%} of the domain, which holds {of_energy:.0%} of the flow's"
                " energy, the state lies outside the sampled range, so the data do not support"
                " the solution there. Measure over a wider range.",
            )
        )
    elif (far := (max(to_rows, 0.0) / measures.energy) ** 0.5) >= _FAR:
        yield (
            warning(
                "sparse_data",
                f"the state lies {far:.0%} of its own norm away from the nearest rows, so the data"
                " are sparse where it matters. Add rows, or for a table set interpolate = true.",
            )
            if nearest
            else warning(
                "far_from_data",
                f"the state lies {far:.0%} of its own norm away from the data, so they"
                " conflict with the second law or with another constraint. Check their signs.",
            )
        )


def about_law(attempt: Attempt) -> Iterator[Note]:
    law, density = attempt.law, attempt.measures.density
    if isinstance(law, Smoothed) and law.R and law.epsilon > density:
        yield (
            warning(
                "smoothing_too_wide",
                f"ε = {law.epsilon:g} exceeds the typical |e·s| of {density:.2g}, so the"
                " penalty pushes on admissible states too. Choose ε well below that.",
            )
        )
    if law.ceiling < 0 and (count := attempt.program.equations.flat_points().sum()):
        yield Note(
            "law_not_imposed",
            f"At {count} point(s) the fixed heads make e = 0, so the law is not imposed there.",
        )
