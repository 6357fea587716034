"""Locking: a flux that is conserved in every cell may leave the law almost no room.

The paper's pair always has Darcy's solution as a strictly admissible state. The conserved pair has
a third of its freedom in the flux. Under strong noise it meets the law only by flattening the head
or stopping the flow in whole patches, where the multipliers grow without bound.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ddopt.arrays import dot
from ddopt.core.state import State
from ddopt.notes import warning
from ddopt.program import Program
from ddopt.result import Result
from ddopt.solving.settings import LOCKING_WEIGHT
from ddopt.solving.solution import Solution

# A solution is locked if this share of the cells has a multiplier above this. In a channel, noise
# of twice the signal gives under 1%, and four times the signal over 10%. The paper's pair has none.
_LOCKED_SHARE = 0.05
_LARGE_MULTIPLIER = 256.0

# A head that keeps less than this share of its squared gradient is coming to rest. The multipliers
# then grow with either pair.
_AT_REST = 1e-2

# IPOPT and a new start rescue some locked solves, but take hundreds of steps on the whole mesh.
_MAX_CELLS_TO_RESCUE = 10_000

_REMEDY = "Use the default elements (conservative = false), which do not lock, or a penalty."


def is_beyond_rescue(program: Program, weight: float) -> bool:
    """Whether a failure at this weight is locking, on a mesh too large for further tries."""
    equations = program.equations
    is_large = len(equations.weights) > _MAX_CELLS_TO_RESCUE
    return is_large and not equations.is_galerkin and weight >= LOCKING_WEIGHT


def with_locking(result: Result, solution: Solution, without_law: State) -> Result:
    """The result, with a warning if it is locked. One that is not solved says so in its message."""
    if not result.conservative or math.isinf(result.formulation.ceiling):
        return result
    own, before = (result.weights @ dot(e, e) for e in (result.e, without_law.e))
    if own < _AT_REST * before and result.status == "solved":
        return result
    last = solution.penalty_or_attempt
    share = float(np.mean(last.multiplier > _LARGE_MULTIPLIER))
    no_exact_weight = LOCKING_WEIGHT <= last.law.limit < math.inf and not last.exact
    if share >= _LOCKED_SHARE:
        sign = f"{share:.1%} of the cells need a multiplier above {_LARGE_MULTIPLIER:g}"
    elif no_exact_weight:
        sign = f"no penalty up to R = {last.law.limit:.3g} is exact"
    else:
        return result
    note = warning(
        "locked",
        f"the conserved flux locks, as it can where noise outweighs the flow: {sign}. The solution"
        f" may be a poor local optimum. {_REMEDY}",
    )
    message = result.message
    if result.status != "solved":
        message = f"{message} The conserved flux locks on these data. {_REMEDY}"
    return replace(result, message=message, notes=(*result.notes, note))
