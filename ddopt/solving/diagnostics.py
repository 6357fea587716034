"""Warnings about a point that passes its checks, and yet may not be what the user is after.

The checks show that a point solves its program. The functions here ask whether that program stood
for the user's question: whether measured rows support the state, whether a law's parameters suit
the flow, and whether a step in time suits the mesh. `misfits.py` does the same for observations.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddopt.algebra.factors import Factors
from ddopt.arrays import Bools
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.material import Material
from ddopt.fitting.surface import Surface
from ddopt.formulations.smoothed import Smoothed
from ddopt.mesh.locate import place_text
from ddopt.notes import Note, warning
from ddopt.result import Result
from ddopt.solving.passes import SETTLED, data_change, relative_difference
from ddopt.solving.solution import Attempt, Solution
from ddopt.solving.unconstrained import solve_linear

# The limits below are set by examples/benchmarks/accuracy.py: every answer there that is 10%
# wrong passes one of them, and few that are within 3% do.
_FITS_DIFFER = 0.055
_UNCERTAIN = 0.035
# Noise in the gradients blurs a curved law. From this much on, that alone can cost 10%.
_BLURRED = 0.3
# Rows on one graph, 5% outliers among them, have at most 15% dropped or seemingly on a branch.
_NO_GRAPH = 0.17

# From this share of the domain or of the state's squared norm on, states outside the sampled range
# get a warning. The second finds a well, which is small and yet decides the flow.
_OUTSIDE = 0.01

# So does a distance to the nearest measured rows of this share of the state's norm.
_FAR = 0.25

# A head that overshoots by this share of the range of the heads gets a warning.
_OVERSHOOT = 0.03

# How many outliers a note names.
_ROWS_NAMED = 5


def with_support_by_rows(result: Result, material: Material, solution: Solution) -> Result:
    """The result with the figures of how well measured rows support it, and their warnings."""
    attempt, surfaces = solution.attempt, material.surfaces
    notes = [note for name, surface in surfaces.items() for note in _about_surface(name, surface)]
    settled, uncertainty, fit_difference = False, None, None
    if math.isfinite(attempt.objective):
        material = material.with_fixed_data(attempt.program.distance)
        change = data_change(material, attempt.measures, material.near(attempt.state))
        settled = change <= SETTLED
        if surfaces:
            uncertainty = _uncertainty(material, attempt)
        if solution.smoothed_state is not None:
            fit_difference = relative_difference(attempt.measures, solution.smoothed_state)
        if solution.status == "solved" and surfaces:
            notes += _about_passes(change, uncertainty or 0.0)
        if solution.status == "solved" and fit_difference and fit_difference >= _FITS_DIFFER:
            notes += _about_fit_difference(material, fit_difference)
    outside = material.outside(attempt.state)
    notes += _about_range(attempt, outside, material.is_nearest_point)
    return replace(
        result,
        surfaces={
            name: {"rows": surface.rows, "noise": surface.noise, "outliers": len(surface.outliers)}
            for name, surface in surfaces.items()
        },
        outlier_rows={name: surface.outliers for name, surface in surfaces.items()},
        settled=settled,
        uncertainty=uncertainty,
        fit_difference=fit_difference,
        outside_data_share=float(np.average(outside, weights=result.weights)),
        notes=(*result.notes, *notes),
    )


def about_law(attempt: Attempt) -> Iterator[Note]:
    """Notes on a law that does not act as its parameters suggest."""
    law, density = attempt.law, attempt.measures.density
    if isinstance(law, Smoothed) and law.R and law.epsilon > density:
        yield (
            warning(
                "smoothing_too_wide",
                f"ε = {law.epsilon:g} exceeds the typical |e·s| of {density:.2g}, so the"
                " penalty pushes on admissible states too. Choose ε well below that.",
            )
        )
    count = attempt.program.equations.flat_points().sum() if law.ceiling < 0 else 0
    if count:
        yield Note(
            "law_not_imposed",
            f"At {count} point(s) the fixed heads make e = 0, so the law is not imposed there.",
        )


def about_overshoot(step: Discretization, factors: Factors) -> tuple[Note, ...]:
    """A warning for a step so short that a sudden change of a fixed head overshoots on the mesh.

    By the maximum principle, Darcy flow answers a change of the fixed heads with changes between 0
    and that one. The warning is for a discrete answer that lies beyond that range.
    """
    if step.terms.storage is None:
        return ()
    previous, heads = step.terms.storage.previous.above(step.datum), step.equations.heads
    change = np.where(step.boundary.fixed, heads - previous, 0.0)
    span = np.ptp(np.concatenate([previous, heads[step.boundary.fixed]]))
    # A change that is rounding of the heads overshoots too, and does not matter.
    if np.abs(change).max() <= _OVERSHOOT * span + 1e-12 * abs(step.datum):
        return ()
    answer = factors.solve_darcy(-(factors.darcy_matrix @ change))
    beyond = np.abs(answer - np.clip(answer, min(change.min(), 0), max(change.max(), 0)))
    if beyond.max() <= _OVERSHOOT * span:
        return ()
    return (
        warning(
            "step_too_short",
            "a fixed head changes in a step that is too short for the cells beside it, so the"
            f" head at {place_text(step.space.coordinates[beyond.argmax()])} moves the wrong way,"
            f" by {beyond.max():.2g}. Take longer steps, or smaller cells there.",
        ),
    )


def _uncertainty(material: Material, attempt: Attempt) -> float | None:
    """How far one pass without the law moves, when each surface is fitted to half of its rows."""
    program = attempt.program

    def solved_for(data: Material) -> Attempt:
        near = data.near(attempt.state)
        # With the same Q, the factors that exist already serve.
        distance = replace(program.distance, centre_e=near.centre_e, centre_s=near.centre_s)
        return solve_linear(replace(program, distance=distance))

    whole = solved_for(material)
    moves = [
        relative_difference(whole.measures, solved_for(half).state)
        for half in material.alternatives()
    ]
    return math.sqrt(np.mean(np.square(moves))) if moves else None


def _fits_no_graph(surface: Surface) -> bool:
    return surface.branching + len(surface.outliers) / surface.rows >= _NO_GRAPH


def _about_surface(name: str, surface: Surface) -> Iterator[Note]:
    count = len(surface.outliers)
    if surface.regression is None:
        yield Note(
            "surface_fitted",
            f"{name}: the table shows no noise, so the surface passes through every row.",
            subject=name,
        )
        return
    first = ", ".join(str(row + 1) for row in surface.outliers[:_ROWS_NAMED])
    more = ", ..." if count > _ROWS_NAMED else ""
    dropped = f"{count:,} as outliers (row {first}{more})"
    yield (
        Note(
            "surface_fitted",
            f"{name}: the surface finds {surface.noise:.1%} noise in the {surface.rows:,} rows, and"
            f" drops {dropped if count else 'none'}.",
            subject=name,
        )
    )
    if _fits_no_graph(surface):
        yield (
            warning(
                "no_single_graph",
                f"{name}: no single graph fits the rows. They lie on several branches, or the"
                " flux falls as the gradient grows, or very many are outliers. Use the nearest rows"
                ' (fit = "nearest"), or give each material its own region.',
                subject=name,
            )
        )
    elif surface.noise >= _BLURRED:
        yield (
            warning(
                "rows_scatter",
                f"{name}: the rows scatter by {surface.noise:.0%} around the surface, so no graph"
                " fits them well, and a curved law comes out flattened. If that scatter is not"
                ' noise, use the nearest rows (fit = "nearest").',
                subject=name,
            )
        )


def _about_passes(change: float, uncertainty: float) -> Iterator[Note]:
    """For a surface: `change` is the `data_change` of one more pass."""
    if change > SETTLED:
        yield (
            warning(
                "passes_not_settled",
                "the passes over the surface did not settle: its tangents at the solution differ"
                f" by {change:.2%} from those that were solved for. Add rows where the law is"
                ' steep or flat, or use the nearest rows (fit = "nearest").',
            )
        )
    if uncertainty >= _UNCERTAIN:
        yield (
            warning(
                "too_few_rows",
                "the rows are too few for their noise or for the law's bends: surfaces through"
                f" half of them move the solution by {uncertainty:.0%}, and its error may be up to"
                " three times that. Add rows.",
            )
        )


def _about_fit_difference(material: Material, difference: float) -> Iterator[Note]:
    """For the nearest rows, whose solution is this far from that for a surface through them."""
    smoothed = material.smoothed_data().surfaces
    nearest = [surface for name, surface in smoothed.items() if name not in material.surfaces]
    if not all(map(_fits_no_graph, nearest)):  # else it is the surface that is wrong
        share = f"{difference:.0%}" if difference < 10 else "over ten times its size"
        yield (
            warning(
                "fits_differ",
                f"the solution for the nearest rows differs by {share} from that for a"
                " surface fitted to them. Where rows are noisy or sparse, the surface is nearer the"
                ' truth: set fit = "surface".',
            )
        )


def _about_range(attempt: Attempt, outside: Bools, nearest: bool) -> Iterator[Note]:
    """`outside` marks the points whose state lies beyond the measured rows.

    `nearest` says that the data are the nearest rows, and not a surface through them.
    """
    program, state, measures = attempt.program, attempt.state, attempt.measures
    energy = measures.weights * program.metric.energy_density(state.e, state.s)
    of_domain = measures.weights @ outside / measures.weights.sum()
    of_energy = energy @ outside / measures.energy
    to_rows = program.distance.of_material.squared(measures.weights, state)
    far = (max(to_rows, 0.0) / measures.energy) ** 0.5
    if max(of_domain, of_energy) >= _OUTSIDE:
        yield (
            warning(
                "outside_data",
                f"in {of_domain:.1%} of the domain, which holds {of_energy:.0%} of the flow's"
                " energy, the state lies outside the sampled range, so the data do not support"
                " the solution there. Measure over a wider range.",
            )
        )
    elif far >= _FAR:
        yield (
            warning(
                "sparse_data",
                f"the state lies {far:.0%} of its own norm away from the nearest rows, so the data"
                " are sparse where it matters. Add rows, or for a table set interpolate = true.",
            )
            if nearest
            else warning(
                "far_from_data",
                f"the state lies {far:.0%} of its own norm away from the data, so they"
                " conflict with the second law or with another constraint. Check their signs.",
            )
        )
