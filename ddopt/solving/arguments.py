"""Refuse a wrong argument before any work is done."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence

from ddopt.core.formulation import Formulation
from ddopt.errors import InputError
from ddopt.nlp.external import find_solver
from ddopt.nlp.ipopt import check_options
from ddopt.nlp.registration import NAME
from ddopt.problem.problem import Problem
from ddopt.solving.settings import INTERIOR, Settings


def check_solver(settings: Settings) -> None:
    if settings.solver == INTERIOR:
        most = str(settings.options.get("max_iter", 0))
        if set(settings.options) - {"max_iter"} or not most.isdigit():
            raise InputError(
                f"{INTERIOR} has one option, max_iter, which is a whole number."
                f" It was given {dict(settings.options)}."
            )
    elif settings.solver != NAME:
        find_solver(settings.solver)
    elif settings.options:
        check_options(settings.options)


def check_arguments(problem: object, formulations: Sequence[object]) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"{problem!r} is not a Problem. Get one from ddopt.load or ddopt.Problem.")
    for law in formulations:
        if not isinstance(law, Formulation):
            raise InputError(
                f"{law!r} is not a formulation. Pass ddopt.Hard(), Unconstrained(), Penalty(R),"
                " Smoothed(R, epsilon), Complementarity(), or your own ddopt.Formulation."
            )
        if not (isinstance(law.ceiling, numbers.Real) and float(law.ceiling) > -math.inf):
            raise InputError(f"{law.name}: its ceiling is {law.ceiling!r}. Give one number.")
        if math.isinf(law.ceiling) and not law.has_cost and law.limit != 0:
            raise InputError(
                f"{law.name}: states no law for the checks. Give it a `ceiling`, the largest e·s"
                " allowed, or a method `cost`, to say in NumPy what `add_to` says in Pyomo."
            )
