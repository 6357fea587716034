"""One solve of a batch."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ddopt.core.formulation import Formulation
from ddopt.problem.problem import Problem
from ddopt.solving.settings import Settings
from ddopt.studies.digest import digest


@dataclass(frozen=True, eq=False)
class Job:
    """`labels` lead its row. The problem is made on demand, so a batch never holds all at once."""

    labels: dict[str, Any]
    problem: Callable[[], Problem]
    formulation: Formulation
    settings: Settings

    def key(self, instead: Mapping[str, object] | None = None) -> str:
        """A digest of all that decides the result, so that an edited case or file runs again."""
        parts = (self.labels, self.problem(), self.formulation, self.settings)
        return digest(parts, {"Problem.origin": "", **(instead or {})})
