"""The jobs of a sweep: one for every combination of some values.

What varies is a parameter of the case, its finite elements, a weight of the formulation (R or ε),
the formulation itself, the strategy or the solver. A parameter of the case takes precedence over
these names.
"""

from __future__ import annotations

import functools
import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.core.formulation import Formulation
from ddopt.errors import InputError, suggest
from ddopt.formulations.names import FORMULATIONS, formulation_named
from ddopt.io.case.load import ELEMENT_KEYS, load, parameter_names
from ddopt.problem.problem import Problem
from ddopt.solving.settings import Settings
from ddopt.studies.ledger import Job, Row

_MAX_RUNS = 100_000  # every row is held in memory

# Each name by which a weight may be varied, and the formulation's field that it sets.
_WEIGHTS = {
    "R": "R",
    "penalty": "R",
    "epsilon": "epsilon",
    "eps": "epsilon",
    "smoothing": "epsilon",
}
_SETTINGS = ("strategy", "solver")

PREFIX = "vary."  # keeps a parameter's column apart from a result's of the same name

Value = float | str | Formulation


def sweep_jobs(
    case: Path,
    varied: Mapping[str, Iterable[Value]],
    *,
    fixed: Mapping[str, float | str],
    settings: Settings,
    formulation: str | Formulation | None,
    weights: Mapping[str, float | None],
) -> list[Job]:
    """A job for each combination of the `varied` values, with the last name varying fastest.

    `fixed` holds other parameters of the case, and `weights` any R and epsilon that do not vary.
    """
    declared = parameter_names(case)
    elements = [key for key in ELEMENT_KEYS if key not in declared]
    declared += elements
    for key in elements:
        if key in varied and f"mesh.{key}" in fixed:
            raise InputError(f"'{key}' is given to both --{key} and --vary. Keep one.")
    lists = {name: _checked_values(name, values, declared) for name, values in varied.items()}
    _check_names(case, list(lists), declared, fixed)
    count = math.prod(map(len, lists.values()))
    if count > _MAX_RUNS:
        raise InputError(f"--vary: {count:,} runs are more than {_MAX_RUNS:,}. Split the sweep.")
    # What varies in how the case is solved, and not in the case.
    of_solve = {name: values for name, values in lists.items() if name not in declared}
    if "formulation" in of_solve and formulation is not None:
        raise InputError("The formulation is given to both --formulation and --vary. Keep one.")
    for weight in ("R", "epsilon"):
        aliases = [name for name in of_solve if _WEIGHTS.get(name) == weight]
        if len(aliases) > 1:
            raise InputError(f"--vary: {' and '.join(aliases)} are the same weight. Keep one.")
    kinds = of_solve.get("formulation", [formulation])

    @functools.lru_cache(maxsize=2)
    def problem(parameters: tuple[tuple[str, float | str], ...]) -> Problem:
        return load(case, **fixed, **dict(parameters))

    jobs = []
    for combination in itertools.product(*lists.values()):
        chosen = dict(zip(lists, combination, strict=True))
        given = {**weights, **{_WEIGHTS[n]: float(chosen[n]) for n in of_solve if n in _WEIGHTS}}
        kind = chosen["formulation"] if "formulation" in of_solve else formulation
        parameters = tuple(item for item in chosen.items() if item[0] in declared)
        jobs.append(
            Job(
                labels={PREFIX + name: _label(value) for name, value in chosen.items()},
                problem=functools.partial(problem, parameters),
                formulation=_formulation(kind, given, among=kinds),
                settings=replace(settings, **{n: chosen[n] for n in of_solve if n in _SETTINGS}),
            )
        )
    return jobs


def varied_columns(row: Row) -> list[str]:
    return [key for key in row if key.startswith(PREFIX)]


def _check_names(
    case: Path, names: Sequence[str], declared: Sequence[str], fixed: Mapping[str, object]
) -> None:
    for name in names:
        if name not in (*declared, *_WEIGHTS, *_SETTINGS, "formulation"):
            known = [*declared, "R", "epsilon", "formulation", *_SETTINGS]
            raise InputError(
                f"--vary: {case} has no parameter '{name}'. {suggest(str(name), known)}"
            )
        if name in fixed:
            raise InputError(f"'{name}' is given to both --set and --vary. Keep one.")


def _checked_values(name: str, given: Iterable[Value], declared: Sequence[str]) -> list[Any]:
    """The distinct values, with NumPy's numbers as Python's."""
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not values:
        raise InputError(f"--vary {name}: is {given!r}. Give a list of one value or more.")
    kind: Any
    if name not in declared and name in _WEIGHTS:
        kind, form = numbers.Real, "numbers"
    elif name not in declared and name in (*_SETTINGS, "formulation"):
        kind, form = (str | Formulation if name == "formulation" else str), "names"
    else:
        kind, form = numbers.Real | np.bool_ | str, "numbers or expressions"
    if not all(isinstance(value, kind) for value in values):
        raise InputError(f"--vary {name}: its values must be {form}.")
    return list(dict.fromkeys(v.item() if isinstance(v, np.generic) else v for v in values))


def _label(value: Value) -> float | str:
    if isinstance(value, bool):  # as in a case file, and not a number to plot against
        return str(value).lower()
    return value.label if isinstance(value, Formulation) else value


def _formulation(
    kind: str | Formulation | None, weights: Mapping[str, Any], among: Sequence[Any]
) -> Formulation:
    """The formulation `kind`, with those of the weights that it has.

    `among` are all the sweep's formulations. A weight is refused only if none of them has it.
    """
    given = {
        name: value
        for name, value in weights.items()
        if value is not None
        and (_has_weight(kind, name) or not any(_has_weight(k, name) for k in among))
    }
    if not isinstance(kind, Formulation):
        return formulation_named(kind, **given)
    for name in given:
        if not _has_weight(kind, name):
            raise InputError(f"The {kind.name} formulation has no {name}. Leave that out.")
    return replace(kind, **given) if given else kind


def _has_weight(kind: str | Formulation | None, weight: str) -> bool:
    found = kind if isinstance(kind, Formulation) else FORMULATIONS.get(kind or "")
    return found is not None and any(field.name == weight for field in fields(found))
