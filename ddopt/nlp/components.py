"""Check that IPOPT can solve a model's components, and read and write its suffixes.

Everything here works for `pyomo.environ` and `pyomo.kernel` alike, and finds a suffix on whichever
block it is declared.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.core.kernel.block import IBlock

from ddopt.arrays import Floats
from ddopt.errors import InputError

# Components that take no part in a solve, or that the compiler reads.
_SUPPORTED = {
    "Block", "Var", "Param", "Set", "RangeSet", "SetOf", "Expression", "Constraint",
    "Objective", "Suffix", "BuildAction", "BuildCheck", "ExternalFunction", "Port", "BooleanVar",
    "IBlock", "IVariable", "IParameter", "IExpression", "IConstraint", "IObjective", "ISuffix",
}  # fmt: skip
# Components of `pyomo.dae`. Discretization turns the last two into a Var and an Expression.
_DYNAMIC = {"ContinuousSet", "DerivativeVar", "Integral"}


def check_model(model: Any) -> None:
    """Refuse anything but a constructed model or block."""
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
        elif kind.__name__ not in _SUPPORTED:
            for component in model.component_data_objects(kind, active=True):
                name = type(component).__name__ if is_kernel(component) else kind.__name__
                raise InputError(
                    f"'{component.name}' is a {name}, which IPOPT would ignore."
                    " Transform it into constraints, or deactivate it."
                )


def _check_discretized(component: Any) -> None:
    is_set = component.ctype.__name__ == "ContinuousSet"
    if not (is_set and "scheme" in component.get_discretization_info()):
        raise InputError(
            f"The {component.ctype.__name__} '{component.name}' is not discretized. Apply"
            " dae.collocation or dae.finite_difference to the model, for every ContinuousSet."
        )


def check_constraints(constraints: list[Any]) -> None:
    """Refuse pairs that a transformation has reduced to an attribute of a constraint."""
    for constraint in constraints:
        if hasattr(constraint, "_complementarity") or hasattr(constraint, "_complementarity_type"):
            raise InputError(
                f"'{constraint.name}' was transformed by mpec.nl or mpec.standard_form, whose"
                " pairs IPOPT would ignore. Leave the Complementarity as it is, or use"
                " mpec.simple_nonlinear."
            )


def check_continuous(variables: list[Any]) -> None:
    # For speed, test one variable of each domain. Kernel variables have none, so each is tested.
    by_domain = {id(getattr(each, "domain", each)): each for each in reversed(variables)}
    for variable in by_domain.values():
        if not variable.is_continuous():
            raise InputError(
                f"The variable '{variable.name}' is not continuous, and IPOPT solves continuous"
                " problems only. Fix it, relax it, or use a mixed-integer solver."
            )


def suffixes_named(model: Any, name: str) -> list[Any]:
    """The active suffixes of this name, those of outer blocks first."""
    return [s for s in model.component_objects(pyo.Suffix, active=True) if s.local_name == name]


def suffix_values(model: Any, name: str) -> dict[int, float]:
    """id(component) -> value, from every suffix of this name. Outer blocks prevail."""
    suffixes = reversed(suffixes_named(model, name))
    return {id(key): number for suffix in suffixes for key, number in suffix.items()}


def read(model: Any, name: str, components: Sequence[Any], default: float) -> Floats:
    """Each component's value in the suffix `name`, or else its container's, or else `default`."""
    entries = suffix_values(model, name)
    if not entries:
        return np.full(len(components), default)
    found = np.array(list(map(entries.get, map(id, components))), dtype=float)
    for i in np.flatnonzero(np.isnan(found)).tolist():
        component = components[i]
        entry = entries.get(id(component))
        if entry is None and component is not None:
            entry = entries.get(id(_container_of(component)))
        found[i] = default if entry is None else entry
    return found


def scaling_factors(model: Any, components: Sequence[Any]) -> Floats:
    """Pyomo's convention: scaled = scaling_factor · unscaled. NaN where there is none."""
    factors = read(model, "scaling_factor", components, np.nan)
    bad = np.flatnonzero((factors <= 0) | np.isinf(factors))
    if bad.size:
        raise InputError(
            f"The scaling_factor of '{components[bad[0]].name}' is {factors[bad[0]]}."
            " Give a positive, finite number."
        )
    return factors


def write_suffix(model: Any, name: str, components: Sequence[Any], values: Floats) -> None:
    """Refill each importing suffix of this name, with the components that its block holds."""
    by_block: dict[int, list[tuple[Any, float]]] = {}  # sorted out once, for any number of blocks
    for suffix in suffixes_named(model, name):
        if not suffix.import_enabled():
            continue
        entries: Any = zip(components, values.tolist(), strict=True)
        owner = _block_of(suffix)
        if owner is not model:
            if not by_block:
                for entry in entries:
                    by_block.setdefault(id(_block_of(entry[0])), []).append(entry)
            inside = owner.block_data_objects()
            entries = [entry for block in inside for entry in by_block.get(id(block), ())]
        suffix.clear()
        suffix.update(entries)


def is_kernel(component: Any) -> bool:
    return isinstance(component, ICategorizedObject)


def _container_of(component: Any) -> Any:
    """The indexed component that this one belongs to."""
    return component.parent if is_kernel(component) else component.parent_component()


def _block_of(component: Any) -> Any:
    if not is_kernel(component):
        return component.parent_block()
    parent = component.parent
    return parent if parent is None or isinstance(parent, IBlock) else _block_of(parent)
