"""A formulation in a result's summary, and back. A user's code is never stored or run."""

from __future__ import annotations

from dataclasses import MISSING, dataclass, field, fields
from typing import Any

from ddopt.core.formulation import Formulation
from ddopt.errors import InputError, suggest
from ddopt.formulations.complementarity import Complementarity
from ddopt.formulations.hard import Hard
from ddopt.formulations.penalty import Excess, Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.formulations.unconstrained import Unconstrained

# --- Formulations by the names that commands and result files use.

FORMULATIONS: dict[str, type[Formulation]] = {
    kind.name: kind for kind in (Unconstrained, Hard, Penalty, Smoothed, Complementarity)
}

_FLAGS = {"R": "--penalty", "epsilon": "--smoothing"}


def is_built_in(formulation: Formulation) -> bool:
    """Whether ddopt's tests hold its two statements together. If not, each solve has to."""
    return type(formulation) in (*FORMULATIONS.values(), Excess)


def formulation_named(
    name: str | None, R: float | None = None, epsilon: float | None = None
) -> Formulation:
    """Without a name, the simplest formulation that takes the values given."""
    name = name or ("smoothed" if epsilon is not None else "hard" if R is None else "penalty")
    if name not in FORMULATIONS:
        raise InputError(f"There is no formulation '{name}'. {suggest(name, FORMULATIONS)}")
    given = {key: value for key, value in (("R", R), ("epsilon", epsilon)) if value is not None}
    taken = {field.name: field for field in fields(FORMULATIONS[name])}
    for key, flag in _FLAGS.items():
        if key in given and key not in taken:
            raise InputError(f"The {name} formulation has no {key}. Leave out {flag}.")
        if key not in given and key in taken and taken[key].default is MISSING:
            raise InputError(f"The {name} formulation needs {key}. Give it with {flag}.")
    return FORMULATIONS[name](**given)


# --- A formulation in a result's summary, and back. A user's code is never stored or run.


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
