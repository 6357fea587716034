"""Write a model as an AMPL .nl file, and read a solver's answer to that file back into the model.

Beside MODEL.nl go its names, in MODEL.row and MODEL.col, and a record of the export in
MODEL.export. That is JSON. It holds the scaling, and tells this model from others of its size,
which a .sol file does not.
"""

from __future__ import annotations

import hashlib
import importlib
import io
import json
import math
import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.formulations.context import context_of
from ddopt.io.folders import EXPORTED, check_replaceable
from ddopt.io.writing import staged
from ddopt.nlp import pairs
from ddopt.nlp.ampl import write_problem
from ddopt.nlp.components import suffix_values, suffixes_named
from ddopt.nlp.options import SCALED_SETTINGS, options_text
from ddopt.notes import Note, warning
from ddopt.version import __version__

RECORD = ".export"
PAIR_FORMS = ("products", "native")

# By default, IPOPT and its kin widen each bound by this much, and stop at errors of this size.
_DEFAULT_TOLERANCE = 1e-8

# The law counts as lost once that tolerance is this share of e·s, or of a point's part in d².
_SWALLOWED = 1e-3

# Two builds of one model agree to this share, on any machine.
_SAME = 1e-6


@dataclass(frozen=True)
class FileForm:
    """How a model is written.

    scaled  in its scaled variables. Otherwise it is in the user's units
    plain   without suffixes, comments and defined variables, which strict readers refuse
    pairs   complementarity 0 ≤ a ⊥ b ≥ 0 as "products" ab ≤ 0, or as AMPL's "native" pairs
    """

    scaled: bool = False
    plain: bool = False
    pairs: str = "products"

    def __post_init__(self) -> None:
        if self.pairs not in PAIR_FORMS:
            raise InputError(f"pairs is {self.pairs!r}. Give one of {', '.join(PAIR_FORMS)}.")

    @property
    def ipopt_options(self) -> str:
        """The options with which IPOPT solves such a file to the accuracy of ddopt's checks."""
        has_suffix = not (self.scaled or self.plain)
        chosen = SCALED_SETTINGS | ({"nlp_scaling_method": "user-scaling"} if has_suffix else {})
        return options_text({name: value or 0 for name, value in chosen.items()})


@dataclass(frozen=True, eq=False)
class Layout:
    """What a .nl file holds, in its order, with the factors for which scaled = factor · unscaled.

    The factors are the model's, whether or not the file is scaled.
    """

    variables: list[Any]
    variable_factors: Floats
    constraint_factors: Floats
    objective_factor: float


def write_nl(model: Any, path: Path, form: FileForm) -> Layout:
    """Write `path`, and the three files beside it. The model is changed."""
    if path.suffix != ".nl":
        raise InputError(f"{path}: only .nl files are written. End the name in .nl.")
    files = [path.with_suffix(suffix) for suffix in EXPORTED]
    if path.is_file() and _digest(path) == read_record(path).get("sha256"):
        files.remove(path)  # a plain file has no names by which to know it as ours
    check_replaceable(files, "export")

    record = {"ddopt_export": __version__, **asdict(form), **signature(model)}
    text, layout, names = _written(model, form)
    with staged(path.parent, locked=False) as folder:
        draft = folder / path.name
        for suffix, content in {".nl": text, **names}.items():
            draft.with_suffix(suffix).write_text(content, encoding="utf-8", newline="")
        record["sha256"] = _digest(draft)
        if form.scaled:
            record["objective_factor"] = layout.objective_factor
            record["variable_factors"] = layout.variable_factors.tolist()
            record["constraint_factors"] = layout.constraint_factors.tolist()
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
        draft.with_suffix(RECORD).write_text("{" + ",\n ".join(lines) + "}\n", encoding="utf-8")
    return layout


def layout_of(model: Any, form: FileForm) -> Layout:
    """The layout of the file that `write_nl` would write, in the variables of the unchanged model.

    A variable that only the file has, for a native pair, is None.
    """
    copies: dict[Any, Any] = {}
    copy = model.clone(copies)
    originals = {id(copies[id(each)]): each for each in model.component_data_objects(pyo.Var)}
    _, layout, _ = _written(copy, form)
    return replace(layout, variables=[originals.get(id(each)) for each in layout.variables])


def signature(model: Any) -> dict[str, Any]:
    """What tells a model, still at its start, from another of the same size."""
    start = [each.value or 0.0 for each in model.component_data_objects(pyo.Var) if not each.fixed]
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    return {
        "formulation": _contexts(model)[0].program.law.label,
        "objective_at_start": float(pyo.value(objective)),
        "norm_of_start": float(np.linalg.norm(start)),
    }


def read_record(path: Path) -> dict[str, Any]:
    """The record of the export beside a .nl or .sol file. It is empty if there is none."""
    try:
        record = json.loads(path.with_suffix(RECORD).read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and "ddopt_export" in record else {}


def differences(record: dict[str, Any], own: dict[str, Any], form: FileForm) -> list[str]:
    """How the recorded export differs from that of a model with the signature `own`, in words."""
    if not record:
        return []
    found = []
    if record.get("scaled") != form.scaled:
        found.append("with --scaled" if record.get("scaled") else "without --scaled")
    if record.get("formulation") != own["formulation"]:
        return [*found, f"as {record.get('formulation')} and not as {own['formulation']}"]
    if record.get("pairs") != form.pairs and own["formulation"].startswith("complementarity"):
        found.append(f"with --pairs {record.get('pairs')}")
    # Exact data leave an objective of mere rounding, which the norm of the start outweighs.
    rounding = _SAME**3 * own["norm_of_start"] ** 2
    for key, least in (("objective_at_start", rounding), ("norm_of_start", 0.0)):
        theirs = record.get(key)
        if isinstance(theirs, float) and not math.isclose(
            theirs, own[key], rel_tol=_SAME, abs_tol=least
        ):
            figures = f"{key.replace('_', ' ')} {theirs:.7g}, and here {own[key]:.7g}"
            return [*found, f"from another case, or with other parameters ({figures})"]
    return found


def about_tolerances(model: Any, form: FileForm) -> list[Note]:
    """A warning if a solver's default tolerances are not small against e·s in the file's units."""
    sizes = []
    for context in _contexts(model):
        scales = context.scales
        if context.program.law.limit > 0:
            in_file = 1.0 if form.scaled else np.minimum(scales.power, scales.energy)
            sizes.append(float((in_file * scales.tolerance_share).min()))
    if _SWALLOWED * min(sizes, default=math.inf) >= _DEFAULT_TOLERANCE:
        return []
    remedy = f"Give IPOPT {form.ipopt_options}"
    if form.plain and not form.scaled:
        remedy = "Export with --scaled"
    elif not form.scaled:
        remedy = f"Export with --scaled, or give IPOPT {form.ipopt_options}"
    text = (
        f"In this file e·s, or a point's part in the objective, is as small as {min(sizes):.0e}. A"
        f" solver's default tolerances, of {_DEFAULT_TOLERANCE:.0e} or more, may swallow the second"
        f" law, and it would still report an optimum. {remedy}."
    )
    return [warning("law_below_tolerances", text)]


def _written(model: Any, form: FileForm) -> tuple[str, Layout, dict[str, str]]:
    """The .nl file's text, its layout, and the files of names by suffix. It changes the model."""
    importlib.import_module("pyomo.environ")  # registers the transformations
    if form.pairs == "native":
        pyo.TransformationFactory("mpec.nl").apply_to(model)
    else:
        pairs.constrain_pairs(model)
    suffixes = suffixes_named(model, "scaling_factor")
    for suffix in suffixes:  # keep the factors only of what the file will hold
        for component in list(suffix):
            written = component.ctype in (pyo.Constraint, pyo.Objective)
            if not (written or (component.ctype is pyo.Var and not component.fixed)):
                del suffix[component]
    given = suffix_values(model, "scaling_factor")  # scaling the model removes them
    if form.scaled:
        pyo.TransformationFactory("core.scale_model").apply_to(model, rename=False)
    for suffix in model.component_objects(pyo.Suffix):
        if form.plain or (form.scaled and suffix.local_name == "scaling_factor"):
            suffix.direction = pyo.Suffix.LOCAL

    file, rows, columns = io.StringIO(), io.StringIO(), io.StringIO()
    info = write_problem(
        model,
        file,
        labels=True,
        rowstream=rows,
        colstream=columns,
        export_defined_variables=not form.plain,
    )
    text = re.sub(r"[ \t]*#.*", "", file.getvalue()) if form.plain else file.getvalue()

    def factors(components: list[Any]) -> Floats:
        return np.array([given.get(id(component), 1.0) for component in components])

    layout = Layout(
        variables=info.variables,
        variable_factors=factors(info.variables),
        constraint_factors=factors(info.constraints),
        objective_factor=float(factors(info.objectives)[0]),
    )
    return text, layout, {".row": rows.getvalue(), ".col": columns.getvalue()}


def _contexts(model: Any) -> list[Any]:
    """The context of each block that states a program. A steady model is its own one block."""
    blocks = model.block_data_objects(active=True)
    return [context_of(block) for block in blocks if hasattr(block, "_context")]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
