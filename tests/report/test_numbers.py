"""The numbers that a report works out itself, and does not just copy from a result."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import paper, slab

import ddopt
from ddopt.report import bench, tables
from ddopt.studies.bench import Score


def test_performance_profile_counts_a_failure_as_never_solved():
    ratios = np.array([4.0, np.inf, 1.0, 2.0])
    score = Score("a", runs=4, verified=3, successes=3, mean_seconds=1.0, ratios=ratios)
    (plot,) = bench._profile_plots([score])
    ax = Figure().subplots()
    plot.draw(ax)
    assert ax.lines[0].get_xydata().tolist() == [[1, 0], [1, 0.25], [2, 0.5], [4, 0.75], [6, 0.75]]


def test_distance_over_time_weighs_each_step_by_its_length():
    uphill = ddopt.Field([1.0, 0.0], [1.0, 0.0], 1.0)
    problem = slab(uphill, storage=1.0, time=ddopt.Time(times=[0.5, 3.0], initial=0.0))
    comparison = ddopt.compare(problem, [1])
    _, first, second = comparison.hard.series["distance_squared"]
    table = tables.comparison_table(comparison)
    shown = dict(zip(table.headings, table.rows[-1], strict=True))
    assert min(first, second) > 0.1
    assert float(shown["∫d² dt"]) == pytest.approx(0.5 * first + 2.5 * second, rel=1e-6)


def test_difference_maps_show_hard_minus_the_other():
    comparison = ddopt.compare(paper(6, 2), [0.5])
    hard, free = comparison.hard, comparison.unconstrained

    def painted(field):
        ax = comparison.plot(f"{field}-hard-minus-unconstrained", Figure().subplots())
        return np.asarray(ax.collections[0].get_array())

    assert np.abs(hard.u - free.u).max() > 1e-3
    assert painted("head") == pytest.approx(hard.u - free.u)
    assert hard.multiplier.max() > 1e-3
    assert painted("multiplier") == pytest.approx(hard.multiplier)
