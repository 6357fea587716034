"""The arrays that a Pyomo model was written from, kept with it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ddopt.core.scales import Scales
from ddopt.formulations.distance import DistanceTerms
from ddopt.program import Program


@dataclass(frozen=True, eq=False)
class Context:
    """`law_rows` names the rows by point whose duals are −wλ, if the model has any."""

    program: Program
    scales: Scales
    distance: DistanceTerms
    law_rows: str | None = None


def context_of(model: Any) -> Context:
    context: Context = model._context
    return context
