"""A warning for a step too short for its mesh: a sudden change of a fixed head then overshoots."""

from __future__ import annotations

import numpy as np

from ddopt.algebra.factors import Factors
from ddopt.discretization.discretize import Discretization
from ddopt.mesh.locate import place_text
from ddopt.notes import Note, warning

# An overshoot of this share of the range of the heads gets the warning.
_OVERSHOOT = 0.03


def about_overshoot(step: Discretization, factors: Factors) -> tuple[Note, ...]:
    """Darcy flow answers a change of the fixed heads with changes between 0 and that one."""
    if step.terms.storage is None:
        return ()
    earlier, heads = step.terms.storage.earlier.above(step.datum), step.equations.heads
    change = np.where(step.boundary.fixed, heads - earlier, 0.0)
    span = np.ptp(np.concatenate([earlier, heads[step.boundary.fixed]]))
    # A change that is rounding of the heads overshoots too, and does not matter.
    if np.abs(change).max() <= _OVERSHOOT * span + 1e-12 * abs(step.datum):
        return ()
    answer = factors.solve_darcy(-(factors.darcy_matrix @ change))
    beyond = np.abs(answer - np.clip(answer, min(change.min(), 0), max(change.max(), 0)))
    if beyond.max() <= _OVERSHOOT * span:
        return ()
    return (
        warning(
            "step_too_short",
            "a fixed head changes in a step that is too short for the cells beside it, so the"
            f" head at {place_text(step.space.coordinates[beyond.argmax()])} moves the wrong way,"
            f" by {beyond.max():.2g}. Take longer steps, or smaller cells there.",
        ),
    )
