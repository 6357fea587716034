import math
import runpy
from dataclasses import replace

import pytest
from scipy.special import exp1
from support import EXAMPLES

import ddopt


def test_river_site():
    problem = ddopt.load(EXAMPLES / "river-site", pumping=0.5)
    result = ddopt.solve(problem)
    rain = 0.0006 * problem.mesh.volumes.sum()
    assert sum(result.boundary_flux.values()) == pytest.approx(rain - 0.5 * 2300, rel=1e-10)
    assert list(result.well_heads) == ["north", "south"]
    assert not result.warnings


def test_pumping_test_begins_as_theis_says():
    problem = ddopt.load(EXAMPLES / "pumping-test")
    result = ddopt.solve(replace(problem, time=ddopt.Time(times=problem.time.times[:2], initial=0)))
    theis = 600 / (4 * math.pi * 400) * exp1(0.3**2 * 5e-5 / (4 * 40 * result.time))
    assert -result.well_heads["pump"] == pytest.approx(theis, rel=0.05)  # after two steps only


def test_damping_study_without_noise_is_the_true_decay():
    study = runpy.run_path(EXAMPLES / "studies" / "damping.py")
    true, clean = (ddopt.solve(p) for p in (study["true_decay"](3), study["noisy_decay"](3, 0, 0)))
    assert clean.series["stored_energy"] == pytest.approx(true.series["stored_energy"], rel=1e-8)
