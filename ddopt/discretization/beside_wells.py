"""Heads that are read where a well makes them depend on the mesh."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ddopt.arrays import Floats, Sparse
from ddopt.discretization.observations import Observations
from ddopt.discretization.parts import Parts
from ddopt.notes import Note, warning
from ddopt.problem.problem import Problem

# A place is at a well if the well's nodes have this weight in its head: within half a cell or so.
_AT_WELL = 0.5


def about_heads_at_wells(
    problem: Problem, parts: Parts, observations: Observations | None
) -> Iterator[Note]:
    """A warning for the probes, and for each set of observed heads, at an unresolved well."""
    terms = parts.terms
    names = terms.wells.shares.names
    # In a vertical section a screen is a sheet, at which the head is finite.
    spiked = [
        row
        for row, name in enumerate(names)
        if terms.rates[name]
        and name not in terms.wells.resolved
        and len(problem.wells[name].at) > 1
    ]
    if not spiked:
        return
    shares = abs(terms.wells.shares.matrix[spiked]).multiply(~terms.boundary.fixed).tocsr()
    largest = abs(terms.wells.shares.matrix[spiked]).max(axis=1).toarray().ravel()

    def at_well(what: str, reader: str, well: int, others: int) -> Note:
        more = f" So do {others} more." if others else ""
        return warning(
            "head_at_well",
            f"{what} lies at the well '{names[spiked[well]]}', where the head depends on"
            f" the size of the cells.{more} Give the well a radius, and cells smaller than that;"
            " or read the head a few cells away.",
            subject=reader,
        )

    if found := _at_wells(parts.probes.matrix, shares, largest):
        row, well = found[0]
        name = parts.probes.names[row]
        yield at_well(f"the probe '{name}'", name, well, len(found) - 1)
    for series in observations.series if observations else ():
        if series.component == "head" and (found := _at_wells(series.at_rows, shares, largest)):
            (row, well), observed = found[0], series.observed
            what = f"the head in {observed.name}, {observed.where(series.rows[row])},"
            yield at_well(what, observed.name, well, len(found) - 1)


def _at_wells(readers: Sparse, shares: Sparse, largest: Floats) -> list[tuple[int, int]]:
    """Each row of `readers` that is at a well, with that well."""
    overlap = (abs(readers) @ shares.T).tocoo()
    near = overlap.data > _AT_WELL * largest[overlap.col]
    rows, first = np.unique(overlap.row[near], return_index=True)
    return list(zip(rows.tolist(), overlap.col[near][first].tolist(), strict=True))
