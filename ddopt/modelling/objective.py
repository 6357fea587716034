"""How a user's objective F counts each block's d² and penalty, and how to scale it.

The slope c = ∂F/∂d² is taken with the sign of a minimization. The duals of the law are −cwλ, so c
turns them into the λ that a plain solve reports, and that is comparable with a weight R. Where F
does not rise with d², λ is per unit of F.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import identify_variables
from pyomo.core.expr.numvalue import is_constant
from pyomo.repn import generate_standard_repn

from ddopt.arrays import Floats
from ddopt.core.formulation import Formulation
from ddopt.formulations.context import context_of
from ddopt.formulations.names import is_built_in
from ddopt.formulations.unconstrained import Unconstrained
from ddopt.modelling.changes import Changes, active_objective, as_built, is_as_built, terms_of
from ddopt.nlp.compiled import Compiled

# Where d² is a small part of the objective, the rest is resolved this much finer for its sake.
_FINEST = 1e4

# The step of a central difference, as a share of the value. Its error is then near rounding.
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Slopes:
    """The objective at the model's point. The arrays are by block.

    sense              1 if it is minimized, and −1 if it is maximized
    distance, penalty  the slopes of sense·F in `distance_squared` and in `penalty`
    drops_cost         whether the law has a cost, and nothing in the model pays or limits it
    is_additive        whether sense·F is Σ c (d² + penalty) + φ, as built and with c > 0
    is_weighted_sum    whether, moreover, φ is a constant
    """

    sense: float
    distance: Floats
    penalty: Floats
    drops_cost: list[bool]
    is_additive: bool
    is_weighted_sum: bool

    @property
    def units(self) -> Floats:
        """By block, how much of F counts as 1 of d² in a result."""
        return self.sense * np.where(self.distance > 0, self.distance, 1.0)

    def law_as_minimized(self, index: int, law: Formulation) -> Formulation:
        """A block's penalty, with the weight that it has beside d² in the objective."""
        if not (is_built_in(law) and law.has_cost) or law.needs_multiplier:
            return law
        if self.drops_cost[index]:
            return Unconstrained()
        ratio = float(self.penalty[index] / abs(self.units[index]))
        if not ratio > 0 or math.isclose(ratio, 1, rel_tol=1e-6):
            return law
        return replace(law, **{"R": law.limit * ratio})


def slopes_of(changes: Changes) -> Slopes:
    """Read the active objective, with a variable standing in for each d² and each penalty."""
    blocks, objective = changes.blocks, active_objective(changes.scope)
    if not changes.objective:
        ones = np.ones(len(blocks))
        none = [False] * len(blocks)
        return Slopes(1.0, ones, ones, drops_cost=none, is_additive=True, is_weighted_sum=True)

    sense = 1.0 if objective.is_minimizing() else -1.0
    named = [part for block in blocks for part in terms_of(block)]
    stand_in = pyo.Var(range(len(named)))
    stand_in.construct()
    with contextlib.ExitStack() as undo:
        for part, variable in zip(named, stand_in.values(), strict=True):
            undo.callback(part.set_value, part.expr)
            part.set_value(variable)
        terms = generate_standard_repn(objective.expr, quadratic=False)

    slopes, others = np.zeros(len(named)), []
    for variable, coefficient in zip(terms.linear_vars, terms.linear_coefs, strict=True):
        if variable.parent_component() is stand_in:
            slopes[variable.index()] = coefficient
        else:
            others.append(variable)
    curved = [each for each in terms.nonlinear_vars if each.parent_component() is stand_in]
    others += [each for each in terms.nonlinear_vars if each.parent_component() is not stand_in]
    for variable in curved:
        value = pyo.value(named[variable.index()], exception=False)
        variable.set_value(value, skip_validation=True)
    for variable in curved:
        energy = context_of(blocks[variable.index() // 2]).scales.energy
        slopes[variable.index()] += _derivative(terms.nonlinear_expr, variable, energy)

    distance, penalty = sense * slopes[::2], sense * slopes[1::2]
    has_penalty = np.array([not is_constant(part.expr) for part in named[1::2]])
    weighs_alike = np.allclose(penalty[has_penalty], distance[has_penalty], rtol=1e-12, atol=0)
    stand = all(is_as_built(block, term) for block in blocks for term in terms_of(block))
    is_additive = bool(stand and not curved and (distance > 0).all() and weighs_alike)
    return Slopes(
        sense=sense,
        distance=distance,
        penalty=penalty,
        drops_cost=_dropped_costs(changes, penalty, others),
        is_additive=is_additive,
        is_weighted_sum=is_additive and not others,
    )


def _derivative(expression: Any, variable: Any, least_size: float) -> float:
    """By a central difference. It is 0 where the expression has no value."""
    centre = variable.value
    if centre is None:
        return 0.0
    step, values = _STEP * max(abs(centre), least_size), []
    try:
        for value in (max(centre - step, 0.0), centre + step):  # neither term is ever negative
            variable.set_value(value)
            values.append((value, pyo.value(expression, exception=False)))
        (below, low), (above, high) = values
        return float((high - low) / (above - below))
    except (ArithmeticError, ValueError, TypeError):
        return 0.0
    finally:
        variable.set_value(centre, skip_validation=True)


def _dropped_costs(changes: Changes, penalty: Floats, in_objective: list[Any]) -> list[bool]:
    """By block: whether no variable of its law's cost is in the objective or the user's rows."""
    costs = [context_of(block).cost for block in changes.blocks]
    penalties = [as_built(block).penalty for block in changes.blocks]
    is_paid = [
        is_constant(cost) or (slope != 0 and named.expr is cost)
        for cost, named, slope in zip(costs, penalties, penalty, strict=True)
    ]
    if all(is_paid):
        return [False] * len(costs)
    expressions = [row.body for row in changes.constraints if row.ctype is pyo.Constraint]
    expressions += [named.expr for named, slope in zip(penalties, penalty, strict=True) if slope]
    used = {id(each) for expression in expressions for each in identify_variables(expression)}
    used |= set(map(id, [*in_objective, *changes.variables]))
    return [
        not paid and used.isdisjoint(map(id, identify_variables(cost)))
        for cost, paid in zip(costs, is_paid, strict=True)
    ]


def objective_factor(changes: Changes, slopes: Slopes, compiled: Compiled) -> float:
    """The scale at which the objective's terms are of order 1, or the least d² among them is."""
    natural, wanted = _factors(changes, slopes, compiled)
    return min(max(float(wanted.max()), natural), _FINEST * natural)


def unresolved_blocks(changes: Changes, slopes: Slopes, compiled: Compiled) -> list[Any]:
    """Those whose d² is in the objective, and yet too small a term to be minimized accurately."""
    natural, wanted = _factors(changes, slopes, compiled)
    return [changes.blocks[i] for i in np.flatnonzero(wanted > 10 * _FINEST * natural)]


def _factors(changes: Changes, slopes: Slopes, compiled: Compiled) -> tuple[float, Floats]:
    """The factor for the largest term, and by block that for its d², or 0 where that is no term."""
    compiled.move_to(compiled.current())  # some variables may have no value yet
    sizes = np.abs(slopes.distance) * [context_of(block).scales.energy for block in changes.blocks]
    wanted = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    return float(compiled.natural_function_scales()[-1]), wanted
