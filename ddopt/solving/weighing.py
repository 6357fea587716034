"""Choose the weight ω with which the observations enter the distance, as ½ω Σ misfit².

By the discrepancy principle, ω is that at which the misfits' root mean square is one error. It is
found in the problem without the law, and then serves every law.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddopt.arrays import Floats
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.material import Material
from ddopt.discretization.observations import Observations
from ddopt.notes import Note, warning
from ddopt.program import Program
from ddopt.solving.run import STOP_EXCEPTIONS, Run
from ddopt.solving.solution import Solution

# How near the root mean square comes to its aim. Passes over rows settle less sharply.
_TOLERANCE, _TOLERANCE_OF_PASSES = 1e-3, 2e-2
# The factor between the weights that bracket the aim, and the most trials within the bracket.
_BRACKET_FACTOR, _MAX_TRIALS = 10.0, 12

# No observation gets stiffer than this many times the material, or the checks would lose digits.
_STIFFEST = 1e7
# At this many times the weight that would fit a lone reading, the misfit has stopped falling.
_SATURATED = 100.0

# If the misfit cannot reach 1, the part that ω can remove is taken to 1, or to this share of the
# rest, which adds 10%. Any nearer, and ω would grow without bound for no gain.
_OF_LEAST = 0.45


def weigh_observations(
    discretization: Discretization, solve: Callable[[Material], Solution], run: Run
) -> Discretization:
    """With the weighted observations in its material. `solve` is without the law."""
    if discretization.observations is None:
        return discretization
    unobserved = solve(discretization.material).attempt
    observations = discretization.observations.with_head_offsets(unobserved.state)
    unweighted = observations.misfit(discretization.equations)
    misfits = {0.0: observations.root_mean_square(unobserved.state)}  # by the weights tried

    def material_at(weight: float) -> Material:
        return replace(discretization.material, misfit=unweighted.times(weight) if weight else None)

    def misfit_at(weight: float) -> float:
        if weight not in misfits:
            run.check_clock()
            run.report_progress(f"weighing the observations: ω = {weight:.3g}")
            misfits[weight] = observations.root_mean_square(
                solve(material_at(weight)).attempt.state
            )
        return misfits[weight]

    tolerance = _TOLERANCE_OF_PASSES if discretization.material.depends_on_state else _TOLERANCE
    try:
        weight, notes = _choose(misfit_at, _stiffness(observations, unobserved.program), tolerance)
    except STOP_EXCEPTIONS as stop:
        run.record_stop(stop)
        weight, notes = min(misfits, key=lambda tried: abs(misfits[tried] - 1)), []
    observations = replace(
        observations,
        weight=weight,
        misfit_without_law=misfits[weight],
        data_distance=unobserved.objective / unobserved.measures.energy,
    )
    return replace(
        discretization,
        material=material_at(weight),
        observations=observations,
        notes=(*discretization.notes, *notes),
    )


def _choose(
    misfit: Callable[[float], float], stiffness: Floats, tolerance: float
) -> tuple[float, list[Note]]:
    """The weight, and the notes on it. `misfit` gives the root mean square, which falls with ω."""
    at_zero = misfit(0.0)
    if at_zero <= 1:
        text = "The observations are met within their errors at ω = 0, and change nothing."
        return 0.0, [Note("observations_met", text)]
    largest = float(min(_SATURATED * at_zero / stiffness.min(), _STIFFEST / stiffness.max()))
    high = min(float(at_zero / np.median(stiffness)), largest)
    while misfit(high) > 1 and high < largest:
        high = min(_BRACKET_FACTOR * high, largest)
    if misfit(high) <= 1:
        return _search(misfit, aim=1.0, high=high, tolerance=tolerance), []
    least = misfit(high)

    def avoidable(weight: float) -> float:
        return math.sqrt(max(misfit(weight) ** 2 - least**2, 0.0))

    aim, notes = min(_OF_LEAST * least, 1.0), [_unreachable(least, len(stiffness))]
    if avoidable(0.0) <= aim:
        return 0.0, notes
    return _search(avoidable, aim=aim, high=high, tolerance=tolerance), notes


def _stiffness(observations: Observations, program: Program) -> Floats:
    """By merged reading, roughly: its curvature at ω = 1, over that of the material there."""
    metric, weights, found = program.metric, program.equations.weights, []
    diagonals = np.einsum("pii->pi", metric.form.matrix())
    for component in observations.components:
        if component.name == "head":
            around = abs(component.means) @ program.factors.darcy_matrix.diagonal()
            found.append(component.precision / around)
        else:
            material = weights * diagonals[:, component.index]
            found.append(component.precision * (component.means**2 @ (1 / material)))
    return np.concatenate(found)


def _search(
    misfit: Callable[[float], float], *, aim: float, high: float, tolerance: float
) -> float:
    """The weight, at most `high`, whose misfit is nearest the aim.

    It is the root of log(misfit/aim) as a function of log ω, by the Illinois form of regula falsi.
    """

    def excess(weight: float) -> float:
        return math.log(max(misfit(weight) / aim, np.finfo(float).tiny))

    for _ in range(_MAX_TRIALS):
        low = high / _BRACKET_FACTOR
        if excess(low) > 0:
            break
        high = low
    else:
        return high
    tried, at_low, at_high, moved = [low, high], excess(low), excess(high), ""
    while len(tried) < _MAX_TRIALS and min(abs(excess(weight)) for weight in tried) > tolerance:
        weight = low * (high / low) ** (at_low / (at_low - at_high))
        tried.append(weight)
        # If one end moves twice running, the other's value is halved, or it would never move.
        if excess(weight) > 0:
            at_high = at_high / 2 if moved == "low" else at_high
            low, at_low, moved = weight, excess(weight), "low"
        else:
            at_low = at_low / 2 if moved == "high" else at_low
            high, at_high, moved = weight, excess(weight), "high"
    return min(tried, key=lambda weight: abs(excess(weight)))


def _unreachable(least: float, count: int) -> Note:
    """The root mean square of so many honest misfits is itself uncertain by 1/√(2·count)."""
    fact = f"observations cannot be fitted nearer than {least:.3g} errors in the root mean square"
    if least <= 1 + 2 / math.sqrt(2 * count):
        return Note("misfit_by_chance", f"The {fact}, which chance explains.")
    return warning(
        "observations_unreachable",
        f"the {fact}, whatever their weight. So their errors are understated, or the"
        " case is wrong: check the boundary conditions, the sources, and the units and signs.",
    )
