"""The arrays that a Pyomo model was written from, kept with it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ddopt.core.scales import Scales
from ddopt.formulations.distance import DistanceTerms
from ddopt.program import Program


@dataclass(frozen=True, eq=False)
class ModelContext:
    """What a law or a modeller needs in order to add to a model.

    program, scales      the arrays, and the typical size of each quantity
    distance             the Pyomo expressions that d² is made of
    law_constraint_name  the name of the law's constraint, which is indexed by material point and
                         has the duals −wλ; None if there is none
    cost                 what the law adds to d²
    """

    program: Program
    scales: Scales
    distance: DistanceTerms
    law_constraint_name: str | None = None
    cost: Any = 0.0


def context_of(model: Any) -> ModelContext:
    context: ModelContext = model._context
    return context
