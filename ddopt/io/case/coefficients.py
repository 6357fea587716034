"""Read the files that a case names, and the coefficients that vary in space.

Wherever a case names a table of numbers, the same `FILE_KEYS` describe it, and `read_table` reads
it. Its rows belong either to the mesh's cells in their order, or to scattered places.
"""

from __future__ import annotations

import functools
import json
from collections.abc import Callable, Sequence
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
from ddopt.problem.observed import components_of

FILE_KEYS = (
    "file",
    "columns",
    "decimal",
    "encoding",
    "sheet",
    "missing",
    "not_missing",
    "scale",
    "read_lines",
    "skip_lines",
)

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
    source, column = column_source(
        section.section(key).allow(*FILE_KEYS, "column", "interpolation"), key
    )
    axes, cells = list("xyz"[: mesh.dim]), np.arange(len(mesh.cells))
    # The user asks for scattered rows by naming an interpolation or a column of coordinates.
    named = (*source.section("scale").entries, *source.section("columns", {}).entries)
    by_place = "interpolation" in source or any(name in axes for name in named)
    wanted = Request([key, *axes]) if by_place else Request([key], axes)
    found = read_table(source, replace(wanted, columns={key: column}), mesh)
    if "x" in found.values and (by_place or not _has_row_for_each_cell(source, found, mesh)):
        return scattered_rows(source, found, values=found.values[key], mesh=mesh)
    return values_by_cell(source, found, values=found.values[key], mesh=mesh, choices=[cells])


def column_source(source: Section, key: str) -> tuple[Section, str | int]:
    """A table { file, column } that is to be read under the name `key`, and its `column`.

    Its `scale` may be a number, or go by the column's heading. In the result it goes by `key`.
    """
    column = source.get("column", str | int, _HEADING_FORM)
    scale = source.entries.get("scale", {})
    if not isinstance(scale, dict):
        scale = {key: source.number("scale")}
    scale = {key if name == column else name: factor for name, factor in scale.items()}
    return replace(source, entries={**source.entries, "scale": scale}), column


def scattered_rows(section: Section, found: Columns, values: Floats, mesh: Mesh) -> Scattered:
    """The values at the places of their rows."""
    method = section.choice("interpolation", INTERPOLATIONS, "nearest")
    places = np.column_stack([found.values[axis] for axis in "xyz"[: mesh.dim]])
    name = section.path("file").name
    return Scattered(found.vouch_for(places), found.vouch_for(values), method, name=name)


def values_by_cell(
    section: Section, found: Columns, values: Floats, mesh: Mesh, choices: Sequence[Ints]
) -> Floats:
    """The values of a file that has a row for each cell. `choices` are the sets of cells to try.

    A row that was left out as missing takes the nearest cell's, so the others keep their place.
    """
    kept = _kept(found)
    fitting = (_row_of_cell(mesh, cells, len(kept)) for cells in choices)
    owners = next((rows for rows in fitting if rows is not None), None)
    if owners is None:
        count = len(mesh.cells) if mesh.parents is None else mesh.parents.max() + 1
        raise section.error(
            "file",
            f"{section.path('file')}: has {len(kept)} rows, but the mesh has {count} cells. Give a"
            " row for each cell in the mesh's order. For scattered points give the columns"
            f" {', '.join('xyz'[: mesh.dim])}, or name them:"
            ' columns = { x = "Easting", y = "Northing" }.',
        )
    _check_order(section, found, owners, mesh)
    values = found.vouch_for(values)
    if kept.all():
        return values
    centres, volumes = _row_geometry(mesh, owners)
    filled = np.empty((len(kept), *values.shape[1:]))
    filled[kept], filled[~kept] = values, Scattered(centres[kept], values).at(centres[~kept])
    share = volumes[~kept].sum() / volumes.sum()
    file = section.path("file").name
    text = (
        f"{file}: the cells whose row is missing, {share:.1%} of the mesh, take that of the nearest"
        f" cell. The first lies at {place_text(centres[kept.argmin()])}."
    )
    section.notes.append(warning("cells_without_row", text, file) if share >= GAP_SHARE else text)
    return found.vouch_for(filled)


def _has_row_for_each_cell(section: Section, found: Columns, mesh: Mesh) -> bool:
    if section.path("file").suffix.lower() in MESH_SUFFIXES:  # it has coordinates for another mesh
        return False
    return _row_of_cell(mesh, np.arange(len(mesh.cells)), len(_kept(found))) is not None


def _check_order(section: Section, found: Columns, owners: Ints, mesh: Mesh) -> None:
    """Warn if rows are read in the mesh's order, as `owners` has it, but have other coordinates.

    Those are the columns x, y[, z]. Failing them, they are any unread columns side by side that put
    the rows into the mesh one for each cell, as a raster's do under whatever headings.
    """
    axes, rows = list("xyz"[: mesh.dim]), np.flatnonzero(_kept(found))
    headed = "x" in found.values
    columns: dict[Any, Floats] = (
        {axis: found.values[axis] for axis in axes} if headed else found.unread
    )
    file, names = section.path("file").name, list(columns)
    for first in range(len(names) - mesh.dim + 1):
        chosen = names[first : first + mesh.dim]
        places = np.column_stack([columns[name] for name in chosen])
        cells, within = rows_by_cell(mesh, places).nonzero()
        in_place = len(np.unique(within[owners[cells] == rows[within]]))
        covered = min(len(np.unique(owners[cells])), len(np.unique(within)))
        enough = _AGREEING_SHARE * len(rows)
        if in_place >= enough:
            return
        if headed or covered >= enough:
            keys = ", ".join(f"{a} = {json.dumps(n)}" for a, n in zip(axes, chosen, strict=True))
            remedy = 'interpolation = "nearest"' if headed else f"columns = {{ {keys} }}"
            text = (
                f"{file}: has a row for each cell and was read in the mesh's order, but its"
                f" coordinates lie elsewhere. To place the rows by them, add {remedy} to"
                f" {section.place}."
            )
            section.notes.append(warning("coordinates_ignored", text, file))
            return


def _row_of_cell(mesh: Mesh, cells: Ints, count: int) -> Ints | None:
    """For each cell of the mesh, which of `count` rows is its own, or −1 if none is.

    The rows are those of `cells`, or of the mesh file's cells that these were split from. If
    `count` fits neither, the result is None.
    """
    owners = np.full(len(mesh.cells), -1)
    owners[cells] = np.arange(len(cells))
    if count != len(cells) and mesh.parents is not None:
        owners[cells] = np.unique(mesh.parents[cells], return_inverse=True)[1]
    return owners if count == owners.max() + 1 else None


def _row_geometry(mesh: Mesh, owners: Ints) -> tuple[Floats, Floats]:
    """The centre and the volume of each row's cells."""
    cells = np.flatnonzero(owners >= 0)
    volumes = np.bincount(owners[cells], mesh.volumes[cells])
    moments = mesh.centroids[cells].T * mesh.volumes[cells]
    centres = np.column_stack([np.bincount(owners[cells], moment) / volumes for moment in moments])
    return centres, volumes.astype(float)


def _kept(found: Columns) -> Bools:
    assert found.kept is not None
    return found.kept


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
        missing=_listed(section, "missing", _mark),
        not_missing=_listed(section, "not_missing", Section.number),
        read_lines=frozenset(_listed(section, "read_lines", Section.count)),
        skip_lines=frozenset(_listed(section, "skip_lines", Section.count)),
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
            for name, i in zip(components_of(key, 3), entries.entries, strict=False):
                columns[name] = entries.get(i, str | int, _HEADING_FORM)
        else:
            columns[key] = mapping.get(key, str | int, _HEADING_FORM)
    return columns


def _listed(section: Section, key: str, read: Callable[[Section, str], Any]) -> list[Any]:
    """What `read` makes of a key's one value, or of each in its list."""
    if not isinstance(section.entries.get(key, []), list):
        return [read(section, key)]
    entries = section.items(key, "a list", [])
    return [read(entries, i) for i in entries.entries]


def _mark(section: Section, key: str) -> Any:
    return section.get(key, int | float | str, "a number, or a word in quotes")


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
        vector: [name for name in components_of(vector, 3) if name in names]
        for vector in ("gradient", "flux")
    }
    return {vector: parts for vector, parts in found.items() if parts}
