"""Read the files that a case names, and the coefficients that vary in space.

Wherever a case names a table of numbers, the same `FILE_KEYS` describe it, and `read_table` reads
it. Its rows belong either to the mesh's cells in their order, or to scattered places.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.discretization.scattered import GAP_SHARE, rows_by_cell
from ddopt.io.case.section import Section
from ddopt.io.fields import MESH_SUFFIXES, read_mesh_columns
from ddopt.io.tables.headings import Request
from ddopt.io.tables.read import read_columns
from ddopt.io.tables.rows import Columns
from ddopt.mesh.locate import place_text
from ddopt.mesh.mesh import Mesh
from ddopt.notes import warning
from ddopt.problem.coefficient import INTERPOLATIONS, Scattered

FILE_KEYS = ("file", "columns", "decimal", "encoding", "sheet", "missing", "scale")

# In `columns` and `scale`, a vector's name stands for the columns that begin with its letter.
_VECTOR_LETTERS = {"gradient": "e", "flux": "s"}

_HEADING_FORM = "a heading in quotes, or a number from 1"


# Rounding can move a centre out of a thin cell, so not every row need lie in its own cell.
_AGREEING_SHARE = 0.9


def coefficient(section: Section, key: str, mesh: Mesh, default: Any = ...) -> Any:
    """The coefficient at `key`: a number, an expression, { file, column }, or a matrix of those."""
    value = section.entries.get(key)
    if isinstance(value, list):
        entries = section.items(key, "a matrix")
        return [coefficient(entries, i, mesh) for i in entries.entries]
    if not isinstance(value, dict):
        return section.scalar(key, default)
    source = section.section(key).allow(*FILE_KEYS, "column", "interpolation")
    column = source.get("column", str | int, _HEADING_FORM)
    # The column is read under the name `key`. Its `scale` may be a number, or go by its heading.
    scale = source.entries.get("scale", {})
    if not isinstance(scale, dict):
        scale = {key: source.number("scale")}
    scale = {key if name == column else name: factor for name, factor in scale.items()}
    source = replace(source, entries={**source.entries, "scale": scale})

    axes, cells = list("xyz"[: mesh.dim]), np.arange(len(mesh.cells))
    # The user asks for scattered rows by naming an interpolation or a column of coordinates.
    by_place = "interpolation" in source or any(
        name in axes for name in (*scale, *source.section("columns", {}).entries)
    )
    wanted = Request([key, *axes]) if by_place else Request([key], axes)
    found = read_table(source, replace(wanted, columns={key: column}), mesh)
    if "x" in found.values and (by_place or not _in_cell_order(source, found, mesh)):
        return scattered_rows(source, found, values=found.values[key], mesh=mesh)
    return values_by_cell(source, found, values=found.values[key], mesh=mesh, choices=[cells])


def scattered_rows(section: Section, found: Columns, values: Floats, mesh: Mesh) -> Scattered:
    """The values at the places of their rows."""
    method = section.choice("interpolation", INTERPOLATIONS, "nearest")
    name = section.path("file").name
    return Scattered(_places(found, mesh), values, interpolation=method, name=name)


def values_by_cell(
    section: Section, found: Columns, values: Floats, mesh: Mesh, choices: Sequence[Ints]
) -> Floats:
    """The values of a file that has a row for each cell. `choices` are the sets of cells to try.

    A row that was left out as missing takes the nearest cell's, so the others keep their place.
    """
    kept = _kept(found)
    fitting = (_row_geometry(mesh, cells, len(kept)) for cells in choices)
    geometry = next(filter(None, fitting), None)
    if geometry is None:
        count = len(mesh.cells) if mesh.parents is None else mesh.parents.max() + 1
        raise section.error(
            "file",
            f"{section.path('file')}: has {len(kept)} rows, but the mesh has {count} cells. Give a"
            " row for each cell in the mesh's order. For scattered points give the columns"
            f" {', '.join('xyz'[: mesh.dim])}, or name them:"
            ' columns = { x = "Easting", y = "Northing" }.',
        )
    if kept.all():
        return values
    centres, volumes = geometry
    filled = np.empty((len(kept), *values.shape[1:]))
    filled[kept], filled[~kept] = values, Scattered(centres[kept], values).at(centres[~kept])
    share = volumes[~kept].sum() / volumes.sum()
    file = section.path("file").name
    text = (
        f"{file}: the cells whose row is missing, {share:.1%} of the mesh, take that of the nearest"
        f" cell. The first lies at {place_text(centres[kept.argmin()])}."
    )
    section.notes.append(warning("cells_without_row", text, file) if share >= GAP_SHARE else text)
    return filled


def _in_cell_order(section: Section, found: Columns, mesh: Mesh) -> bool:
    """Whether a coefficient's file has a row for each cell. If so, its coordinates should agree."""
    kept = _kept(found)
    geometry = _row_geometry(mesh, np.arange(len(mesh.cells)), len(kept))
    if geometry is None or section.path("file").suffix.lower() in MESH_SUFFIXES:
        return False
    cells, rows = rows_by_cell(mesh, _places(found, mesh)).nonzero()
    if mesh.parents is not None and len(kept) != len(mesh.cells):
        cells = mesh.parents[cells]
    agreeing = np.unique(rows[cells == np.flatnonzero(kept)[rows]])
    if len(agreeing) < _AGREEING_SHARE * kept.sum():
        section.notes.append(
            warning(
                "coordinates_ignored",
                f"{section.path('file').name}: has a row for each cell and was read in the"
                " mesh's order, but its coordinates lie elsewhere. To place the rows by them, add"
                f' interpolation = "nearest" to {section.place}.',
                subject=section.path("file").name,
            )
        )
    return True


def _row_geometry(mesh: Mesh, cells: Ints, count: int) -> tuple[Floats, Floats] | None:
    """The centre and the volume that belong to each of `count` rows.

    The rows are those of `cells`, or of the mesh file's cells that these were split from. If
    `count` fits neither, the result is None.
    """
    rows = np.arange(len(cells))
    if count != len(cells) and mesh.parents is not None:
        rows = np.unique(mesh.parents[cells], return_inverse=True)[1]
    if count != rows.max(initial=-1) + 1:
        return None
    volumes = np.bincount(rows, mesh.volumes[cells])
    moments = mesh.centroids[cells].T * mesh.volumes[cells]
    centres = np.column_stack([np.bincount(rows, moment) / volumes for moment in moments])
    return centres, volumes.astype(float)


def _kept(found: Columns) -> Bools:
    assert found.kept is not None
    return found.kept


def _places(found: Columns, mesh: Mesh) -> Floats:
    return np.column_stack([found.values[axis] for axis in "xyz"[: mesh.dim]])


def read_table(section: Section, wanted: Request, mesh: Mesh | None = None) -> Columns:
    """The `wanted` columns of the section's `file`, as its `FILE_KEYS` describe it.

    Notes go to the section. Given the `mesh`, the file may also be a VTU file.
    """
    path, request = section.path("file"), _request(section, wanted)
    reader = None
    if mesh is not None and path.suffix.lower() in MESH_SUFFIXES:
        reader = functools.partial(read_mesh_columns, mesh=mesh)
    with section.blaming("file"):
        found = read_columns(path, request, reader)
    section.notes.extend(found.notes)
    return found


def _request(section: Section, wanted: Request) -> Request:
    """The caller's request, completed by what the section's `FILE_KEYS` say of the file."""
    numeric = [*wanted.names, *wanted.optional, *wanted.sparse]
    columns = {**wanted.columns, **_column_headings(section, [*numeric, *wanted.labels])}
    if any(name in columns for name in wanted.optional):  # then they are expected
        wanted = replace(wanted, names=[*wanted.names, *wanted.optional], optional=())
    return replace(
        wanted,
        columns=columns,
        decimal=section.choice("decimal", (".", ","), None),
        encoding=section.get("encoding", str, 'a name such as "cp1252"', default=None),
        sheet=section.get("sheet", str, "a sheet's name in quotes", default=None),
        missing=_missing_marks(section),
        scale={**wanted.scale, **_scale_factors(section, numeric)},
    )


def _column_headings(section: Section, names: Sequence[str]) -> dict[str, str | int]:
    """The key `columns`: a wanted name -> its heading in the file, or its number."""
    vectors = _vector_components(names)
    mapping = section.section("columns", {}).allow(*names, *vectors)
    columns: dict[str, str | int] = {}
    for key, value in mapping.entries.items():
        if key in vectors and isinstance(value, list):
            entries = mapping.items(key, "a heading for each axis")
            for axis, i in zip("xyz", entries.entries, strict=False):
                columns[_VECTOR_LETTERS[key] + axis] = entries.get(i, str | int, _HEADING_FORM)
        else:
            columns[key] = mapping.get(key, str | int, _HEADING_FORM)
    return columns


def _missing_marks(section: Section) -> list[float | str]:
    """The key `missing`: one mark for no reading, or a list of them."""
    form = "a number, or a word in quotes"
    if not isinstance(section.entries.get("missing", []), list):
        return [section.get("missing", int | float | str, f"a list, each entry {form}")]
    marks = section.items("missing", form, [])
    return [marks.get(i, int | float | str, form) for i in marks.entries]


def _scale_factors(section: Section, names: Sequence[str]) -> dict[str, float]:
    """The key `scale`: a wanted name -> its factor. A vector's goes to each component."""
    vectors = _vector_components(names)
    section.get("scale", dict, f"a factor by column, as in {{ {names[0]} = 0.01 }}", default=None)
    factors = section.section("scale", {}).allow(*names, *vectors)
    scale: dict[str, float] = {}
    for key in factors.entries:
        factor = factors.number(key)
        if factor == 0:
            raise factors.error(key, "is 0, which would erase the column. Give another factor.")
        for name in vectors.get(key, [key]):
            if name in scale:
                raise factors.error(key, f"scales the column {name} again. Give it one factor.")
            scale[name] = factor
    return scale


def _vector_components(names: Sequence[str]) -> dict[str, list[str]]:
    """Vector's name -> those of its components that are among `names`, such as ex and ey."""
    found = {
        vector: [letter + axis for axis in "xyz" if letter + axis in names]
        for vector, letter in _VECTOR_LETTERS.items()
    }
    return {vector: parts for vector, parts in found.items() if parts}
