"""Write a model as an AMPL .nl file, with its names and its starting point."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import Any

import pyomo.core as pyo

from ddopt.errors import InputError
from ddopt.io.folders import EXPORTED, check_replaceable
from ddopt.io.writing import staged
from ddopt.nlp import pairs


def write_nl(model: Any, path: Path, *, pair_form: str = "products", scaled: bool = False) -> None:
    """Write `path`, with the names in .row and .col beside it. The model is changed.

    Complementarity pairs 0 ≤ a ⊥ b ≥ 0 become constraints ab ≤ 0, which any NLP solver reads. With
    `pair_form="native"` they become AMPL's own complementarity constraints. Unless `scaled`, the
    file is in the user's units and carries the suffix scaling_factor.
    """
    if path.suffix != ".nl":
        raise InputError(f"{path}: only .nl files are written. End the name in .nl.")
    check_replaceable([path.with_suffix(suffix) for suffix in EXPORTED], "export")
    importlib.import_module("pyomo.environ")  # registers the writer and the transformations
    if pair_form == "native":
        pyo.TransformationFactory("mpec.nl").apply_to(model)
    else:
        pairs.constrain_pairs(model)
    # Keep the scaling factors only of what the file will hold.
    for component in list(model.scaling_factor):
        written = component.ctype in (pyo.Constraint, pyo.Objective)
        if not (written or (component.ctype is pyo.Var and not component.fixed)):
            del model.scaling_factor[component]
    if scaled:
        pyo.TransformationFactory("core.scale_model").apply_to(model, rename=False)
        model.scaling_factor.deactivate()
    with staged(path.parent, locked=False) as folder:
        model.write(str(folder / path.name), "nl", io_options={"symbolic_solver_labels": True})
