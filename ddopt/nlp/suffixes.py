"""Read and write the suffixes of a model, on whichever of its blocks they are declared."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.nlp.components import block_of, container_of


def named(model: Any, name: str) -> list[Any]:
    """The active suffixes of this name, those of outer blocks first."""
    return [s for s in model.component_objects(pyo.Suffix, active=True) if s.local_name == name]


def suffix_values(model: Any, name: str) -> dict[int, float]:
    """id(component) -> value, from every suffix of this name. Outer blocks prevail."""
    suffixes = reversed(named(model, name))
    return {id(key): number for suffix in suffixes for key, number in suffix.items()}


def look_up(entries: dict[int, float], component: Any, default: float) -> float:
    """A component's own entry, or else that of the indexed component it belongs to."""
    found = entries.get(id(component))
    if found is None and component is not None:
        found = entries.get(id(container_of(component)))
    return default if found is None else found


def read(model: Any, name: str, components: Sequence[Any], default: float) -> Floats:
    entries = suffix_values(model, name)
    if not entries:
        return np.full(len(components), default)
    found = np.array(list(map(entries.get, map(id, components))), dtype=float)
    for i in np.flatnonzero(np.isnan(found)).tolist():
        found[i] = look_up(entries, components[i], default)
    return found


def scaling_factors(model: Any, components: Sequence[Any]) -> Floats:
    """Pyomo's convention: scaled = scaling_factor · unscaled. NaN where there is none."""
    factors = read(model, "scaling_factor", components, np.nan)
    if (bad := np.flatnonzero((factors <= 0) | np.isinf(factors))).size:
        raise InputError(
            f"The scaling_factor of '{components[bad[0]].name}' is {factors[bad[0]]}."
            " Give a positive, finite number."
        )
    return factors


def write(model: Any, name: str, components: Sequence[Any], values: Floats) -> None:
    """Refill each importing suffix of this name, with the components that its block holds."""
    for suffix in named(model, name):
        if not suffix.import_enabled():
            continue
        entries: Any = zip(components, values.tolist(), strict=True)
        if (owner := block_of(suffix)) is not model:
            inside = {id(block) for block in owner.block_data_objects()}
            entries = [entry for entry in entries if id(block_of(entry[0])) in inside]
        suffix.clear()
        suffix.update(entries)
