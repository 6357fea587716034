"""Read a case file, which is TOML, into a `Problem`.

`load` reads the tables in turn. [mesh] is read in `geometry`; [boundary], [wells] and [probes] in
`site`; [data] in `material`; and [[observed]] in `observed`. docs/case-file.md describes the keys.
"""

from __future__ import annotations

import contextlib
import functools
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
from ddopt.io.case.geometry import read_geometry
from ddopt.io.case.material import read_data
from ddopt.io.case.observed import read_observed
from ddopt.io.case.section import Section
from ddopt.io.case.site import read_condition, read_probes, read_wells
from ddopt.io.case.typography import name_odd_characters, plain_toml
from ddopt.io.files import read_text
from ddopt.limits import MAX_CASE_BYTES
from ddopt.mesh.mesh import Mesh
from ddopt.problem.expression import COORDINATES, TIME
from ddopt.problem.problem import Exact, Problem, check_degree
from ddopt.problem.time import Time

_TOP_KEYS = (
    "name", "parameters", "mesh", "equation", "boundary", "wells", "probes", "data", "observed",
    "exact", "time",
)  # fmt: skip

# The keys of [mesh] that choose the finite elements. A caller may override them like parameters.
ELEMENT_KEYS = ("degree", "conservative")
_TRUTH = {"true": True, "false": False, "1": True, "0": False}


@checked
def load(path: str | os.PathLike[str], /, **parameters: float | str) -> Problem:
    """Read a case file, or the case.toml of a folder. Keywords override its [parameters].

    `degree` and `conservative` override those keys of [mesh], unless the case has parameters of
    these names. "mesh.degree" and "mesh.conservative" always do.
    """
    file = _case_file(path)
    top = _read_toml(file)
    try:
        top = replace(top.allow(*_TOP_KEYS), timed="time" in top)
        top, parameters = _with_elements(top, parameters)
        top = replace(top, parameters=_read_parameters(top, parameters))
        geometry, wells_in = top.section("mesh"), functools.cache(lambda dim: read_wells(top, dim))
        mesh, degree = read_geometry(geometry, wells_in), geometry.count("degree", 0)
        conservative = geometry.get("conservative", bool, "true or false", default=False)
        check_degree(mesh, degree, conservative=conservative)
        mesh, data, regions = read_data(top.section("data"), mesh, degree)
        equation = top.section("equation", {}).allow("source", "reaction", "thickness", "storage")
        sides = top.section("boundary", {})
        default_name = file.resolve().parent.name if file.stem == "case" else file.stem
        return Problem(
            mesh,
            data,
            {name: read_condition(sides.section(name)) for name in sides.entries},
            source=coefficient(equation, "source", mesh=mesh, default=0.0),
            reaction=coefficient(equation, "reaction", mesh=mesh, default=0.0),
            thickness=coefficient(equation, "thickness", mesh=mesh, default=1.0),
            storage=coefficient(equation, "storage", mesh=mesh, default=0.0),
            time=_read_time(top, mesh),
            wells=wells_in(mesh.dim),
            probes=read_probes(top, mesh.dim),
            degree=degree,
            conservative=conservative,
            regions=regions,
            observed=read_observed(top, mesh.dim),
            exact=_read_exact(top),
            name=top.get("name", str, "a title in quotes", default=default_name),
            notes=tuple(dict.fromkeys(top.notes)),
            origin=str(file),
        )
    except InputError as error:
        hidden = name_odd_characters(str(error), hidden_only=True)
        raise InputError(f"{file}: {error}{hidden}") from None


def parameter_names(path: str | os.PathLike[str]) -> list[str]:
    """The names in a case's [parameters], without building its problem."""
    entries = _read_toml(_case_file(path)).entries.get("parameters")
    return list(entries) if isinstance(entries, dict) else []


def _case_file(path: str | os.PathLike[str]) -> Path:
    file = Path(path)
    return file / "case.toml" if os.path.isdir(file) else file  # noqa: PTH112 (never raises)


def _read_toml(file: Path) -> Section:
    """The whole file as a section. Invalid TOML is tried again with plain quotes and signs."""
    text = read_text(file, limit=MAX_CASE_BYTES)
    top = Section(entries={}, place="", parameters={}, folder=file.parent, notes=[])
    with contextlib.suppress(ValueError, RecursionError):
        return replace(top, entries=tomllib.loads(text))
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
        place = re.search(r"line (\d+), column (\d+)", str(error))
        if place:
            line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
            odd = name_odd_characters(line[column : column + 2], hidden_only=False)
        raise InputError(f"{file}: is not valid TOML: {error}.{odd} {hint}") from None
    note = f"{file.name}: its typographic quotes, spaces and signs were read as plain ones."
    return replace(top, entries=entries, notes=[note])


def _with_elements(top: Section, overrides: Mapping[str, Any]) -> tuple[Section, dict[str, Any]]:
    """The case with the `ELEMENT_KEYS` that the caller gives, and the other overrides."""
    rest, chosen, declared = dict(overrides), {}, top.section("parameters", {})
    for key in ELEMENT_KEYS:
        for name in (key, f"mesh.{key}"):
            if name in rest and name not in declared:
                chosen[key] = rest.pop(name)
    if isinstance(chosen.get("degree"), numbers.Real):
        chosen["degree"] = float(chosen["degree"])
    if "conservative" in chosen:
        given = chosen["conservative"]
        chosen["conservative"] = _TRUTH.get(str(given).lower(), given)
    mesh = {**top.section("mesh").entries, **chosen}
    return replace(top, entries={**top.entries, "mesh": mesh}), rest


def _read_parameters(top: Section, overrides: Mapping[str, Any]) -> dict[str, float | str]:
    """The table [parameters], with the caller's `overrides` in place of the file's values."""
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
    # Parse each one now, so that an error names it and not the first key that uses it.
    section = replace(section, parameters=section.entries)
    for name in section.entries:
        section.scalar(name)
    return dict(section.entries)


def _read_time(top: Section, mesh: Mesh) -> Time | None:
    if "time" not in top:
        return None
    section = top.section("time").allow("end", "steps", "times", "growth", "initial", "save_every")
    steady = section.entries.get("initial", "steady") == "steady"
    times = replace(section, holds_times=True)
    return Time(
        end=times.number("end") if "end" in section else None,
        steps=times.count("steps") if "steps" in section else None,
        times=times.numbers("times") if "times" in section else None,
        growth=section.number("growth", 1.0),
        initial="steady" if steady else coefficient(section, "initial", mesh),
        save_every=section.count("save_every", 1),
    )


def _read_exact(top: Section) -> Exact | None:
    if "exact" not in top:
        return None
    section = top.section("exact").allow("head", "gradient", "flux")
    return Exact(
        head=section.scalar("head") if "head" in section else None,
        gradient=section.vector("gradient") if "gradient" in section else None,
        flux=section.vector("flux") if "flux" in section else None,
    )
