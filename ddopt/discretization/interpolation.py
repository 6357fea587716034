"""The values of scattered rows in given cells, with notes on how well the rows fit them."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization import coverage, reference
from ddopt.discretization.averaging import cell_fits, rows_by_cell
from ddopt.errors import InputError
from ddopt.notes import Note, warning
from ddopt.problem.mesh import Mesh
from ddopt.problem.scattered import Scattered

# With less than this share of the rows in use, averaging would lower the noise by much.
_USED_SHARE = 0.5

# So many rows tell well enough which share of all lies in the cells.
_SAMPLE = 20_000


def field_values(
    rows: Scattered, mesh: Mesh, cells: Ints, degree: int
) -> tuple[Floats, list[Note]]:
    """A row for each material point of the mesh, zero outside `cells`; and notes."""
    notes = coverage_notes(rows, mesh, cells)
    rule, shape = reference.rule(mesh.dim, 2 * degree), rows.values.shape[1:]
    if rows.interpolation == "mean":
        columns = rows.values.reshape(len(rows.values), -1)
        found, own = cell_fits(mesh, cells, places=rows.places, values=columns, degree=degree)
        if not own.all():
            notes.append(
                Note(
                    "cells_borrow_rows",
                    f"{rows.name}: {np.sum(~own):,} of {len(cells):,} cells hold too few rows for a"
                    " mean, and borrow the nearest.",
                    subject=rows.name,
                )
            )
    else:
        notes += _unused(rows, mesh, cells, rule)
        found = rows.at(_points(mesh, cells, rule))
    values = np.zeros((len(mesh.cells), len(rule.weights), *shape))
    values[cells] = found.reshape(len(cells), len(rule.weights), *shape)
    return values.reshape(-1, *shape), notes


def coefficient_values(
    rows: Scattered, mesh: Mesh, cells: Ints, degree: int
) -> tuple[Floats | Scattered, list[Note]]:
    """The mean in each cell, or else the rows as a function for a rule of `degree`; and notes.

    The mean is constant in a cell, for a sloping fit could turn a positive coefficient negative.
    """
    if rows.interpolation == "mean":
        return field_values(rows, mesh, cells, 0)
    notes = coverage_notes(rows, mesh, cells)
    if _unused(rows, mesh, cells, reference.rule(mesh.dim, 0)):  # the quick test first
        notes += _unused(rows, mesh, cells, reference.rule(mesh.dim, degree))
    return rows, notes


def _points(mesh: Mesh, cells: Ints, rule: reference.Rule) -> Floats:
    return np.asarray(rule.barycentric @ mesh.nodes[mesh.cells[cells]]).reshape(-1, mesh.dim)


def coverage_notes(rows: Scattered, mesh: Mesh, cells: Ints | None = None) -> list[Note]:
    """That the rows were placed, and a warning if they miss the mesh or do not cover `cells`."""
    if rows.places.shape[1] != mesh.dim:
        raise InputError(
            f"{rows.name}: its places have {rows.places.shape[1]} coordinates, but the mesh is"
            f" {mesh.dim}D. Give {mesh.dim}."
        )
    count, method = len(rows.places), rows.interpolation
    notes = [
        Note(
            "rows_placed",
            f"{rows.name}: {count:,} rows were placed by their coordinates ({method}).",
            subject=rows.name,
        )
    ]
    doubt = coverage.stray_rows(mesh, rows.places)
    if not doubt and cells is not None and len(cells):
        doubt = coverage.gaps(mesh, cells, rows.places)
    return (
        [*notes, warning("rows_miss_mesh", f"{rows.name}: {doubt}", subject=rows.name)]
        if doubt
        else notes
    )


def _unused(rows: Scattered, mesh: Mesh, cells: Ints, rule: reference.Rule) -> list[Note]:
    """A warning, if the rule's points draw on few of the rows that lie in the cells."""
    try:
        used = len(np.unique(rows.stencil(_points(mesh, cells, rule))[0]))
    except InputError as error:
        raise InputError(f"{rows.name}: {error}") from None
    if used >= _USED_SHARE * len(rows.places):
        return []
    sample = np.random.default_rng(0).permutation(len(rows.places))[:_SAMPLE]
    held = rows_by_cell(mesh, rows.places[sample])[cells].sum(axis=0)
    inside = round(np.mean(held > 0) * len(rows.places))
    if used >= _USED_SHARE * inside:
        return []
    return [
        warning(
            "rows_unused",
            f"{rows.name}: most rows go unused: the cells hold about {inside:,}, and draw on"
            f' {used:,}. Set interpolation = "mean" to use them all, which averages their noise'
            " out.",
            subject=rows.name,
        )
    ]
