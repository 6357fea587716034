"""Warnings about a point that passes its checks, and yet may not be what the user is after.

The checks show that a point solves its program. The functions here ask whether that program stood
for the user's question: whether measured rows support the state, whether a law's parameters suit
the flow, whether the law holds between the material points, and whether a step in time suits the
mesh. `misfits.py` does the same for observations.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ddopt.algebra.factors import Factors
from ddopt.arrays import Bools, Floats, Ints, dot
from ddopt.core.state import State
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.material import Material
from ddopt.fitting.surface import Surface
from ddopt.formulations.smoothed import Smoothed
from ddopt.mesh.locate import place_text
from ddopt.notes import Note, warning
from ddopt.problem.data import Sample
from ddopt.result import Result
from ddopt.solving.passes import SETTLED, data_change
from ddopt.solving.solution import Attempt, Solution
from ddopt.solving.unconstrained import solve_linear

# The limits below were chosen with `examples/benchmarks/accuracy.py --warnings tuning`. Each holds
# for every region, on that region's own scale.
_FITS_DIFFER = 0.055
_UNCERTAIN = 0.035
# Noise in the gradients blurs a curved law. From this much on, that alone can cost 10%.
_BLURRED = 0.3
# Rows on one graph, 5% outliers among them, have at most 15% dropped or seemingly on a branch.
_NO_GRAPH = 0.17

# From this share of a region or of its state's squared norm on, states outside the data get a
# warning. The second finds a well, which is small and yet decides the flow.
_OUTSIDE = 0.01

# So does a distance to the nearest measured rows of this share of the state's norm.
_FAR = 0.25

# The water in a region is at rest if both its gradient and its flux are below this share of those
# of the whole mesh. A clay still has a gradient, and a gravel behind it has the clay's flux.
_AT_REST = 1e-4
# Gradients or fluxes with less than this share of a squared norm are rounding.
_ROUNDING = 1e-10

# A head that overshoots by this share of the range of the heads gets a warning.
_OVERSHOOT = 0.03

# A constraint gets a warning if this share of ∫(e·s)₊ without the law remains between the points,
_VIOLATION_REMAINS = 0.1
# unless that is below this share of ∫|e·s|, as it is where smooth data come to a stagnation point.
_NEGLIGIBLE_VIOLATION = 1e-6

# How many outliers a note names.
_ROWS_NAMED = 5


@dataclass(frozen=True, eq=False)
class _Part:
    """The solution at some material `points`: those of a region, or all."""

    attempt: Attempt
    points: Ints

    @staticmethod
    def whole(attempt: Attempt) -> _Part:
        return _Part(attempt, np.arange(len(attempt.state.e)))

    @property
    def weights(self) -> Floats:
        return self.attempt.measures.weights[self.points]

    @property
    def pairs(self) -> tuple[Floats, Floats]:
        """(e, s), by (point, axis)."""
        return self.attempt.state.e[self.points], self.attempt.state.s[self.points]

    def energies(self, e: Floats, s: Floats) -> Floats:
        """½wKe·e and ½wK⁻¹s·s, each by point."""
        metric = self.attempt.program.metric.at(self.points)
        return self.weights * [metric.energy_density(e, 0 * s), metric.energy_density(0 * e, s)]

    def difference(self, state: State, other: State) -> float:
        """√(½‖e − e′‖²/‖e‖² + ½‖s − s′‖²/‖s‖²), from which the size of K drops out."""
        e, s = state.e[self.points], state.s[self.points]
        sizes = self.energies(e, s).sum(axis=1)
        change = self.energies(e - other.e[self.points], s - other.s[self.points]).sum(axis=1)
        return math.sqrt(np.mean(change / np.maximum(sizes, _ROUNDING * sizes.sum())))

    def mean_squares(self) -> Floats:
        """Of |e| and of |s|."""
        return np.array([np.average(dot(x, x), weights=self.weights) for x in self.pairs])


def with_support_by_rows(result: Result, material: Material, solution: Solution) -> Result:
    """The result with the figures of how well measured rows support it, and their warnings."""
    attempt, surfaces = solution.attempt, material.surfaces
    samples = dict(zip(material.names, material.samples, strict=True))
    notes = [note for name, sample in samples.items() for note in _about_rows(name, sample)]
    settled, uncertainty, fit_difference = False, None, None
    outside = np.zeros(len(result.weights), bool)
    if math.isfinite(attempt.objective):
        material = material.with_fixed_data(attempt.program.distance)
        change = data_change(material, attempt.measures, material.near(attempt.state))
        settled, solved = change <= SETTLED, solution.status == "solved"
        flowing = _flowing_regions(material, attempt)
        if solved and surfaces and not settled:
            notes.append(_not_settled(change))
        if surfaces:
            uncertainty, by_region = _uncertainty(material, attempt, flowing)
            if solved:
                notes += _about_uncertainty(by_region)
        if solution.smoothed_state is not None:
            moves = [(attempt.state, solution.smoothed_state)]
            fit_difference, by_region = _differences(moves, attempt, flowing)
            if solved:
                notes += _about_fit_difference(material, by_region)
        for name, region in flowing.items():
            if samples[name].depends_on_state:
                outside[region.points] = samples[name].outside(*region.pairs, region.weights)
                notes += _about_range(name, region, outside[region.points], samples[name])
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
        yield warning(
            "smoothing_too_wide",
            f"ε = {law.epsilon:g} exceeds the typical |e·s| of {density:.2g}, so the"
            " penalty pushes on admissible states too. Choose ε well below that.",
        )
    count = attempt.program.equations.flat_points().sum() if law.ceiling < 0 else 0
    if count:
        yield Note(
            "law_not_imposed",
            f"At {count} point(s) the fixed heads make e = 0, so the law is not imposed there.",
        )


def about_law_between_points(
    result: Result, discretization: Discretization, without_law: State
) -> Iterator[Note]:
    """A warning for a constraint that, with k ≥ 1, clears the material points but not the cells."""
    if result.degree == 0 or result.formulation.ceiling > 0:
        return
    remaining = result.violation_between_points
    if remaining <= _NEGLIGIBLE_VIOLATION * (result.weights @ np.abs(result.power)):
        return
    before = discretization.violation_between_points(without_law)
    cells = result.violating_cells_between_points
    if cells and remaining >= _VIOLATION_REMAINS * before:
        yield warning(
            "violation_between_points",
            f"with degree {result.degree} the law is imposed at the material points only. Between"
            f" them, {cells:,} of {len(result.mesh.cells):,} cells break it, with ∫(e·s)₊ ="
            f" {remaining:.3g} against {before:.3g} without the law. With degree 0 it holds"
            " everywhere.",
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


def _flowing_regions(material: Material, attempt: Attempt) -> dict[str, _Part]:
    """By name, the regions whose water is not at rest. Rest needs no rows, and has no scale."""
    whole = _Part.whole(attempt)
    if whole.energies(*whole.pairs).sum() <= _ROUNDING * attempt.measures.energy:
        return {}
    least = _AT_REST**2 * whole.mean_squares()
    named = zip(material.names, material.points, strict=True)
    regions = {name: _Part(attempt, points) for name, points in named}
    return {name: part for name, part in regions.items() if (part.mean_squares() > least).any()}


def _differences(
    moves: list[tuple[State, State]], attempt: Attempt, regions: dict[str, _Part]
) -> tuple[float, dict[str, float]]:
    """The root mean square of the differences within these pairs: for the mesh, and by region."""
    if not regions:
        return 0.0, {}

    def within(part: _Part) -> float:
        return math.sqrt(np.mean([part.difference(*move) ** 2 for move in moves]))

    by_region = {name: within(region) for name, region in regions.items()}
    return within(_Part.whole(attempt)), by_region


def _uncertainty(
    material: Material, attempt: Attempt, regions: dict[str, _Part]
) -> tuple[float | None, dict[str, float]]:
    """How far one pass without the law moves, when each surface is fitted to half of its rows."""
    program = attempt.program

    def solved_for(data: Material) -> State:
        near = data.near(attempt.state)
        # With the same Q, the factors that exist already serve.
        distance = replace(program.distance, centre_e=near.centre_e, centre_s=near.centre_s)
        return solve_linear(replace(program, distance=distance)).state

    whole = solved_for(material)
    moves = [(whole, solved_for(half)) for half in material.alternatives()]
    return _differences(moves, attempt, regions) if moves else (None, {})


def _fits_no_graph(surface: Surface) -> bool:
    off_graph = surface.branching + len(surface.outliers) / surface.rows
    return surface.two_materials or off_graph >= _NO_GRAPH


def _about_rows(name: str, sample: Sample) -> Iterator[Note]:
    """What a surface through a region's rows shows of them, whichever fit the solution uses."""
    surface = sample.smoothed_data().surface
    if surface is None:
        return
    if sample.surface:
        yield _about_surface(name, surface)
        remedy = ' If one material does behave so, use the nearest rows (fit = "nearest").'
    else:
        remedy = " The nearest rows give one of the many solutions that they allow."
    if _fits_no_graph(surface):
        yield warning(
            "no_single_graph",
            f"{name}: no single graph fits the rows. They lie on several branches, as for two"
            " materials, or the flux falls as the gradient grows, or very many are outliers. Give"
            f" each material its own region and rows.{remedy}",
            subject=name,
        )
    elif surface.noise >= _BLURRED:
        yield warning(
            "rows_scatter",
            f"{name}: the rows scatter by {surface.noise:.0%} around a surface, so no graph fits"
            " them well, and a curved law comes out flattened. If that scatter is not noise, give"
            f" each material its own region and rows.{remedy}",
            subject=name,
        )


def _about_surface(name: str, surface: Surface) -> Note:
    count = len(surface.outliers)
    first = ", ".join(str(row + 1) for row in surface.outliers[:_ROWS_NAMED])
    more = ", ..." if count > _ROWS_NAMED else ""
    dropped = f"{count:,} as outliers (row {first}{more})" if count else "none"
    found = (
        f"the surface finds {surface.noise:.1%} noise in the {surface.rows:,} rows, and drops"
        f" {dropped}"
        if surface.regression
        else "the table shows no noise, so the surface passes through every row"
    )
    return Note("surface_fitted", f"{name}: {found}.", subject=name)


def _not_settled(change: float) -> Note:
    """For a surface: `change` is the `data_change` of one more pass."""
    return warning(
        "passes_not_settled",
        "the passes over the surface did not settle: its tangents at the solution differ"
        f" by {change:.2%} from those that were solved for. Add rows where the law is"
        ' steep or flat, or use the nearest rows (fit = "nearest").',
    )


def _about_uncertainty(by_region: dict[str, float]) -> Iterator[Note]:
    """A warning for the region in which the solution is least certain."""
    name = max(by_region, key=by_region.__getitem__, default="")
    if name and by_region[name] >= _UNCERTAIN:
        yield warning(
            "too_few_rows",
            f"{name}: the rows are too few for their noise or for the law's bends: surfaces"
            f" through half of them move the solution there by {by_region[name]:.0%}, and its"
            " error may be up to three times that. Add rows.",
            subject=name,
        )


def _about_fit_difference(material: Material, by_region: dict[str, float]) -> Iterator[Note]:
    """A warning for the region in which the nearest rows and a surface through them differ most."""
    # Rows that fit no graph have their own warning, and for them a surface is no remedy.
    nearest = [
        name
        for name, surface in material.smoothed_data().surfaces.items()
        if name in by_region and name not in material.surfaces and not _fits_no_graph(surface)
    ]
    name = max(nearest, key=by_region.__getitem__, default="")
    if name and by_region[name] >= _FITS_DIFFER:
        share = f"{by_region[name]:.0%}" if by_region[name] < 10 else "over ten times its size"
        yield warning(
            "fits_differ",
            f"{name}: the solution for the nearest rows differs by {share} from that for a"
            " surface fitted to them. Where rows are noisy or sparse, the surface is nearer the"
            ' truth: set fit = "surface".',
            subject=name,
        )


def _about_range(name: str, region: _Part, outside: Bools, sample: Sample) -> Iterator[Note]:
    """`outside` marks the region's points whose state the measured rows do not cover."""
    attempt, weights = region.attempt, region.weights
    energy = region.energies(*region.pairs).sum(axis=0)
    of_volume, of_energy = weights @ outside / weights.sum(), energy @ outside / energy.sum()
    to_rows = weights @ attempt.program.distance.of_material.local(attempt.state)[region.points]
    far = math.sqrt(max(to_rows, 0.0) / energy.sum())
    if max(of_volume, of_energy) >= _OUTSIDE:
        yield warning(
            "outside_data",
            f"{name}: in {of_volume:.1%} of the region, which holds {of_energy:.0%} of its flow's"
            " energy, the state lies outside the sampled range or in a hole among the rows, so the"
            " data do not support the solution there. Measure at the gradients that occur there,"
            f" {_span_of_sizes(region.pairs[0][outside])}.",
            subject=name,
        )
    elif far >= _FAR and sample.is_nearest_point:
        yield warning(
            "sparse_data",
            f"{name}: the state lies {far:.0%} of its own norm away from the nearest rows, so the"
            " data are sparse where it matters. Add rows, or for a table set interpolate = true.",
            subject=name,
        )
    elif far >= _FAR:
        yield warning(
            "far_from_data",
            f"{name}: the state lies {far:.0%} of its own norm away from the data, so they"
            " conflict with the second law or with another constraint. Check their signs.",
            subject=name,
        )


def _span_of_sizes(vectors: Floats) -> str:
    sizes = np.linalg.norm(vectors, axis=1)
    low, high = f"{sizes.min():.2g}", f"{sizes.max():.2g}"
    return f"of about {low}" if low == high else f"from {low} to {high}"
