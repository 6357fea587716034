"""Which components a model may hold, in `pyomo.environ` and in `pyomo.kernel`."""

from __future__ import annotations

from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.core.kernel.block import IBlock

from ddopt.errors import InputError

# Components that take no part in a solve, or that the compiler reads.
_UNDERSTOOD = {
    *("Block", "Var", "Param", "Set", "RangeSet", "SetOf", "Expression", "Constraint"),
    *("Objective", "Suffix", "BuildAction", "BuildCheck", "ExternalFunction", "Port", "BooleanVar"),
    *("IBlock", "IVariable", "IParameter", "IExpression", "IConstraint", "IObjective", "ISuffix"),
}
# Discretization turns the last two into a Var and an Expression.
_DYNAMIC = {"ContinuousSet", "DerivativeVar", "Integral"}


def is_kernel(component: Any) -> bool:
    return isinstance(component, ICategorizedObject)


def container_of(component: Any) -> Any:
    """The indexed component that this one belongs to."""
    return component.parent if is_kernel(component) else component.parent_component()


def block_of(component: Any) -> Any:
    if not is_kernel(component):
        return component.parent_block()
    parent = component.parent
    return parent if parent is None or isinstance(parent, IBlock) else block_of(parent)


def check_model(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise InputError(
            f"A {type(model).__name__} cannot be solved. Pass a Pyomo model, or one of its blocks."
        )
    if not (is_kernel(model) or model.is_constructed()):
        raise InputError("The model is abstract. Pass the result of its create_instance().")


def check_components(model: Any) -> None:
    """Refuse by name whatever IPOPT would ignore."""
    check_model(model)
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: str(kind.__name__)):
        if kind.__name__ in _DYNAMIC:
            for component in model.component_objects(kind, active=True):
                _check_discretized(component)
        elif kind.__name__ not in _UNDERSTOOD:
            for component in model.component_data_objects(kind, active=True):
                name = type(component).__name__ if is_kernel(component) else kind.__name__
                raise InputError(
                    f"'{component.name}' is a {name}, which IPOPT would ignore."
                    " Transform it into constraints, or deactivate it."
                )


def check_rows(rows: list[Any]) -> None:
    """Two of Pyomo's transformations leave of a pair only a mark on a row."""
    for row in rows:
        if hasattr(row, "_complementarity") or hasattr(row, "_complementarity_type"):
            raise InputError(
                f"'{row.name}' was transformed by mpec.nl or mpec.standard_form, whose pairs IPOPT"
                " would ignore. Leave the Complementarity as it is, or use mpec.simple_nonlinear."
            )


def check_continuous(variables: list[Any]) -> None:
    # One variable answers for all of its domain. Those of the kernel keep only its type.
    by_domain = {id(getattr(each, "domain", each)): each for each in reversed(variables)}
    for variable in by_domain.values():
        if not variable.is_continuous():
            raise InputError(
                f"The variable '{variable.name}' is not continuous, and IPOPT solves continuous"
                " problems only. Fix it, relax it, or use a mixed-integer solver."
            )


def _check_discretized(component: Any) -> None:
    is_set = component.ctype.__name__ == "ContinuousSet"
    if not (is_set and "scheme" in component.get_discretization_info()):
        raise InputError(
            f"The {component.ctype.__name__} '{component.name}' is not discretized. Apply"
            " dae.collocation or dae.finite_difference to the model, for every ContinuousSet."
        )
