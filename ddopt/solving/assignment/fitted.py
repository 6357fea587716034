"""A law fitted to the measured rows. Its classical solution is only a start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddopt.algebra.factors import Factors
from ddopt.arrays import Floats
from ddopt.discretization.material import Sample
from ddopt.discretization.system import State, System, dot
from ddopt.problem.data import Points

_MAX_ROWS = 50_000  # a start needs no more
_BINS, _ROWS_A_BIN = 40, 200
_PASSES, _SETTLED = 40, 2e-3


@dataclass(frozen=True, eq=False)
class _SecantLaw:
    """s = −φ(|e|) K₀e, with |e|² = K₀e·e and φ interpolated between `magnitudes`."""

    conductivity: Floats
    magnitudes: Floats
    fluxes: Floats

    def factor(self, e: Floats) -> Floats:
        size = np.sqrt(dot(e @ self.conductivity, e))
        size = np.clip(size, self.magnitudes[0], self.magnitudes[-1])
        return np.asarray(np.interp(size, self.magnitudes, self.fluxes) / size)


def fitted_state(samples: Sequence[Sample], system: System) -> State:
    """Solve with secant conductivities, read off the last solution until they settle."""
    laws = [(sample.points, _fit(sample)) for sample in samples]
    factor, metric = np.ones(len(system.weights)), system.metric.copy()
    for count in range(_PASSES):
        for points, law in laws:
            metric[points] = factor[points, None, None] * law.conductivity
        linear = replace(system, metric=metric)
        state = Factors(linear).darcy_state(linear)
        ratio = np.ones_like(factor)
        for points, law in laws:
            ratio[points] = law.factor(state.e[points]) / factor[points]
        if np.average(np.log(ratio) ** 2, weights=system.weights) < _SETTLED**2:
            break
        factor *= ratio ** (0.7 if count else 1.0)  # undamped, a convex law makes it oscillate
    return state


def _fit(sample: Sample) -> _SecantLaw:
    data, metric = sample.data, sample.metric
    step = -(-len(data.gradient) // _MAX_ROWS)
    e, s = data.gradient[::step], data.flux[::step]
    if isinstance(data, Points):
        conductivity = _geometric_mean(e.T @ e, s.T @ s, metric)
        a, b = np.sqrt(dot(e @ conductivity, e)), np.sqrt(dot(s @ np.linalg.inv(conductivity), s))
        bins = min(_BINS, max(len(a) // _ROWS_A_BIN, min(len(a), 5)))
    else:
        conductivity = metric
        a, b = np.abs(e) * np.sqrt(metric[0, 0]), np.abs(s) / np.sqrt(metric[0, 0])
        bins = 5 * _BINS
    usable = (a > 0) & (b > 0)
    if not usable.any():
        return _SecantLaw(conductivity, np.ones(1), np.ones(1))
    a, b = np.sort(a[usable]), np.sort(b[usable])  # sorted apart, they make a rising curve
    groups = np.array_split(np.arange(len(a)), min(bins, len(a)))
    return _SecantLaw(conductivity, *(np.array([v[g].mean() for g in groups]) for v in (a, b)))


def _geometric_mean(of_e: Floats, of_s: Floats, otherwise: Floats) -> Floats:
    """The positive definite K with K⟨e e⟩K = ⟨s s⟩. Unlike a regression, it favours neither."""
    if any(np.linalg.cond(moment) > 1e12 for moment in (of_e, of_s)):
        return otherwise
    lower = np.linalg.cholesky(of_e)
    values, vectors = np.linalg.eigh(lower.T @ of_s @ lower)
    half = np.linalg.solve(lower.T, vectors)
    return np.asarray((half * np.sqrt(np.abs(values))) @ half.T)
