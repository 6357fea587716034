"""The lower bound of a changed model (docs/modelling.md).

There are two arguments. The multipliers of the user's linear constraints extend the usual one
(`verification/relaxation.py`). And where the changes only narrow the choice, whatever is proved for
the plain problem holds too.
"""

from __future__ import annotations

import contextlib
import hashlib
import math
from dataclasses import replace
from typing import Any

from ddopt.modelling.additions import NotAnAdditionError, read_additions
from ddopt.modelling.changes import Changes, as_built, program_in
from ddopt.solving.bound import Prover
from ddopt.solving.run import Run
from ddopt.solving.settings import INTERIOR, Settings
from ddopt.solving.solution import Solution
from ddopt.solving.step import Step
from ddopt.solving.unconstrained import solve_without_law
from ddopt.verification.certificate import Certificate, closing_bound


def with_bound_from_duals(model: Any, changes: Changes, solution: Solution) -> Solution:
    """For the point and the duals that the model holds, whichever solver left them."""
    attempt = solution.attempt
    if _has_no_bound(model) or not math.isfinite(attempt.objective):
        return solution
    if changes:
        try:
            users = read_additions(model, changes)
        except NotAnAdditionError:
            if not changes.only_narrows:
                return solution
        else:
            program = replace(attempt.program, additions=users.additions)
            measures = replace(attempt.measures, program=program, added=users.values_in(model))
            attempt = replace(attempt, measures=measures)
    proved = Prover().with_bound(replace(solution, attempt=attempt), solution.certificate)
    return replace(solution, certificate=proved.certificate)


def with_plain_bound(
    model: Any, changes: Changes, solution: Solution, run: Run
) -> tuple[Solution, Solution | None]:
    """Raise the bound to the plain problem's, if that holds and a gap is left.

    Also returns the plain problem's solution, unless its bound was known from an earlier call.
    """
    if not (changes and changes.only_narrows) or _has_no_bound(model):
        return solution, None
    if solution.status != "solved" or solution.is_proved:
        return solution, None
    program, plain = program_in(model), None
    arrays = program.equations.load, program.distance.centre_e, program.distance.centre_s
    key = program.law, hashlib.blake2b(b"".join(array.tobytes() for array in arrays)).digest()
    known, bound = getattr(model, "_ddopt_plain", (None, -math.inf))
    if known != key:
        run.report_progress("solving the plain problem, for its lower bound")
        # After a fast start, the last stage's Pyomo model would add nothing to the bound.
        started_fast = any(stage.solver == INTERIOR for stage in solution.stages)
        aside = Run(Settings(solver=INTERIOR) if started_fast else Settings())
        discretization = as_built(model).discretization
        aside.deadline = run.deadline
        material = discretization.material.with_fixed_data(program.distance)
        with contextlib.suppress(KeyboardInterrupt):  # the answer stands, with the bound it has
            start = solve_without_law(program.equations, material, aside, factors=program.factors)
            step = Step.on_arrays(replace(discretization, material=material), start, aside)
            (plain,) = step.solve([program.law])
        if plain is None or plain.certificate is None:
            return solution, None
        bound = plain.certificate.lower_bound
        model._ddopt_plain = key, bound
    if solution.certificate:
        bound = max(bound, solution.certificate.lower_bound)
    attempt = solution.attempt
    certificate = Certificate(bound, bound >= closing_bound(attempt.law, attempt.measures))
    return replace(solution, certificate=certificate), plain


def _has_no_bound(model: Any) -> bool:
    return as_built(model).discretization.material.depends_on_state
