"""A formulation in a result's summary, and back. A user's code is never stored or run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ddopt.core.formulation import Formulation
from ddopt.errors import InputError
from ddopt.formulations.names import formulation_named, is_built_in


@dataclass(frozen=True, eq=False)
class Stored(Formulation):
    """What a result file says of a user's own formulation: its name, label and parameters."""

    said: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self).update(self.said["parameters"], name=self.said["name"])

    def add_to(self, model: Any) -> None:
        raise InputError(f"{self.label} was read from a file. Pass your own class to solve again.")

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.said["parameters"])

    @property
    def label(self) -> str:
        return str(self.said["label"])


def own_formulation(law: Formulation) -> dict[str, Any]:
    """The summary's entry for a formulation that its name, R and ε do not identify."""
    if is_built_in(law):
        return {}
    return {"own_formulation": {"name": law.name, "label": law.label, "parameters": law.parameters}}


def stored_formulation(summary: dict[str, Any]) -> Formulation:
    if own := summary.get("own_formulation"):
        return Stored(own)
    return formulation_named(summary["formulation"], summary["penalty"], summary["smoothing"])
