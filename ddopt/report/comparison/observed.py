"""The observations against the solutions, and the gaps between them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ddopt.mesh.locate import place_text
from ddopt.problem.observed import quantity_of
from ddopt.readings import Readings
from ddopt.report.content import Plot, Section, Table, number, percent
from ddopt.report.maps import against_computed, draw_misfits, map_plot
from ddopt.report.slices import Slice
from ddopt.result import Result
from ddopt.studies.compare import Comparison

_LISTED = 30


def against_observed(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    free, hard = comparison.unconstrained, comparison.hard
    if hard.gaps is None:
        return
    plots = []
    groups = itertools.groupby(hard.observed, lambda r: (r.name, quantity_of(r.component)))
    for (name, quantity), group in groups:
        observed = list(group)
        draw = partial(against_computed, observed=observed, quantity=quantity)
        where = partial(draw_misfits, observed=observed, gaps=hard.gaps)
        plots += [
            Plot(f"observed-{quantity}", f"{name}: observed and computed {quantity}", draw),
            map_plot(f"misfit-{quantity}", f"{name}: misfits of the {quantity}; gaps", cut, where),
        ]
    rows = [
        [
            own.name,
            own.component,
            f"{len(own.rows):,}",
            *(number(float(np.median(values))) for values in (own.error, own.radius)),
            *(f"{misfit:.2f}" for misfit in (other.root_mean_square, own.root_mean_square)),
        ]
        for own, other in zip(hard.observed, free.observed, strict=True)
    ]
    headings = ["observations", "of", "rows", "error", "radius", "misfit without the law", "hard"]
    yield Section(
        "The observations",
        list(_sentences(hard, cut)),
        tables=[Table(headings, rows)],
        plots=plots,
        folded=[("The largest misfits", _largest(hard.observed))],
    )


def _sentences(hard: Result, cut: Slice) -> Iterator[str]:
    yield (
        "A misfit is computed minus observed, in units of the reading's error. The table has its"
        " root mean square, with the median error and radius, and the figures show the hard"
        f" solution. In every formulation the observations have the weight ω ="
        f" {number(hard.observed_weight)}, and are part of the squared distance."
    )
    share = hard.unobserved_share
    gaps = (
        f"The dark grey gaps, {percent(share)} of the domain, are far from any observation. There"
        " the solution rests on the material's data, and can be far from the truth."
        if share
        else "No cell is far from an observation."
    )
    yield gaps + " The maps show the readings of all depths on one slice." * bool(cut.caption)


def _largest(observed: Sequence[Readings]) -> Table:
    found = [
        (readings, i, misfits[i])
        for readings in observed
        for misfits in [readings.misfit]
        for i in np.argsort(-np.abs(misfits))[:_LISTED]
    ]
    rows = [
        [
            readings.name,
            readings.component,
            f"{readings.rows[i] + 1}",
            place_text(readings.places[i]),
            number(readings.value[i], 7),
            number(readings.computed[i], 7),
            f"{misfit:+.2f}",
        ]
        for readings, i, misfit in sorted(found, key=lambda entry: -abs(entry[2]))[:_LISTED]
    ]
    return Table(["observations", "of", "row", "place", "observed", "computed", "misfit"], rows)
