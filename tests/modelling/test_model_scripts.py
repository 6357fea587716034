"""The scripts in models/ whose answers follow from an independent calculation."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog
from scipy.special import huber
from support import script

import ddopt


def test_pumping_schedule_is_that_of_the_linear_program():
    """For Darcy flow the drawdown is linear in the rates, so one pulse gives all its responses."""
    made = script("models/pumping_schedule.py")
    pulse = {"supply": replace(made.aquifer.wells["supply"], rate="-1*(t <= 1)")}
    drawdown = 10 - ddopt.solve(replace(made.aquifer, wells=pulse)).series["probes.wetland"][1:]
    days = np.arange(6)
    responses = np.tril(drawdown[days[:, None] - days])
    allowed = np.full(6, 10 - made.LOWEST_HEAD)
    best = linprog(list(made.PRICE.values()), responses, allowed, np.ones((1, 6)), [made.VOLUME])
    assert (best.x > 0.1).sum() > 1  # the wetland keeps it from pumping on the cheapest day alone

    result = ddopt.solve(made.model)
    assert -result.series["budget.wells.supply"][1:] == pytest.approx(best.x, abs=1e-4)
    assert pyo.value(made.model.cost) == pytest.approx(best.fun, rel=1e-5)
    assert not result.warnings


def test_hubers_distance_resists_outliers():
    made = script("models/huber.py")
    result, usual = ddopt.solve(made.model), ddopt.solve(made.problem)
    residuals = np.hstack([result.e - result.data_e, result.s - result.data_s])
    expected = result.weights @ huber(made.DELTA, residuals).sum(axis=1)
    assert result.objective == pytest.approx(expected, rel=1e-7)
    assert result.error["e"] < usual.error["e"] / 5
    assert not result.warnings
