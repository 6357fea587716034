"""Every combination of some parameters of one case."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from ddopt.errors import InputError, suggest
from ddopt.formulations.names import formulation_named
from ddopt.io.case.load import load, parameter_names
from ddopt.problem.problem import Problem
from ddopt.solving.settings import Settings
from ddopt.studies.batch import MAX_RUNS
from ddopt.studies.job import Job

# What may vary besides the case's own parameters, which come first if one shares a name.
_OWN = {"R": "R", "penalty": "R", "epsilon": "epsilon", "eps": "epsilon", "smoothing": "epsilon"}

PREFIX = "vary."  # keeps a parameter's column apart from a result's of the same name


def sweep_jobs(
    case: Path,
    varied: Mapping[str, Sequence[float | str]],
    fixed: Mapping[str, float | str],
    settings: Settings,
    formulation: str | None = None,
    weights: Mapping[str, float | None] | None = None,
) -> list[Job]:
    """`weights` holds R and epsilon where they do not vary."""
    declared = parameter_names(case)
    for name, values in varied.items():
        if name not in (*declared, *_OWN):
            raise InputError(
                f"--vary: {case} has no parameter '{name}'."
                f" {suggest(name, [*declared, 'R', 'epsilon'])}"
            )
        if name in fixed:
            raise InputError(f"'{name}' is given to both --set and --vary. Keep one.")
        if name not in declared and any(isinstance(value, str) for value in values):
            raise InputError(f"--vary {name}: its values must be numbers.")
    if (count := math.prod(map(len, varied.values()))) > MAX_RUNS:
        raise InputError(f"--vary: {count:,} runs are more than {MAX_RUNS:,}. Split the sweep.")

    @functools.lru_cache(maxsize=2)
    def problem(parameters: tuple[tuple[str, float | str], ...]) -> Problem:
        return load(case, **fixed, **dict(parameters))

    jobs = []
    for combination in itertools.product(*varied.values()):
        chosen = dict(zip(varied, combination, strict=True))
        own = {_OWN[name]: float(value) for name, value in chosen.items() if name not in declared}
        parameters = tuple(item for item in chosen.items() if item[0] in declared)
        jobs.append(
            Job(
                {PREFIX + name: value for name, value in chosen.items()},
                functools.partial(problem, parameters),
                formulation_named(formulation, **{**(weights or {}), **own}),
                settings,
            )
        )
    return jobs
