"""Formulations by the names that commands and result files use."""

from __future__ import annotations

from dataclasses import MISSING, fields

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
