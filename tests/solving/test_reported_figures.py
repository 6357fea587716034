"""What a result says beside its state: counts, shares, weights and warnings."""

from dataclasses import replace

import numpy as np
import pytest
from support import grid, noisy, slab

import ddopt


def test_run_is_exact_and_proved_only_as_far_as_every_step_is():
    problem, steps = noisy(2, 4.0), []
    e, s = problem.data.gradient, problem.data.flux
    time = ddopt.Time(times=[1, 1.001], initial=0)
    calm = replace(problem.data, gradient=lambda t: (t <= 1) * e, flux=lambda t: (t <= 1) * s)
    result = ddopt.solve(replace(problem, data=calm, time=time), on_step=steps.append)
    assert [step.globally_optimal for step in steps] == [False, True]
    assert not result.globally_optimal
    assert result.exact_penalty == steps[0].exact_penalty > steps[1].exact_penalty


def test_inexact_penalty_is_the_largest_weight_that_leaves_violations():
    """The hard multiplier is 1.5 everywhere."""
    problem = slab(ddopt.Field([-1, 0], [-1.5, 0], 1.0), grid(2, 2))
    hard = ddopt.compare(problem, [0.25, 0.5, 1]).hard
    assert hard.inexact_penalty == 1
    assert 1.5 <= hard.exact_penalty <= 2


def test_cell_violates_if_one_of_its_points_does():
    """The data run uphill for x < 0.5, which is one column of cells and half of the next."""
    problem = slab(ddopt.Field([-1, 0], ["x - 0.5", 0], 1.0), grid(2, 3), degree=1)
    assert ddopt.solve(problem, ddopt.Unconstrained()).violating_data_cells == 12


def test_share_outside_the_rows_is_one_of_area():
    """|s| = 4|x − ½| exceeds the table on half of the strip, but in five of its seven columns."""
    plain = ddopt.rectangle([7, 0.01], [7, 1])
    x = np.array([0, 0.05, 0.1, 0.15, 0.25, 0.5, 0.75, 1])[np.rint(plain.nodes[:, 0]).astype(int)]
    mesh = replace(plain, nodes=np.column_stack([x, plain.nodes[:, 1]]))
    table = ddopt.Table([0, 1], [0, 1], interpolate=True)
    result = ddopt.solve(slab(table, mesh, drop=0.0, source=4.0), ddopt.Unconstrained())
    assert result.outside_data_share == pytest.approx(0.5)


@pytest.mark.parametrize(("epsilon", "warned"), [(0.7, False), (1.4, True)])
def test_smoothing_beyond_the_typical_power_is_warned_of(epsilon, warned):
    problem = slab(ddopt.Field([-1, 0], [1, 0], 1.0), grid(2, 2))
    found = ddopt.solve(problem, ddopt.Smoothed(0.01, epsilon)).warnings
    assert [note.code for note in found] == (["smoothing_too_wide"] if warned else [])
