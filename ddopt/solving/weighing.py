"""Choose the weight ω of the observations: once, in the problem without the law."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddopt.arrays import Floats
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.material import Material
from ddopt.discretization.observations import Observations, misfit_of
from ddopt.notes import Note, warning
from ddopt.program import Program
from ddopt.solving.first import first_attempt
from ddopt.solving.journal import Journal, StoppedError

# How near the root mean square comes to its aim. Passes over rows settle less sharply.
_TOLERANCE, _TOLERANCE_OF_PASSES = 1e-3, 2e-2
_STEP, _MAX_TRIALS = 10.0, 12

# No observation gets stiffer than this many times the material, or the checks would lose digits.
_STIFFEST = 1e7
# At this many times the weight that would fit a lone reading, the misfit has stopped falling.
_SATURATED = 100.0

# If the misfit cannot reach 1, the part that ω can remove is taken to 1, or to this share of the
# rest, which adds 10%. Any nearer, and ω would grow without bound for no gain.
_OF_LEAST = 0.45


def weigh_observations(discretization: Discretization, journal: Journal) -> Discretization:
    """With the ω at which the misfits' root mean square is one error. It holds for every law."""
    equations, placed = discretization.equations, discretization.observations
    if placed is None:
        return discretization
    alone = first_attempt(equations, discretization.material, journal)
    observations = replace(
        placed, series=tuple(s.with_relief_of(alone.state) for s in placed.series)
    )
    unweighted, factors = misfit_of(observations, equations), alone.program.factors
    misfits = {0.0: observations.root_mean_square(alone.state)}

    def material(weight: float) -> Material:
        added = unweighted.times(weight) if weight else None
        return replace(discretization.material, misfit=added)

    def misfit(weight: float) -> float:
        if weight not in misfits:
            journal.check_clock()
            journal.tell(f"weighing the observations: ω = {weight:.3g}")
            state = first_attempt(equations, material(weight), journal, factors=factors).state
            misfits[weight] = observations.root_mean_square(state)
        return misfits[weight]

    tolerance = _TOLERANCE_OF_PASSES if discretization.material.depends_on_state else _TOLERANCE
    try:
        weight, notes = _choose(misfit, _stiffness(observations, alone.program), tolerance)
    except (StoppedError, KeyboardInterrupt) as stop:
        journal.note_stop(stop)
        weight, notes = min(misfits, key=lambda tried: abs(misfits[tried] - 1)), []
    away = alone.objective / alone.measures.energy
    return replace(
        discretization,
        material=material(weight),
        observations=replace(observations, weight=weight, reached=misfits[weight], away=away),
        notes=(*discretization.notes, *notes),
    )


def _choose(
    misfit: Callable[[float], float], stiffness: Floats, tolerance: float
) -> tuple[float, list[Note]]:
    """The weight, and the notes on it."""
    if (at_zero := misfit(0.0)) <= 1:
        return 0.0, [
            Note(
                "observations_met",
                "The observations are met within their errors at ω = 0, and change nothing.",
            )
        ]
    top = float(min(_SATURATED * at_zero / stiffness.min(), _STIFFEST / stiffness.max()))
    high = min(float(at_zero / np.median(stiffness)), top)
    while misfit(high) > 1 and high < top:
        high = min(_STEP * high, top)
    if misfit(high) <= 1:
        return _search(misfit, 1.0, high, tolerance), []
    least = misfit(high)

    def avoidable(weight: float) -> float:
        return math.sqrt(max(misfit(weight) ** 2 - least**2, 0.0))

    aim = min(_OF_LEAST * least, 1.0)
    weight = 0.0 if avoidable(0.0) <= aim else _search(avoidable, aim, high, tolerance)
    return weight, [_unreachable(least, len(stiffness))]


def _stiffness(observations: Observations, program: Program) -> Floats:
    """By merged reading, roughly: its curvature at ω = 1, over that of the material there."""
    metric, weights, found = program.metric, program.equations.weights, []
    diagonals = np.einsum("pii->pi", metric.form.matrix())
    for series in observations.series:
        if series.component == "head":
            around = abs(series.means) @ program.factors.darcy_matrix.diagonal()
            found.append(series.precision / around)
        else:
            material = weights * diagonals[:, series.index]
            found.append(series.precision * (series.means**2 @ (1 / material)))
    return np.concatenate(found)


def _search(misfit: Callable[[float], float], aim: float, high: float, tolerance: float) -> float:
    """The weight, at most `high`, whose misfit is nearest the aim: regula falsi on logarithms."""

    def excess(weight: float) -> float:
        return math.log(max(misfit(weight) / aim, np.finfo(float).tiny))

    for _ in range(_MAX_TRIALS):
        if excess(low := high / _STEP) > 0:
            break
        high = low
    else:
        return high
    tried, ends, last = [low, high], [[low, excess(low)], [high, excess(high)]], -1
    while len(tried) < _MAX_TRIALS and min(abs(excess(weight)) for weight in tried) > tolerance:
        (low, above), (high, below) = ends
        tried.append(weight := low * (high / low) ** (above / (above - below)))
        side = int(excess(weight) <= 0)
        if side == last:  # the other end would never move
            ends[1 - side][1] /= 2
        ends[side], last = [weight, excess(weight)], side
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
