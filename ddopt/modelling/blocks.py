"""Solve a Pyomo model whose blocks come from `build`, and give each block its result.

Blocks that anything ties together are solved as a whole, by one rising penalty. Blocks that nothing
ties are so many single models, and each keeps its presolve and its proof.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import identify_variables

from ddopt.errors import InputError
from ddopt.modelling import advice
from ddopt.modelling.additions import BOUND_SUFFIXES
from ddopt.modelling.at_rest import held_at_rest
from ddopt.modelling.changes import (
    Changes,
    accept_fixed_heads,
    active_objective,
    as_built,
    blocks_in,
    changes_of,
    discretization_in,
    is_as_built,
    linking_constraint,
    scope_of,
)
from ddopt.modelling.horizon import horizon_of
from ddopt.modelling.judging import with_level_of
from ddopt.modelling.objective import slopes_of
from ddopt.modelling.scaffolding import switch_off
from ddopt.modelling.solve import extract_steady, solve_steady
from ddopt.modelling.whole import solve_together
from ddopt.nlp.components import suffixes_named
from ddopt.result import Result
from ddopt.solving.conclusion import log_warnings, make_result
from ddopt.solving.run import STOPS, Run
from ddopt.solving.settings import Settings, check_solver
from ddopt.solving.solution import Solution


def solve_parent(
    parent: Any, settings: Settings, progress: Callable[[str], None] | None
) -> dict[str, Result]:
    """The result of each built block, by its name within `parent`."""
    check_solver(settings)
    blocks = blocks_in(parent)
    if not blocks:
        raise InputError(
            f"'{parent.name}' has no active block from ddopt.build. Add one, as in"
            " parent.north = ddopt.build(problem)."
        )
    with _single_objective(parent, blocks):
        _add_suffixes(parent)
        changes = changes_of(blocks, parent)
        if blocks == [parent]:
            results = [solve_steady(parent, changes, settings, progress)]
        elif _are_independent(changes):
            results = _solve_apart(changes, settings, progress)
        else:
            results = solve_tied(changes, Run(settings, progress))
            log_warnings(results)
    names = [block.getname(fully_qualified=True, relative_to=parent) for block in blocks]
    return dict(zip(names, results, strict=True))


def solve_tied(changes: Changes, run: Run) -> list[Result]:
    """Solve the blocks as a whole. The model then holds the solution."""
    for block in changes.blocks:
        if as_built(block).program.law.needs_multiplier:
            raise InputError(f"'{block.name}': {advice.no_multiplier_for(changes)}")
        accept_fixed_heads(block)
    with held_at_rest(changes, move=True) as held:
        solutions = solve_together(changes, run)
    late = run.take_stages(replace(solutions[0], stages=(), seconds=0.0)).seconds
    solutions = [replace(each, seconds=each.seconds + late) for each in solutions]
    return results_of(changes, solutions, run.settings, at_rest=held)


def results_of(
    changes: Changes, solutions: list[Solution], settings: Settings, *, at_rest: list[bool]
) -> list[Result]:
    """The usual result for each block, with the value of its own `objective` and its warnings."""
    results = []
    for block, found, is_at_rest, about_objective in zip(
        changes.blocks, solutions, at_rest, advice.about_objective(changes), strict=True
    ):
        solution = replace(found, has_multiplier=found.has_multiplier and not is_at_rest)
        result = with_level_of(block, make_result(discretization_in(block), solution, settings))
        notes = [*result.notes, *advice.about_block(block, changes, result)]
        if result.status == "solved":
            notes += about_objective
        value = pyo.value(getattr(block, "objective", result.objective), exception=False)
        objective = math.nan if value is None else float(value)
        results.append(replace(result, objective=objective, notes=tuple(notes)))
    return results


def objective_of_tied_blocks(model: Any) -> contextlib.AbstractContextManager[None]:
    """To check a block that a row ties to others: the sum that `solve_parent` minimizes."""
    whole = model.model()
    if whole is model or linking_constraint(scope_of(model)) is None:
        return contextlib.nullcontext()
    return _single_objective(whole, blocks_in(whole))


@contextlib.contextmanager
def _single_objective(parent: Any, blocks: list[Any]) -> Iterator[None]:
    """If each block has its own objective and the parent none, minimize their sum for a while."""
    active = list(parent.component_data_objects(pyo.Objective, active=True))
    if len(active) == 1:
        yield
        return
    owners = [objective.parent_block() for objective in active]
    served = [block for owner in owners for block in _blocks_served_by(owner)]
    if list(map(id, served)) != list(map(id, blocks)):
        names = ", ".join(objective.name for objective in active) or "none"
        raise InputError(
            f"The active objectives of '{parent.name}' are: {names}. Keep one for the whole, and"
            " deactivate those of the blocks; or keep one in each block, to minimize their sum."
        )
    total = pyo.Objective(expr=sum(int(each.sense) * each.expr for each in active))
    with contextlib.ExitStack() as undo:
        for objective in active:
            switch_off(objective, undo)
        parent.add_component(unique_component_name(parent, "total"), total)
        undo.callback(parent.del_component, total)
        yield


def _blocks_served_by(owner: Any) -> list[Any]:
    """Those for which an objective in this block stands: itself, or its steps in time."""
    horizon = horizon_of(owner)
    return horizon.steps if horizon else [owner]


def _add_suffixes(parent: Any) -> None:
    """Give the parent a place for the duals and the scales of its own rows. It keeps both."""
    for name, direction in (("dual", pyo.Suffix.IMPORT), ("scaling_factor", pyo.Suffix.EXPORT)):
        if not hasattr(parent, name):
            parent.add_component(name, pyo.Suffix(direction=direction))
        suffix = getattr(parent, name)
        is_usable = isinstance(suffix, pyo.Suffix) and suffix.active
        if not is_usable or (name == "dual" and not suffix.import_enabled()):
            raise InputError(
                f"ddopt needs the name '{name}' in '{parent.name}', for an active suffix of the"
                f" direction {direction.name}. Rename or delete what has that name now."
            )


def _are_independent(changes: Changes) -> bool:
    """Whether the objective is a weighted sum of the blocks' own, and each row lies within one."""
    blocks = changes.blocks
    if len(blocks) == 1 or any(len(blocks_in(block)) > 1 for block in blocks):
        return False
    if any(as_built(block).sources.previous for block in blocks):  # steps in time
        return False
    if not all(is_as_built(block, block.component("objective")) for block in blocks):
        return False
    kinds = (pyo.Var, pyo.Constraint)
    owner = {id(part): block for block in blocks for part in block.component_data_objects(kinds)}
    for row in changes.constraints:
        if row.ctype is not pyo.Constraint or id(row) not in owner:
            return False
        variables = identify_variables(row.expr, include_fixed=False)
        if any(owner.get(id(variable)) is not owner[id(row)] for variable in variables):
            return False
    return not changes.other_kinds and slopes_of(changes).is_weighted_sum


def _solve_apart(
    changes: Changes, settings: Settings, progress: Callable[[str], None] | None
) -> list[Result]:
    """Solve each block for its own objective, and leave the duals of the parent's objective."""
    parent, units = changes.scope, slopes_of(changes).units
    deadline, results = time.monotonic() + (settings.time_limit or math.inf), list[Result]()
    with contextlib.ExitStack() as undo:
        switch_off(active_objective(parent), undo)
        for block in changes.blocks:
            block.objective.activate()
            undo.callback(block.objective.deactivate)
        for block in changes.blocks:
            own = changes_of([block], block)
            if results and results[-1].status == "interrupted":
                start, message = extract_steady(block, own), STOPS["interrupted"]
                results.append(replace(start, status="interrupted", message=message))
                continue
            results.append(solve_steady(block, own, settings.until(deadline), progress))
    parent.dual.clear()
    for block, unit in zip(changes.blocks, units.tolist(), strict=True):
        for name in ("dual", *BOUND_SUFFIXES):
            for suffix in suffixes_named(block, name):
                suffix.update([(part, unit * dual) for part, dual in suffix.items()])
        parent.dual.update(block.dual)
    return results
