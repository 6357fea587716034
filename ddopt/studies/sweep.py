"""Every combination of some parameters of one case."""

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
from ddopt.io.case.load import load, parameter_names
from ddopt.problem.problem import Problem
from ddopt.solving.settings import Settings
from ddopt.studies.batch import MAX_RUNS
from ddopt.studies.ledger import Job, Row

# What may vary besides the case's own parameters, which come first if one shares a name.
_WEIGHTS = {"R": "R", "penalty": "R", **dict.fromkeys(("epsilon", "eps", "smoothing"), "epsilon")}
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
    """`weights` holds R and epsilon where they do not vary."""
    declared = parameter_names(case)
    series = {name: _values(name, values, declared) for name, values in varied.items()}
    _check_names(case, list(series), declared, fixed)
    if (count := math.prod(map(len, series.values()))) > MAX_RUNS:
        raise InputError(f"--vary: {count:,} runs are more than {MAX_RUNS:,}. Split the sweep.")
    own = {name: values for name, values in series.items() if name not in declared}
    if "formulation" in own and formulation is not None:
        raise InputError("The formulation is given to both --formulation and --vary. Keep one.")
    kinds = own.get("formulation", [formulation])

    @functools.lru_cache(maxsize=2)
    def problem(parameters: tuple[tuple[str, float | str], ...]) -> Problem:
        return load(case, **fixed, **dict(parameters))

    jobs = []
    for combination in itertools.product(*series.values()):
        chosen = dict(zip(series, combination, strict=True))
        given = {**weights, **{_WEIGHTS[n]: float(chosen[n]) for n in own if n in _WEIGHTS}}
        kind = chosen["formulation"] if "formulation" in own else formulation
        parameters = tuple(item for item in chosen.items() if item[0] in declared)
        jobs.append(
            Job(
                labels={PREFIX + name: _label(value) for name, value in chosen.items()},
                problem=functools.partial(problem, parameters),
                formulation=_formulation(kind, given, among=kinds),
                settings=replace(settings, **{n: chosen[n] for n in own if n in _SETTINGS}),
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


def _values(name: str, given: Iterable[Value], declared: Sequence[str]) -> list[Any]:
    """The distinct values, with NumPy's numbers as Python's."""
    if isinstance(given, str) or not isinstance(given, Iterable) or not (values := list(given)):
        raise InputError(f"--vary {name}: is {given!r}. Give a list of one value or more.")
    kind: Any
    if name not in declared and name in _WEIGHTS:
        kind, form = numbers.Real, "numbers"
    elif name not in declared and name in (*_SETTINGS, "formulation"):
        kind, form = (str | Formulation if name == "formulation" else str), "names"
    else:
        kind, form = numbers.Real | str, "numbers or expressions"
    if not all(isinstance(value, kind) for value in values):
        raise InputError(f"--vary {name}: its values must be {form}.")
    return list(dict.fromkeys(v.item() if isinstance(v, np.generic) else v for v in values))


def _label(value: Value) -> float | str:
    return value.label if isinstance(value, Formulation) else value


def _formulation(
    kind: str | Formulation | None, weights: Mapping[str, Any], among: Sequence[Any]
) -> Formulation:
    """A weight goes to those formulations that have it, and is refused only if none has."""
    given = {
        name: value
        for name, value in weights.items()
        if value is not None and (_has(kind, name) or not any(_has(k, name) for k in among))
    }
    if not isinstance(kind, Formulation):
        return formulation_named(kind, **given)
    for name in given:
        if not _has(kind, name):
            raise InputError(f"The {kind.name} formulation has no {name}. Leave that out.")
    return replace(kind, **given) if given else kind


def _has(kind: str | Formulation | None, weight: str) -> bool:
    found = kind if isinstance(kind, Formulation) else FORMULATIONS.get(kind or "")
    return found is not None and any(field.name == weight for field in fields(found))
