"""Names that ddopt lends to a model: a component of the user's may take any of them.

A script may well have a `rate`, `probe`, `penalty` or `step` of its own. ddopt's component then
stays in the model as `ddopt_rate` and so on. So ddopt finds these four by reference, not by name.
"""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name


class LendingModel(pyo.ConcreteModel):  # type: ignore[misc]
    """A `ConcreteModel` whose lent names can be assigned as if they were free."""

    def __setattr__(self, name: str, value: Any) -> None:
        _give_way(self, name, value)
        super().__setattr__(name, value)

    def add_component(self, name: str, val: Any) -> None:
        _give_way(self, name, val)
        super().add_component(name, val)


def add_lent(block: Any, name: str, component: Any) -> Any:
    """Add and return one of ddopt's components. A user's formulation may have taken its name."""
    block.add_component(_aside(block, name) if hasattr(block, name) else name, component)
    component._lent_name = name
    return component


def _give_way(block: Any, name: str, newcomer: Any) -> None:
    holder: Any = vars(block).get(name)
    if holder is not newcomer and getattr(holder, "_lent_name", None) == name:
        block.del_component(holder)
        block.add_component(_aside(block, name), holder)


def _aside(block: Any, name: str) -> str:
    return str(unique_component_name(block, f"ddopt_{name}"))
