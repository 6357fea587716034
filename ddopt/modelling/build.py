"""Give the user the Pyomo model, in their own units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.core.state import Iterate, State
from ddopt.discretization.discretize import Discretization, discretize
from ddopt.errors import InputError
from ddopt.formulations.distance import CENTRE, FORM
from ddopt.formulations.hard import Hard
from ddopt.formulations.model import make_model
from ddopt.formulations.values import write_values
from ddopt.modelling import handles
from ddopt.modelling.origin import remember
from ddopt.problem.problem import Problem
from ddopt.program import Program
from ddopt.result import Result
from ddopt.solving.arguments import check_arguments
from ddopt.solving.first import first_attempt
from ddopt.solving.journal import Journal
from ddopt.solving.weighing import weigh_observations


@checked
def build(
    problem: Problem,
    formulation: Formulation | None = None,
    *,
    start: Result | None = None,
    unknown_heads: Sequence[str] = (),
) -> Any:
    """The program as a Pyomo `ConcreteModel`, in the user's units (docs/modelling.md).

    start          a result at which the variables start, instead of the unconstrained solution
    unknown_heads  boundaries whose fixed head becomes the variable `head[name]`

    For measured rows the model holds the data nearest to its start. `ddopt.solve(model)` chooses
    them anew.
    """
    law = Hard() if formulation is None else formulation
    check_arguments(problem, [law])
    discretization = weigh_observations(discretize(problem), Journal())
    unknown = handles.nodes_of_heads(discretization, unknown_heads)
    first = first_attempt(discretization.equations, discretization.material, Journal())
    program, iterate = first.program.under(law), in_users_units(discretization, first.iterate)
    if start is not None:
        iterate = _iterate_of(start, like=first.state)
        program = replace(program, distance=discretization.material.near(iterate.state))

    given = _in_users_units(discretization, program)
    model = make_model(
        given,
        first.measures.scales(),
        mutable=CENTRE + FORM if discretization.material.depends_on_state else CENTRE,
        flat=handles.flat_points(given.equations, unknown),
    )
    write_values(model, law, iterate)
    handles.add_inflow(model)
    handles.add_outflow(model, discretization.boundary)
    handles.add_unknown_heads(model, unknown)
    handles.release_floating_parts(model, discretization.floating, iterate.state)
    _forget_rules(model)
    remember(model, discretization, program)
    return model


def in_users_units(discretization: Discretization, iterate: Iterate) -> Iterate:
    return replace(iterate, state=replace(iterate.state, u=discretization.head(iterate.state.u)))


def _in_users_units(discretization: Discretization, program: Program) -> Program:
    boundary, datum = discretization.boundary, discretization.datum
    equations = program.equations.measured_from(-datum)
    heads = np.where(boundary.fixed, boundary.heads, equations.heads)  # to the last digit
    return replace(
        program,
        equations=replace(equations, heads=heads),
        distance=program.distance.measured_from(-datum),
    )


def _iterate_of(start: object, like: State) -> Iterate:
    if not isinstance(start, Result):
        raise InputError(f"start: {start!r} is not a result. Pass one from ddopt.solve.")
    if (start.u.shape, start.e.shape) != (like.u.shape, like.e.shape):
        raise InputError("start: is a result on another mesh. Pass one of this problem.")
    return Iterate(State(start.u, start.e, start.s), start.multiplier, start.balance_multiplier)


def _forget_rules(model: Any) -> None:
    """The rules have done their work, and as local functions they could not be pickled."""
    for component in model.component_objects(descend_into=True):
        if component.ctype is not pyo.Param:
            for name in ("_rule", "_init_rule"):
                if getattr(component, name, None) is not None:
                    setattr(component, name, None)
