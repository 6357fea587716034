"""The jobs of a benchmark, and how its runs are judged and scored.

An instance is a problem, and a configuration is a formulation, strategy, solver and set of options.
Every configuration runs on every instance. A run succeeds if its point passes ddopt's checks and
its objective is near the best known: a stored value, or else the best that any run found.
Configurations are scored by their successes, the shifted geometric mean of their times, and the
ratios of a performance profile.
"""

from __future__ import annotations

import functools
import hashlib
import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.core.formulation import Formulation
from ddopt.errors import InputError, suggest
from ddopt.formulations.names import is_built_in
from ddopt.io.case.load import load
from ddopt.io.folders import distinct
from ddopt.nlp import ampl
from ddopt.nlp.external import find_solver, solver_version
from ddopt.nlp.registration import NAME
from ddopt.notes import Note, warning
from ddopt.problem.problem import Problem
from ddopt.solving.settings import INTERIOR, Settings
from ddopt.studies.best_known import BestKnown, best_known_for
from ddopt.studies.collection import MEMBERS, SET_NAME
from ddopt.studies.ledger import Job, Row
from ddopt.studies.suites import SUITES
from ddopt.verification.checks import without_optimality

# How far above the best known objective a success may lie: these shares of the constraint's cost
# (the best objective less the unconstrained one) and of the objective itself, for rounding.
COST_SHARE = 5e-3
OBJECTIVE_SHARE = 1e-7

# Seconds added before taking logarithms, so that runs near zero do not decide the mean.
SHIFT = 1.0

# A processor's clock may tick as coarsely as this, so shorter times cannot be told apart.
_LEAST_SECONDS = 0.01

Case = str | os.PathLike[str] | Problem
Instances = Mapping[str, Callable[[], Problem]]


def suite_instances(suite: str, seed: int) -> Instances:
    """The named set, or the random problems of another suite, each with a seed of its own."""
    names = (*SUITES, SET_NAME)
    if suite not in names:
        raise InputError(f"There is no suite {suite!r}. {suggest(str(suite), names)}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"--seed is {seed!r}. Give a whole number, 0 or more.")
    if suite == SET_NAME:
        if seed:
            raise InputError(f"{SET_NAME} is fixed, and takes no seed. Leave out --seed.")
        return {member.name: member.problem for member in MEMBERS}
    seeded = [replace(each, seed=1000 * seed + i) for i, each in enumerate(SUITES[suite])]
    return {instance.name: instance.problem for instance in seeded}


def case_instances(cases: Sequence[Case], parameters: Mapping[str, float | str]) -> Instances:
    """The user's cases as instances. A file is known by its path, and a problem by its name."""

    def problem(case: Case) -> Problem:
        found = case if isinstance(case, Problem) else load(case, **parameters)
        if found.time is not None:
            raise InputError(
                f"{found.origin or found.name}: bench ranks solvers on one program, and does not"
                " combine with [time]. Remove it, or time the runs with sweep."
            )
        return found

    cases = list(dict.fromkeys(cases))
    names = distinct(case.name if isinstance(case, Problem) else str(case) for case in cases)
    return {n: functools.partial(problem, case) for n, case in zip(names, cases, strict=True)}


def small_instances(instances: Instances, max_cells: int) -> Instances:
    """Those of at most so many cells."""
    listed = {member.problem: member.recipe.cells for member in MEMBERS}  # need not be made
    cells = {name: listed.get(make) or len(make().mesh.cells) for name, make in instances.items()}
    if min(cells.values()) > max_cells:
        raise InputError(
            f"--max-cells is {max_cells}, and the smallest instance has {min(cells.values())}."
            " Give at least that."
        )
    return {name: make for name, make in instances.items() if cells[name] <= max_cells}


def bench_jobs(
    instances: Instances,
    *,
    origin: Mapping[str, object],
    formulations: Sequence[Formulation],
    strategies: Sequence[str],
    solvers: Sequence[str],
    option_sets: Mapping[str, Mapping[str, Any]],
    solver_options: Mapping[str, Mapping[str, Any]],
    time_limit: float,
) -> list[Job]:
    """A job for every instance and configuration. `origin` has the columns of suite and seed."""
    for solver in solver_options:
        if solver not in solvers:
            raise InputError(
                f"There are options for the solver {solver!r}, which is not among those to run."
                f" {suggest(str(solver), solvers)}"
            )
    builds = {solver: _build_of(solver) for solver in solvers}

    @functools.lru_cache(maxsize=2)  # an instance's jobs follow one another
    def problem(name: str) -> Problem:
        return instances[name]()

    jobs = []
    for name, formulation, strategy, solver, options in itertools.product(
        instances, formulations, strategies, solvers, option_sets
    ):
        labels = {
            "instance": name,
            "configuration": " / ".join(
                filter(None, (formulation.label, strategy, solver, options))
            ),
            **origin,
            "strategy": strategy,
            "solver": solver,
            "solver_build": builds[solver],
            "option_set": options,
            "formulation_label": formulation.label,
            "built_in": is_built_in(formulation),
        }
        chosen = {**option_sets[options], **solver_options.get(solver, {})}
        settings = Settings(strategy=strategy, solver=solver, options=chosen, time_limit=time_limit)
        jobs.append(Job(labels, functools.partial(problem, name), formulation, settings))
    return jobs


def _build_of(solver: str) -> str:
    """A program's checksum or a plugin's version, so that a changed solver's runs are repeated."""
    if solver in (NAME, INTERIOR):
        return ""
    try:
        found = find_solver(solver)
    except InputError:  # the batch refuses it, unless a cluster has it
        return ""
    if not solver.startswith(ampl.PREFIX):
        return solver_version(solver)
    with Path(found).open("rb") as program:
        return hashlib.file_digest(program, "sha256").hexdigest()


def judge(rows: Sequence[Row]) -> list[Row]:
    """Add `best_objective`, where that is from, `near_best` and `success`.

    A run is near the best if its point is feasible, and

        objective ≤ best + COST_SHARE·cost + OBJECTIVE_SHARE·best + violation_tolerance·volume.

    It succeeds if it is also verified, and in time. What the solver said plays no part.
    A stored value stays the measure even if a run beats it, so no score depends on the others.
    """
    solved: dict[str, list[Row]] = {}
    for row in rows:
        if row["status"] == "solved":
            solved.setdefault(row["instance"], []).append(row)
    judged = []
    for row in rows:
        known = best_known_for(row)
        best = known.best_known if known else _best_of_run(row, solved.get(row["instance"], []))
        near_best = False
        if best is not None and _is_feasible(row):
            # Measured rows have no unconstrained optimum, so the whole objective is the measure.
            cost = max(best - (row["unconstrained_objective"] or 0.0), 0.0)
            rounding = OBJECTIVE_SHARE * best + row["violation_tolerance"] * row["volume"]
            near_best = row["objective"] <= best + COST_SHARE * cost + rounding
        success = near_best and row["status"] == "solved" and not _is_late(row)
        verdict: Row = {"best_objective": best, "near_best": near_best, "success": success}
        if known:
            verdict |= _against_stored(row, known)
        elif "objective" in row:
            verdict |= {"best_from": "run"}
        judged.append(row | verdict)
    return judged


def _is_late(row: Row) -> bool:
    """Whether the solver took longer than the time limit. Not every solver keeps to it."""
    seconds = sum(stage["seconds"] for stage in row["stages"])
    return bool(seconds > (row["settings"]["time_limit"] or math.inf))


def _is_feasible(row: Row) -> bool:
    """Whether the run's point satisfies its program's constraints, stationary or not.

    A global solver may hold the optimum when its time ends, and some optima have no multiplier.
    """
    if "checks" not in row:  # it gave no point
        return False
    return all(row["checks"][name]["passed"] for name in without_optimality(row["checks"]))


def _against_stored(row: Row, known: BestKnown) -> Row:
    """Whether a feasible point lies below the stored values, by more than the checks explain."""
    reached = row["objective"] + known.tolerance if _is_feasible(row) else math.inf
    return {
        "best_from": "stored",
        "stored_bound": known.lower_bound,
        "beats_best_known": reached < known.best_known,
        "below_stored_bound": reached < known.lower_bound,
    }


def surprises(rows: Sequence[Row]) -> list[Note]:
    """A warning for each judged run that beats a stored value."""
    notes = []
    for row in rows:
        if not row.get("beats_best_known"):
            continue
        run = f"{row['instance']}: {row['configuration']} reached {row['objective']:.10g}"
        if row["below_stored_bound"]:
            text = (
                f"BELOW THE PROVEN BOUND. {run}, and the stored bound is"
                f" {row['stored_bound']:.10g}. That bound or a check is wrong. Please report it."
            )
            notes.append(warning("below_stored_bound", text, row["instance"]))
        else:
            text = (
                f"NEW BEST. {run}, and the best known was {row['best_objective']:.10g}. Please"
                " report it. All runs are still scored against the stored value."
            )
            notes.append(warning("best_known_beaten", text, row["instance"]))
    return notes


def _best_of_run(row: Row, solved: Sequence[Row]) -> float | None:
    """The least objective that any of these verified points has in `row`'s program."""
    values = [_objective_in_program(row, other) for other in solved]
    return min((value for value in values if value is not None), default=None)


def _objective_in_program(row: Row, other: Row) -> float | None:
    """The objective of `other`'s point in `row`'s program, if that allows the point."""
    if "objective" not in row:
        return None
    if row["formulation"] == "smoothed" or not row.get("built_in", True):
        # Only a run of the same program tells what its point costs there.
        same = all(row.get(key) == other.get(key) for key in ("formulation_label", "smoothing"))
        return float(other["objective"]) if same else None
    weight = 0.0 if row["formulation"] == "unconstrained" else row["penalty"]
    if weight is None:
        return None if other["violating_cells"] else float(other["distance_squared"])
    return float(other["distance_squared"] + weight * other["violation_integral"])


@dataclass(frozen=True, eq=False)
class Score:
    """How one configuration did.

    verified      how many of its runs passed the checks
    successes     how many of those were also near the best objective
    mean_seconds  exp(mean log(t + SHIFT)) − SHIFT
    ratios        by instance, its time over that of the fastest success; ∞ if it failed
    """

    configuration: str
    runs: int
    verified: int
    successes: int
    mean_seconds: float
    ratios: Floats


def by_configuration(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The runs of each configuration. Its name says so if ddopt's own method took steps for it."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row["configuration"], []).append(row)
    named = {}
    for name, own in groups.items():
        helped = any(row.get("helper_iterations") for row in own)
        named[f"{name} + {INTERIOR}" if helped else name] = own
    return named


def scores(rows: Sequence[Row], time_limit: float, clock: str = "seconds") -> list[Score]:
    """Score judged rows by the times in the column `clock`.

    In the mean, a failure counts as the time limit, or as its time if that is longer.
    """

    def time_of(row: Row) -> float:
        seconds = float(row.get(clock) or 0.0)
        if not row["success"]:
            return max(seconds, time_limit)
        return seconds if clock == "seconds" else max(seconds, _LEAST_SECONDS)

    fastest: dict[str, float] = {}
    for row in rows:
        if row["success"]:
            fastest[row["instance"]] = min(time_of(row), fastest.get(row["instance"], math.inf))
    found = []
    for name, own in by_configuration(rows).items():
        times = [time_of(row) for row in own]
        ratios = [time_of(r) / fastest[r["instance"]] if r["success"] else math.inf for r in own]
        found.append(
            Score(
                configuration=name,
                runs=len(own),
                verified=sum(row["status"] == "solved" for row in own),
                successes=sum(row["success"] for row in own),
                mean_seconds=float(np.exp(np.log(np.add(times, SHIFT)).mean()) - SHIFT),
                ratios=np.array(ratios),
            )
        )
    return found
