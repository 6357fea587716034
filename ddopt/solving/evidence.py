"""How well measured rows support a solution: the figures of their fit, and its warnings."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ddopt.arrays import Ints
from ddopt.core.state import State
from ddopt.discretization.material import Material
from ddopt.fitting.surface import Surface
from ddopt.notes import Note, warning
from ddopt.solving.attempt import Attempt
from ddopt.solving.drivers.reassignment import SETTLED, difference, staleness
from ddopt.solving.steps.linear import solve_linear

# The limits below are set by examples/benchmarks/accuracy.py: every answer there that is 10%
# wrong passes one of them, and few that are within 3% do.
_FITS_DIFFER = 0.055
_UNCERTAIN = 0.035
# Noise in the gradients blurs a curved law. From this much on, that alone can cost 10%.
_BLURRED = 0.3
# Rows on one graph, 5% outliers among them, have at most 15% dropped or seemingly on a branch.
_NO_GRAPH = 0.17

_ROWS_NAMED = 5


@dataclass(frozen=True, eq=False)
class Evidence:
    """The members are those of a `Result`, and docs/results.md describes them."""

    surfaces: dict[str, dict[str, float]] = field(default_factory=dict)
    outlier_rows: dict[str, Ints] = field(default_factory=dict)
    settled: bool | None = None
    uncertainty: float | None = None
    fit_difference: float | None = None
    notes: tuple[Note, ...] = ()


def gather_evidence(material: Material, attempt: Attempt, guided: State | None) -> Evidence:
    """`guided` is the solution for the material's guide, if that was solved."""
    if not material.depends_on_state:
        return Evidence()
    surfaces = material.surfaces
    notes = [note for named in surfaces.items() for note in _about_surface(*named)]
    found = Evidence(
        surfaces={
            name: {"rows": surface.rows, "noise": surface.noise, "outliers": len(surface.outliers)}
            for name, surface in surfaces.items()
        },
        outlier_rows={name: surface.outliers for name, surface in surfaces.items()},
    )
    if not math.isfinite(attempt.objective):
        return replace(found, settled=False, notes=tuple(notes))

    material = material.with_fixed_data(attempt.program.distance)
    stale = staleness(material, attempt.measures, material.near(attempt.state))
    uncertainty = _uncertainty(material, attempt) if surfaces else None
    apart = None if guided is None else difference(attempt.measures, guided)
    if attempt.status == "solved":
        notes += _about_solution(stale if surfaces else 0.0, uncertainty or 0.0)
        if apart and apart >= _FITS_DIFFER:
            notes += _about_difference(material, apart)
    return replace(
        found,
        settled=stale <= SETTLED,
        uncertainty=uncertainty,
        fit_difference=apart,
        notes=tuple(notes),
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
    moves = [difference(whole.measures, solved_for(half).state) for half in material.alternatives()]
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
    dropped = f"{count:,} as outliers (row {first}{', ...' * (count > _ROWS_NAMED)})"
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


def _about_solution(stale: float, uncertainty: float) -> Iterator[Note]:
    if stale > SETTLED:
        yield (
            warning(
                "passes_not_settled",
                f"the passes over the surface did not settle: its tangents at the solution"
                f" differ by {stale:.2%} from those that were solved for. Add rows where the law is"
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


def _about_difference(material: Material, apart: float) -> Iterator[Note]:
    guides = material.smoothed_data().surfaces
    nearest = [surface for name, surface in guides.items() if name not in material.surfaces]
    if not all(map(_fits_no_graph, nearest)):  # else it is the surface that is wrong
        share = f"{apart:.0%}" if apart < 10 else "over ten times its size"
        yield (
            warning(
                "fits_differ",
                f"the solution for the nearest rows differs by {share} from that for a"
                " surface fitted to them. Where rows are noisy or sparse, the surface is nearer the"
                ' truth: set fit = "surface".',
            )
        )
