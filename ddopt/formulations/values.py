"""Put an iterate into a model as values and duals, and read one from it.

With Pyomo's signs, the dual of the balance is −η, and that of the law at a point is −wλ.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.algebra.lagrangian import local_derivatives
from ddopt.arrays import Floats
from ddopt.core.distance import Distance
from ddopt.core.formulation import Formulation
from ddopt.core.state import Iterate, State
from ddopt.formulations.arrays import assign, members, read
from ddopt.formulations.context import context_of


def write_values(model: Any, law: Formulation, iterate: Iterate) -> None:
    """Set the state and the law's own variables. Fixed heads keep their values."""
    state = iterate.state
    for head, value in zip(members(model.u), state.u.tolist(), strict=True):
        if not head.fixed:
            head.set_value(value, skip_validation=True)
    for field, values in ((model.s, state.s), (model.e, state.e), (model.power, state.power)):
        if field.ctype is pyo.Var:
            assign(field, values)
    law.start(model, iterate)


def write_duals(model: Any, distance: Distance, iterate: Iterate) -> None:
    """Set the duals for a warm start: −η, −wλ, and for compatibility ∂/∂e of d² + ∫λ e·s."""
    weights = context_of(model).program.equations.weights
    model.dual.clear()
    model.dual.update((each, -float(iterate.eta[test])) for test, each in model.balance.items())
    duals = (-weights * iterate.multiplier).tolist()
    model.dual.update(
        (constraint, duals[point]) for point, constraint in law_constraints(model).items()
    )
    if model.e.ctype is pyo.Var:
        d_de = weights[:, None] * local_derivatives(distance, iterate.multiplier, iterate.state)[0]
        model.dual.update(zip(members(model.compatibility), d_de.ravel().tolist(), strict=True))


def read_state(model: Any) -> State:
    """The model's u, e and s. Where e was eliminated, it is computed as Gu."""
    equations = context_of(model).program.equations
    u, s = read(model.u), read(model.s).reshape(-1, equations.dim)
    e = read(model.e).reshape(s.shape) if model.e.ctype is pyo.Var else equations.gradient_of(u)
    return State(u, e, s)


def read_multiplier(model: Any) -> Floats | None:
    """λ by point: the model's own variable, or the duals of the law. None if there are no duals."""
    program = context_of(model).program
    if program.law.needs_multiplier:
        return read(model.multiplier)
    found, constraints = np.zeros(len(model.points)), law_constraints(model)
    if len(constraints) and not len(model.dual):
        return None
    found[list(constraints)] = [-model.dual.get(each, 0.0) for each in constraints.values()]
    return found / program.equations.weights


def law_constraints(model: Any) -> Any:
    """By point, the constraints through which the law acts on e·s. Their duals are −wλ."""
    name = context_of(model).law_constraint_name
    return getattr(model, name, {}) if name else {}
