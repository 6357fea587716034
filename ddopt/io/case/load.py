"""Read a case file into a problem."""

from __future__ import annotations

import contextlib
import keyword
import numbers
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ddopt.checked import checked
from ddopt.errors import InputError, suggest
from ddopt.io.case.coefficients import coefficient
from ddopt.io.case.exact import read_exact
from ddopt.io.case.geometry import read_geometry
from ddopt.io.case.material import read_data
from ddopt.io.case.observed import read_observed
from ddopt.io.case.pasted import name_odd_characters, plain_toml
from ddopt.io.case.section import Section
from ddopt.io.case.site import read_probes, read_wells
from ddopt.io.case.time import read_time
from ddopt.io.files import read_text
from ddopt.limits import MAX_CASE_BYTES
from ddopt.problem.boundary import Condition, Flux, Head, River
from ddopt.problem.expression import COORDINATES, TIME
from ddopt.problem.problem import Problem, check_degree

_TABLES = (
    *("name", "parameters", "mesh", "equation", "boundary", "wells", "probes", "data"),
    *("observed", "exact", "time"),
)


@checked
def load(path: str | os.PathLike[str], /, **parameters: float | str) -> Problem:
    """Read a case file, or the case.toml of a folder. Keywords override its [parameters]."""
    file = case_file(path)
    top = _top(file)
    try:
        top = replace(top.allow(*_TABLES), timed="time" in top)
        top = replace(top, parameters=_parameters(top, parameters))
        geometry, wells = top.section("mesh"), read_wells(top)
        mesh, degree = read_geometry(geometry, wells), geometry.count("degree", 0)
        check_degree(mesh, degree)
        mesh, data, regions = read_data(top.section("data"), mesh, degree)
        equation = top.section("equation", {}).allow("source", "reaction", "thickness", "storage")
        sides = top.section("boundary", {})
        default_name = file.resolve().parent.name if file.stem == "case" else file.stem
        return Problem(
            mesh,
            data,
            {name: _condition(sides.section(name)) for name in sides.entries},
            source=coefficient(equation, "source", mesh, 0.0),
            reaction=coefficient(equation, "reaction", mesh, 0.0),
            thickness=coefficient(equation, "thickness", mesh, 1.0),
            storage=coefficient(equation, "storage", mesh, 0.0),
            time=read_time(top, mesh),
            wells=wells,
            probes=read_probes(top, mesh.dim),
            degree=degree,
            regions=regions,
            observed=read_observed(top, mesh.dim),
            exact=read_exact(top),
            name=top.get("name", str, "a title in quotes", default_name),
            notes=tuple(dict.fromkeys(top.notes)),
            origin=str(file),
        )
    except InputError as error:
        hidden = name_odd_characters(str(error), hidden_only=True)
        raise InputError(f"{file}: {error}{hidden}") from None


def case_file(path: str | os.PathLike[str]) -> Path:
    file = Path(path)
    return file / "case.toml" if os.path.isdir(file) else file  # noqa: PTH112 (never raises)


def parameter_names(path: str | os.PathLike[str]) -> list[str]:
    entries = _top(case_file(path)).entries.get("parameters")
    return list(entries) if isinstance(entries, dict) else []


def _top(file: Path) -> Section:
    text = read_text(file, limit=MAX_CASE_BYTES)
    with contextlib.suppress(ValueError, RecursionError):
        return Section(tomllib.loads(text), "", {}, file.parent, [])
    text = plain_toml(text) + "\n"  # so that an error at the very end has a line too
    try:
        entries = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "Put text and expressions in straight quotes, and write decimals with a point."
        if "\\" in text:
            hint += " Write paths with forward slashes."
        if not text.isascii():
            hint += " Save the file as UTF-8."
        odd = ""
        if place := re.search(r"line (\d+), column (\d+)", str(error)):
            line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
            odd = name_odd_characters(line[column : column + 2], hidden_only=False)
        raise InputError(f"{file}: is not valid TOML: {error}.{odd} {hint}") from None
    note = f"{file.name}: its typographic quotes, spaces and signs were read as plain ones."
    return Section(entries, "", {}, file.parent, [note])


def _parameters(top: Section, overrides: Mapping[str, Any]) -> dict[str, float | str]:
    section = top.section("parameters", {})
    for name in overrides:
        if name not in section:
            raise InputError(f"has no parameter '{name}' to set. {suggest(name, section.entries)}")
    plain = {k: float(v) if isinstance(v, numbers.Real) else v for k, v in overrides.items()}
    section = replace(section, entries={**section.entries, **plain})
    for name in section.entries:
        if name in (*COORDINATES, "pi") or not name.isidentifier() or keyword.iskeyword(name):
            raise section.error(name, "is reserved, or is not a name. Choose another.")
        if name == TIME and top.timed:
            raise section.error(name, "is the time in a case with [time]. Choose another name.")
        if not isinstance(section.entries[name], str):
            section.scalar(name)
    checked = replace(section, parameters=section.entries)
    for name in section.entries:
        checked.scalar(name)
    return dict(section.entries)


def _condition(section: Section) -> Condition:
    key = section.allow("head", "flux", "conductance", "where").one_of("head", "flux")
    where = section.scalar("where") if "where" in section else None
    if "conductance" in section:
        if key == "flux":
            raise section.error("conductance", "goes with a `head`. Remove it, or the flux.")
        return River(section.scalar("head"), section.scalar("conductance"), where)
    return (Head if key == "head" else Flux)(section.scalar(key), where)
