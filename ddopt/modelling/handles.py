"""What a user's model has beyond the program: inflows, outflows, and heads that are unknown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.arrays import Bools, Ints
from ddopt.core.equations import Equations
from ddopt.core.state import State
from ddopt.discretization.boundary import Boundary
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.floating import FloatingPart
from ddopt.errors import InputError, suggest
from ddopt.formulations.arrays import multiply, scale
from ddopt.formulations.context import context_of
from ddopt.formulations.model import balance_matrix


def add_inflow(model: Any) -> None:
    """A point source at each node, fixed at 0 until a user sets or frees it."""
    context = context_of(model)
    equations = context.program.equations
    model.inflow = pyo.Var(model.balanced_nodes, initialize=0.0)
    model.inflow.fix()
    for node, row in model.balance.items():
        row.set_value(row.body - model.inflow[node] == float(equations.load[node]))
    scale(model, model.inflow, context.scales.balance[equations.balanced])


def add_outflow(model: Any, boundary: Boundary) -> None:
    """The net outflow through each named boundary: a result's `boundary_flux`, as an expression."""
    equations = context_of(model).program.equations
    unknowns, flows = [*model.u.values(), *model.s.values()], dict[str, Any](boundary.prescribed)
    for name, (nodes, share) in boundary.shares.items():
        (inflow,) = multiply(share[None] @ balance_matrix(equations, nodes), unknowns)
        flows[name] = float(share @ equations.load[nodes]) - inflow
    for name, bed in boundary.beds.items():
        (drained,) = multiply(bed.conductances[None], unknowns[: len(model.u)])
        flows[name] = drained - float(bed.load.sum())
    model.outflow = pyo.Expression(list(flows), initialize=flows)


def nodes_of_heads(discretization: Discretization, names: Sequence[str]) -> dict[str, Ints]:
    """The nodes at which each of these boundaries sets the head. A later one has the corners."""
    sides = {name: nodes for name, (nodes, _) in discretization.boundary.shares.items()}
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


def flat_points(equations: Equations, unknown: Mapping[str, Ints]) -> Bools:
    """The points at which e = 0 whatever the unknown heads are."""
    flat = equations.flat_points()
    for nodes in unknown.values():
        raised = np.zeros(len(equations.heads))
        raised[nodes] = 1.0
        flat &= replace(equations, heads=raised).flat_points()
    return flat


def add_unknown_heads(model: Any, unknown: Mapping[str, Ints]) -> None:
    """`head[name]` is the mean over a boundary's nodes, which keep their given differences."""
    context = context_of(model)
    model.head, model.boundary_head = pyo.Var(list(unknown)), pyo.ConstraintList()
    for name, nodes in unknown.items():
        given, factor = context.program.equations.heads[nodes], 1 / context.scales.head[nodes].min()
        model.head[name].set_value(level := float(given.mean()))
        model.scaling_factor[model.head[name]] = factor
        for node, head in zip(nodes.tolist(), given.tolist(), strict=True):
            model.u[node].unfix()
            row = model.boundary_head.add(model.u[node] - model.head[name] == head - level)
            model.scaling_factor[row] = factor


def release_floating_parts(model: Any, parts: Sequence[FloatingPart], state: State) -> None:
    """Ask for a mean of zero instead of holding a node, so that `u` is the result's."""
    scales = context_of(model).scales
    model.mean_head, model.net_inflow = pyo.ConstraintList(), pyo.ConstraintList()
    for part in parts:
        # The held node has no balance row, and would swallow whatever the wells leave over.
        net = model.net_inflow.add(sum(model.inflow[node] for node in part.nodes[1:].tolist()) == 0)
        model.scaling_factor[net] = 1 / scales.balance[part.nodes].mean()
        held = model.u[int(part.nodes[0])]
        held.unfix()
        held.set_value(float(state.u[part.nodes[0]]))
        (mean,) = multiply(part.mean[None], [model.u[node] for node in part.nodes.tolist()])
        model.scaling_factor[model.mean_head.add(mean == 0)] = 1 / scales.head[part.nodes].mean()
