"""Blocks in which the hard law allows only a level head, such as the steps before a pump starts.

Let a level head L without flux satisfy a block's equations. Then any state has ∫e·s = v·Mv with
v = u − L. If M is definite, as with a storage everywhere, e·s ≤ 0 leaves only v = 0. No multiplier
shows that, and no penalty is exact. So the law is replaced there by u = L, which allows the same
states.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ddopt.formulations.arrays import members
from ddopt.formulations.hard import Hard
from ddopt.modelling.changes import Changes, as_built, bounds_of, discretization_in, program_in
from ddopt.modelling.scaffolding import switch_off

# What a sum may lose to rounding, as a share of the sum of its terms' sizes.
_ROUNDING = 64 * np.finfo(float).eps


@contextlib.contextmanager
def held_at_rest(changes: Changes, *, move: bool) -> Iterator[list[bool]]:
    """Fix those blocks' heads for a while, and say by block if it is held.

    With `move` the heads are set to the level. Without, a block is held only if they are there.
    """
    rewritten, held = {id(part.parent_block()) for part in changes.replaced}, []
    with contextlib.ExitStack() as undo:
        for block in changes.blocks:  # a step that is held gives the next a fixed previous head
            level = None if id(block) in rewritten else _forced_level(block)
            free = [head for head in members(block.u) if not head.fixed]
            held.append(level is not None and (move or all(head.value == level for head in free)))
            if held[-1]:
                for head in free:
                    head.fix(level)
                    undo.callback(head.unfix)
                for constraint in members(block.second_law):
                    switch_off(constraint, undo)
        yield held


def _forced_level(block: Any) -> float | None:
    """L, if nothing that is free can drive a flow, M is definite, and the heads' bounds allow L."""
    built, heads = as_built(block), members(block.u)
    if type(built.program.law) is not Hard or not all(q.fixed for q in built.sources.variables):
        return None
    equations, discretization = program_in(block).equations, discretization_in(block)
    is_definite = (equations.on_nodes(equations.reaction).diagonal()[equations.free] > 0).all()
    on_boundary = np.flatnonzero(discretization.boundary.fixed).tolist()
    if discretization.floating or not (is_definite and all(heads[i].fixed for i in on_boundary)):
        return None

    level = discretization.terms.datum  # the middle of the heads that are given, or a step ago
    for node in np.flatnonzero(~discretization.space.unused).tolist():
        lower, upper = bounds_of(heads[node])
        if (lower is not None and lower > level) or (upper is not None and upper < level):
            return None
    u = np.full(len(heads), level - discretization.datum)
    imbalance = equations.reaction @ u - equations.load
    sizes = abs(equations.reaction) @ (np.abs(u) + abs(level)) + np.abs(
        built.program.equations.load
    )
    return level if (np.abs(imbalance) <= _ROUNDING * sizes)[equations.balanced].all() else None
