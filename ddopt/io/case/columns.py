"""The keys that describe a file of named columns, wherever a case names one."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace

from ddopt.io import fields
from ddopt.io.case.section import Section
from ddopt.io.tables.headings import Request
from ddopt.io.tables.read import read_columns
from ddopt.io.tables.rows import Columns
from ddopt.problem.mesh import Mesh

FILE_KEYS = ("file", "columns", "decimal", "encoding", "sheet", "missing", "scale")

# In `columns` and `scale`, a vector's name stands for the columns that begin with its letter.
_VECTORS = {"gradient": "e", "flux": "s"}

_HEADING = "a heading in quotes, or a number from 1"


def read_table(section: Section, wanted: Request, mesh: Mesh | None = None) -> Columns:
    """The `wanted` columns of the section's `file`, as its `FILE_KEYS` describe it.

    Notes go to the section. Given the `mesh`, the file may also be a VTU file.
    """
    path, request = section.path("file"), _request(section, wanted)
    reader = None
    if mesh is not None and path.suffix.lower() in fields.MESH_SUFFIXES:
        reader = functools.partial(fields.read_mesh_columns, mesh=mesh)
    with section.blaming("file"):
        found = read_columns(path, request, reader)
    section.notes.extend(found.notes)
    return found


def _request(section: Section, wanted: Request) -> Request:
    numeric = [*wanted.names, *wanted.optional, *wanted.sparse]
    columns = {**wanted.columns, **_headings(section, [*numeric, *wanted.labels])}
    if any(name in columns for name in wanted.optional):  # then they are expected
        wanted = replace(wanted, names=[*wanted.names, *wanted.optional], optional=())
    return replace(
        wanted,
        columns=columns,
        decimal=section.choice("decimal", (".", ","), None),
        encoding=section.get("encoding", str, 'a name such as "cp1252"', None),
        sheet=section.get("sheet", str, "a sheet's name in quotes", None),
        missing=_missing(section),
        scale={**wanted.scale, **_scale(section, numeric)},
    )


def _vectors(names: Sequence[str]) -> dict[str, list[str]]:
    """The vectors that have components among `names`, with those."""
    found = {
        vector: [letter + axis for axis in "xyz" if letter + axis in names]
        for vector, letter in _VECTORS.items()
    }
    return {vector: parts for vector, parts in found.items() if parts}


def _headings(section: Section, names: Sequence[str]) -> dict[str, str | int]:
    vectors = _vectors(names)
    mapping = section.section("columns", {}).allow(*names, *vectors)
    columns: dict[str, str | int] = {}
    for key, value in mapping.entries.items():
        if key in vectors and isinstance(value, list):
            entries = mapping.items(key, "a heading for each axis")
            for axis, i in zip("xyz", entries.entries, strict=False):
                columns[_VECTORS[key] + axis] = entries.get(i, str | int, _HEADING)
        else:
            columns[key] = mapping.get(key, str | int, _HEADING)
    return columns


def _missing(section: Section) -> list[float | str]:
    form = "a number, or a word in quotes"
    if not isinstance(section.entries.get("missing", []), list):
        return [section.get("missing", int | float | str, f"a list, each entry {form}")]
    marks = section.items("missing", form, [])
    return [marks.get(i, int | float | str, form) for i in marks.entries]


def _scale(section: Section, names: Sequence[str]) -> dict[str, float]:
    vectors = _vectors(names)
    section.get("scale", dict, f"a factor by column, as in {{ {names[0]} = 0.01 }}", None)
    factors = section.section("scale", {}).allow(*names, *vectors)
    scale: dict[str, float] = {}
    for key in factors.entries:
        if (factor := factors.number(key)) == 0:
            raise factors.error(key, "is 0, which would erase the column. Give another factor.")
        for name in vectors.get(key, [key]):
            if name in scale:
                raise factors.error(key, f"scales the column {name} again. Give it one factor.")
            scale[name] = factor
    return scale
