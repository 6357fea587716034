"""Temporary additions to a user's model, and snapshots of its values."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name


@contextlib.contextmanager
def scaffolding(model: Any) -> Iterator[tuple[Any, contextlib.ExitStack]]:
    """A block of the model, and a stack of steps that undo other changes. Both end with the `with`.

    The scaling factors are restored too, and no suffix keeps an entry for what was in the block.
    """
    block, factors = pyo.Block(concrete=True), list(model.scaling_factor.items())
    model.add_component(unique_component_name(model, "scaffolding"), block)
    try:
        with contextlib.ExitStack() as undo:
            yield block, undo
    finally:
        kinds = (pyo.Var, pyo.Constraint, pyo.Objective)
        parts = list(block.component_data_objects(kinds))
        model.del_component(block)
        for suffix in model.component_objects(pyo.Suffix, descend_into=False):
            for part in parts:
                suffix.pop(part, None)
        model.scaling_factor.clear()
        model.scaling_factor.update(factors)


def rewrite(part: Any, expression: Any, undo: contextlib.ExitStack) -> None:
    """Give a constraint or an objective another expression, for the time being."""
    undo.callback(part.set_value, part.expr)
    part.set_value(expression)


def rewrite_body(constraint: Any, body: Any, undo: contextlib.ExitStack) -> None:
    """Give a constraint another body between the same bounds, for the time being."""
    bounded = (
        body == constraint.upper
        if constraint.equality
        else (constraint.lower, body, constraint.upper)
    )
    rewrite(constraint, bounded, undo)


def switch_off(part: Any, undo: contextlib.ExitStack) -> None:
    undo.callback(part.activate)
    part.deactivate()


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The values of a model's variables, and the entries of some suffixes."""

    values: list[tuple[Any, float | None]]
    entries: list[tuple[Any, list[tuple[Any, float]]]]

    @staticmethod
    def of(model: Any, suffixes: Sequence[tuple[Any, Any]] = ()) -> Snapshot:
        """`suffixes` pairs each suffix to fill on `restore` with the one to read now."""
        return Snapshot(
            [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)],
            [(target, list(source.items())) for target, source in suffixes],
        )

    def restore(self) -> None:
        for variable, value in self.values:
            variable.set_value(value, skip_validation=True)
        for suffix, entries in self.entries:
            suffix.clear()
            suffix.update(entries)
