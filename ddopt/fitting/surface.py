"""A surface through measured rows, and the distance to it near a state.

The rows are turned into the coordinates (p, q) of `frame.py`, cleared of outliers, and fitted by a
graph q = F(p): a spline for a cloud, and a rising curve for a table.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.fitting.curve import fit_curve, in_order, is_exact, rising_curve
from ddopt.fitting.frame import (
    Frame,
    balanced_frame,
    convert_slope,
    limit_slope,
    nearest_on_plane,
    noise_frame,
)
from ddopt.fitting.regression import Regression, repeated_runs, robust_regression
from ddopt.fitting.screening import (
    Graph,
    branching_share,
    has_second_material,
    noise_share,
    noise_weights,
    subsample,
    suspected_outliers,
)
from ddopt.fitting.spline import fit_spline

# This many rows give K, the pilot fit and the statistics. Further rows are averaged around them.
_SAMPLE = 4096
# This many are kept to tell what was measured. A random sample has the same holes as all rows.
_PAIRS_KEPT = 20_000

# Fewer rows than this keep the balanced frame, in which a fit falls back on Darcy's law.
_MIN_ROWS_FOR_NOISE_FRAME = 20

# The steepest slope of a tangent. At 1 the linear problem has no solution. Noise tilts a
# regression that far by chance, while an exact table may well differ from K by 10,000 times.
_STEEPEST, _STEEPEST_EXACT = 0.98, 0.9998


@dataclass(frozen=True, eq=False)
class Surface:
    """The `graph` q = F(p), in the coordinates of `frame`.

    conductivity  the K of `balanced_frame`, under which gradients and fluxes weigh the same
    rows          how many rows it was given
    pairs         a sample of those that are no outliers, as (e, s); a table's have one component
    noise         the rows' scatter around it, as a share of each column's root mean square
    outliers      the numbers of the rows that were left out, from 0
    branching     the share of the rows that seem to lie on one of several branches
    two_materials whether the odd rows follow a material law of their own
    regression    what it was fitted to; None if it joins the rows of an exact table
    """

    frame: Frame
    graph: Graph
    conductivity: Floats
    rows: int
    pairs: Floats
    noise: float
    outliers: Ints
    branching: float = 0.0
    two_materials: bool = False
    regression: Regression | None = None

    def at(self, p: Floats) -> tuple[Floats, Floats]:
        """The surface's (e, s) at each p."""
        return self.frame.pairs(p, self.graph(p)[0])

    def tangent(
        self, e: Floats, s: Floats, metric: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """For each state, a point c = (e, s) on the tangent plane at its p, and Q by (2d, 2d).

        Near there, the squared distance of z = (e, s) from the surface is ½(z − c)·Q(z − c), in
        the norm of the conductivity `metric`, which defaults to the surface's own.
        """
        p, _ = self.frame.coordinates(e, s)
        q, slope = self.graph(p)
        balanced = Frame(self.conductivity)
        norm = balanced if metric is None else Frame(metric)
        # A slope of at most 1 is monotone, and so the plane is a graph in every frame.
        slope = convert_slope(limit_slope(slope, 1.0), source=self.frame, target=balanced)
        slope = limit_slope(slope, _STEEPEST if self.regression else _STEEPEST_EXACT)
        return nearest_on_plane(
            norm,
            state=np.hstack([e, s]),
            through=np.hstack(self.frame.pairs(p, q)),
            slope=convert_slope(slope, source=balanced, target=norm),
        )

    def halves(self) -> Iterator[Surface]:
        """Surfaces through random halves of the rows, which show how well the rows fix this one."""
        if self.regression:
            for graph in self.regression.halves():
                yield replace(self, graph=graph)


def fit_cloud(e: Floats, s: Floats, fallback: Floats) -> Surface:
    """The surface through pairs by (row, axis). `fallback` is K if they span too few directions."""
    some = subsample(len(e), _SAMPLE)
    rough = balanced_frame(e[some], s[some], fallback)
    trusted = some[~suspected_outliers(*rough.coordinates(e[some], s[some]))]
    frame = balanced = balanced_frame(e[trusted], s[trusted], fallback)
    if len(trusted) >= _MIN_ROWS_FOR_NOISE_FRAME and balanced.conductivity is not fallback:
        frame = noise_frame(e[trusted], s[trusted], balanced)
    p, q = frame.coordinates(e, s)
    regression, kept = robust_regression(
        fit_spline, p, q, trusted=trusted, runs=repeated_runs(e, s)
    )
    surface = _fit_surface(frame, regression, p=p, q=q, kept=kept)
    return replace(surface, conductivity=balanced.conductivity)


def fit_table(a: Floats, b: Floats, dim: int, fallback: Floats) -> Surface:
    """The isotropic surface in `dim` dimensions through magnitudes a = |e| and b = |s|.

    Exact rows are joined by straight lines. `fallback` is K if a column is all zeros.
    """
    line = balanced_frame(a[:, None], b[:, None], fallback[:1, :1])
    frame = Frame(line.conductivity * np.eye(dim))
    p, q = line.coordinates(a[:, None], -b[:, None])
    p, q = np.abs(p), np.where(p < 0, -q, q)  # (−a, −b) is the same row
    some = subsample(len(p), _SAMPLE)
    rising = in_order(p[:, 0], q[:, 0])
    runs = repeated_runs(a[:, None], b[:, None])
    if runs is None and is_exact(p, q, noise_weights(p, q, some)):
        curve = rising_curve(p[:, 0], q[:, 0])
        return Surface(
            frame=frame,
            graph=curve,
            conductivity=frame.conductivity,
            rows=len(p),
            pairs=np.column_stack([a, -b])[subsample(len(p), _PAIRS_KEPT)],
            noise=0.0,
            outliers=np.zeros(0, int),
        )
    trusted = some[~suspected_outliers(p[some], q[some]) | rising[some]]
    regression, kept = robust_regression(fit_curve, p, q, trusted=trusted, runs=runs, exempt=rising)
    surface = _fit_surface(line, regression, p=p, q=q, kept=kept)
    return replace(surface, frame=frame, conductivity=frame.conductivity)


def _fit_surface(
    frame: Frame, regression: Regression, *, p: Floats, q: Floats, kept: Bools
) -> Surface:
    """Fit the graph, and measure how the rows scatter around it."""
    graph, freedom = regression.fit()
    some = subsample(len(p), _SAMPLE)
    inliers = some[kept[some]]
    stored = np.flatnonzero(kept)[subsample(kept.sum(), _PAIRS_KEPT)]
    # Misfits understate the noise by the degrees of freedom that the fit spends.
    correction = np.sqrt(kept.sum() / max(kept.sum() - freedom, 1))
    return Surface(
        frame=frame,
        graph=graph,
        conductivity=frame.conductivity,
        rows=len(p),
        pairs=np.hstack(frame.pairs(p[stored], q[stored])),
        noise=float(correction * noise_share(frame, graph, p[inliers], q[inliers])),
        outliers=np.flatnonzero(~kept),
        branching=branching_share(graph, p[some], q[some]),
        two_materials=has_second_material(p[some], q[some], kept[some]),
        regression=regression,
    )
