"""Give the user the Pyomo model, in their own units.

`formulations/model.py` writes the program. This file adds what only a user's model has: sources,
outflows, probes, unknown heads, and a mean head where none is fixed. docs/modelling.md lists them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from ddopt.algebra.factors import Factors
from ddopt.arrays import Bools, Ints
from ddopt.core.equations import Equations
from ddopt.core.formulation import Formulation
from ddopt.core.scales import Scales
from ddopt.core.state import Iterate, State
from ddopt.discretization.boundary import Boundary
from ddopt.discretization.discretize import Discretization, discretize
from ddopt.discretization.floating import FloatingPart
from ddopt.discretization.probes import Probes
from ddopt.errors import InputError, suggest
from ddopt.formulations.arrays import members, multiply
from ddopt.formulations.context import context_of
from ddopt.formulations.distance import CENTRE, FORM
from ddopt.formulations.model import balance_matrix, make_model
from ddopt.formulations.values import write_values
from ddopt.modelling.changes import BuiltModel, as_built, remember
from ddopt.modelling.names import LendingModel, add_lent
from ddopt.modelling.sources import Sources, add_sources
from ddopt.problem.problem import Problem
from ddopt.program import Program
from ddopt.result import Result
from ddopt.solving.run import Run
from ddopt.solving.settings import Settings
from ddopt.solving.solution import Attempt, Solution
from ddopt.solving.unconstrained import start_without_law


def build_steady(
    problem: Problem, law: Formulation, *, start: Result | None, unknown_heads: Sequence[str]
) -> Any:
    """The model of a steady problem. It starts at `start`, or else without the law."""
    discretization, unconstrained = start_or_interrupt(discretize(problem))
    model, first = LendingModel(law.label), unconstrained.attempt.under(law)
    scales = first.measures.scales()
    fill_block(
        model, discretization, first, scales=scales, unknown_heads=unknown_heads, start=start
    )
    return model


def fill_block(
    model: Any,
    discretization: Discretization,
    first: Attempt,
    *,
    scales: Scales,
    unknown_heads: Sequence[str],
    start: Result | None = None,
    previous: Sequence[Any] = (),
) -> BuiltModel:
    """Write a steady problem, or a step in time, into an empty model or block.

    first     the solution without the law, judged under the law that is to be written
    start     a result at which to start instead
    previous  the variables of the heads a step ago, by node, if they are unknowns too
    """
    unknown = _nodes_of_heads(discretization, unknown_heads)
    program, iterate = first.program, in_users_units(discretization, first.iterate)
    if start is not None:
        iterate = _iterate_of(start, like=first.state)
        program = replace(program, distance=discretization.material.near(iterate.state))

    given = _program_in_users_units(discretization, program)
    with PauseGC():  # it would search the growing model again and again, and find nothing
        make_model(
            given,
            scales,
            mutable=CENTRE + FORM if discretization.material.depends_on_state else CENTRE,
            flat=_flat_points(given.equations, unknown),
            into=model,
        )
        write_values(model, program.law, iterate)
        sources = add_sources(model, discretization, previous)
        penalty = add_lent(model, "penalty", pyo.Expression(expr=context_of(model).cost))
        model.objective.set_value(model.distance_squared + penalty)
        _add_outflow(model, discretization.boundary, sources)
        probe = _add_probes(model, discretization.probes)
        _add_unknown_heads(model, unknown)
        _release_floating_parts(model, discretization.floating, iterate.state, sources)
        forget_rules(model)
        remember(model, discretization, program, sources=sources, probe=probe, penalty=penalty)
    return as_built(model)


def start_or_interrupt(
    discretization: Discretization, factors: Factors | None = None
) -> tuple[Discretization, Solution]:
    """The arrays and their solution without the law. After Ctrl-C they would be half settled."""
    run = Run(Settings())
    found = start_without_law(discretization, run, factors)
    if run.stopped:
        raise KeyboardInterrupt
    return found


def in_users_units(discretization: Discretization, iterate: Iterate) -> Iterate:
    """The iterate with the user's heads, instead of those measured from the datum."""
    return replace(iterate, state=replace(iterate.state, u=discretization.head(iterate.state.u)))


def _program_in_users_units(discretization: Discretization, program: Program) -> Program:
    boundary, datum = discretization.boundary, discretization.datum
    equations = program.equations.measured_from(-datum)
    heads = np.where(boundary.fixed, boundary.heads, equations.heads)  # to the last digit
    return replace(
        program,
        equations=replace(equations, heads=heads),
        distance=program.distance.measured_from(-datum),
    )


def _iterate_of(start: Result, like: State) -> Iterate:
    if (start.u.shape, start.e.shape) != (like.u.shape, like.e.shape):
        raise InputError("start: is a result on another mesh. Pass one of this problem.")
    return Iterate(State(start.u, start.e, start.s), start.multiplier, start.balance_multiplier)


def forget_rules(model: Any) -> None:
    """The rules have done their work, and as local functions they could not be pickled."""
    for component in model.component_objects(descend_into=True):
        if component.ctype is not pyo.Param:
            for name in ("_rule", "_init_rule"):
                if getattr(component, name, None) is not None:
                    setattr(component, name, None)


def _add_outflow(model: Any, boundary: Boundary, sources: Sources) -> None:
    """The net outflow through each named boundary: a result's `boundary_flux`, as an expression."""
    equations = context_of(model).program.equations
    unknowns, flows = members(model.u) + members(model.s), dict[str, Any](boundary.prescribed)
    for name, (tests, share) in boundary.shares.items():
        (inflow,) = multiply(share[None] @ balance_matrix(equations, tests), unknowns)
        weights = np.zeros(len(equations.load))
        weights[tests] = share
        flows[name] = float(share @ equations.load[tests]) + sources.added_to(weights) - inflow
    for name, river in boundary.rivers.items():
        (drained,) = multiply(river.conductances[None], unknowns[: len(model.u)])
        flows[name] = drained - float(river.load.sum())
    model.outflow = pyo.Expression(list(flows), initialize=flows)


def _add_probes(model: Any, probes: Probes) -> Any:
    """The head at each probe, as an expression."""
    heads = dict(zip(probes.names, multiply(probes.matrix, members(model.u)), strict=True))
    return add_lent(model, "probe", pyo.Expression(list(heads), initialize=heads))


def _nodes_of_heads(discretization: Discretization, names: Sequence[str]) -> dict[str, Ints]:
    """The nodes at which each of these boundaries sets the head. A later one has the corners."""
    sides = discretization.boundary.nodes
    owner = np.full(len(discretization.equations.heads), -1)
    for index, nodes in enumerate(sides.values()):
        owner[nodes] = index
    for name in names:
        if name not in sides:
            raise InputError(
                f"unknown_heads: {name!r} is not a boundary with a fixed head."
                f" {suggest(str(name), sides)}"
            )
    return {name: np.flatnonzero(owner == i) for i, name in enumerate(sides) if name in names}


def _flat_points(equations: Equations, unknown: Mapping[str, Ints]) -> Bools:
    """The points at which e = 0 whatever the unknown heads are."""
    flat = equations.flat_points()
    for nodes in unknown.values():
        raised = np.zeros(len(equations.heads))
        raised[nodes] = 1.0
        flat &= replace(equations, heads=raised).flat_points()
    return flat


def _add_unknown_heads(model: Any, unknown: Mapping[str, Ints]) -> None:
    """`head[name]` is the mean over a boundary's nodes, which keep their given differences."""
    context = context_of(model)
    model.head, model.boundary_head = pyo.Var(list(unknown)), pyo.ConstraintList()
    for name, nodes in unknown.items():
        given, factor = context.program.equations.heads[nodes], 1 / context.scales.head[nodes].min()
        level = float(given.mean())
        model.head[name].set_value(level)
        model.scaling_factor[model.head[name]] = factor
        for node, head in zip(nodes.tolist(), given.tolist(), strict=True):
            model.u[node].unfix()
            constraint = model.boundary_head.add(model.u[node] - model.head[name] == head - level)
            model.scaling_factor[constraint] = factor


def _release_floating_parts(
    model: Any, parts: Sequence[FloatingPart], state: State, sources: Sources
) -> None:
    """Ask for a mean of zero instead of holding a node, so that `u` is the result's."""
    scales = context_of(model).scales
    model.mean_head, model.net_inflow = pyo.ConstraintList(), pyo.ConstraintList()
    for part in parts:
        # The held node has no balance constraint, and would swallow whatever the wells leave over.
        in_part = np.zeros(len(scales.balance))
        in_part[part.tests] = 1.0
        net = model.net_inflow.add(sources.added_to(in_part) == 0)
        model.scaling_factor[net] = 1 / scales.balance[part.tests].mean()
        held = model.u[int(part.nodes[0])]
        held.unfix()
        held.set_value(float(state.u[part.nodes[0]]))
        (mean,) = multiply(part.mean[None], [model.u[node] for node in part.nodes.tolist()])
        model.scaling_factor[model.mean_head.add(mean == 0)] = 1 / scales.head[part.nodes].mean()
