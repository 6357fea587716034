"""Formulations by the names that commands and result files use.

Of a user's own formulation, a result file keeps only a description. Its code is never stored or
run.
"""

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

FORMULATIONS: dict[str, type[Formulation]] = {
    kind.name: kind for kind in (Unconstrained, Hard, Penalty, Smoothed, Complementarity)
}

# The command line's flag for each parameter.
_FLAGS = {"R": "--penalty", "epsilon": "--smoothing"}


def formulation_named(
    name: str | None, R: float | None = None, epsilon: float | None = None
) -> Formulation:
    """Without a name, the simplest formulation that takes the values given."""
    if not name and epsilon is not None:
        name = "smoothed"
    elif not name:
        name = "hard" if R is None else "penalty"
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


def is_built_in(formulation: Formulation) -> bool:
    """Whether ddopt ships this formulation.

    If not, each solve has to check that its Pyomo and NumPy statements of the law agree.
    """
    return type(formulation) in (*FORMULATIONS.values(), Excess)


def own_formulation(law: Formulation) -> dict[str, Any]:
    """The summary's entry for a formulation that its name, R and ε do not identify."""
    if is_built_in(law):
        return {}
    return {"own_formulation": {"name": law.name, "label": law.label, "parameters": law.parameters}}


def stored_formulation(summary: dict[str, Any]) -> Formulation:
    """The formulation that a result's summary describes."""
    own = summary.get("own_formulation")
    if own:
        return StoredFormulation(own)
    return formulation_named(summary["formulation"], summary["penalty"], summary["smoothing"])


@dataclass(frozen=True, eq=False)
class StoredFormulation(Formulation):
    """What a result file says of a user's own formulation: its name, label and parameters."""

    description: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self).update(self.description["parameters"], name=self.description["name"])

    def add_to(self, model: Any) -> None:
        raise InputError(f"{self.label} was read from a file. Pass your own class to solve again.")

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.description["parameters"])

    @property
    def label(self) -> str:
        return str(self.description["label"])
