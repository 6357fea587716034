"""A scaled copy of a model, for solvers that would not apply its `scaling_factor` themselves."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.nlp import suffixes


def scaled_copy(model: Any) -> Any:
    scaled = pyo.TransformationFactory("core.scale_model").create_using(model, rename=False)
    for suffix in suffixes.named(scaled, "scaling_factor"):
        suffix.deactivate()
    if scaled.component("dual") is None:  # Pyomo loads the outermost suffix only
        scaled.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return scaled


def load_from_copy(scaled: Any, model: Any) -> None:
    """Pyomo's `propagate_solution` fails on a row without a dual, and skips inner suffixes."""
    factors = scaled.component_scaling_factor_map

    def twins(kind: Any) -> Any:
        both = (each.component_data_objects(kind, active=True) for each in (model, scaled))
        return zip(*both, strict=True)

    for variable, twin in twins(pyo.Var):
        if twin.value is not None and not variable.fixed:
            variable.set_value(twin.value / factors[twin], skip_validation=True)
    unit = next((factors[twin] for _, twin in twins(pyo.Objective)), 1.0)
    rows = [(row, twin) for row, twin in twins(pyo.Constraint) if twin in scaled.dual]
    duals = np.array([scaled.dual[twin] * factors[twin] / unit for _, twin in rows])
    suffixes.write(model, "dual", [row for row, _ in rows], duals)
