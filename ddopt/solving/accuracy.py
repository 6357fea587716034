"""Warnings for flows that are too small, beside the rest, to have been computed accurately.

The checks are relative to the whole flow, and allow for rounding. So a point can pass them although
the flux in a clay, or through a wall, is wrong. These two tests are on each flow's own scale.
"""

from __future__ import annotations

from collections.abc import Iterator

from ddopt.discretization.budget import Budget
from ddopt.mesh.locate import place_text
from ddopt.notes import Note, warning
from ddopt.result import Result
from ddopt.solving.solution import Attempt

# A zone's flux, or the water budget, that may be wrong by this share gets a warning.
_DOUBTFUL = 5e-3


def about_accuracy(result: Result, attempt: Attempt, budget: Budget) -> Iterator[Note]:
    """For an attempt that passes its checks."""
    error, point = attempt.worst_zone
    if error > _DOUBTFUL:
        conductivity = attempt.program.factors.zones.conductivity
        yield warning(
            "zone_not_resolved",
            f"the flux around {place_text(result.positions[point])} may be wrong by"
            f" about {min(error, 1):.1%}, because the flow there is too small beside the rest:"
            f" the conductivity has a contrast of {conductivity.max() / conductivity.min():.0e}."
            " Lower that contrast, or solve that part by itself.",
        )
    if budget.error > _DOUBTFUL:
        yield warning(
            "budget_open",
            f"the water budget may be off by {min(budget.error, 1):.1%} of its flows, so rounding"
            " spoils the outflows. Lower the contrast between the conductivities and the"
            " conductances. A river of huge conductance is better given as a fixed head.",
        )
