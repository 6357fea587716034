import math
import runpy
from dataclasses import replace

import numpy as np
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
    assert not [note for note in result.notes if note.startswith("Warning")]


def test_pumping_test_begins_as_theis_says():
    problem = ddopt.load(EXAMPLES / "pumping-test")
    result = ddopt.solve(replace(problem, time=ddopt.Time(times=problem.time.times[:2], initial=0)))
    theis = 600 / (4 * math.pi * 400) * exp1(np.array([0.3, 25]) ** 2 * 5e-5 / (160 * result.time))
    assert [-result.well_heads["pump"], -result.probes["25m"]] == pytest.approx(theis, abs=0.04)


def test_damping_study_decays_as_it_says():
    study = runpy.run_path(EXAMPLES / "studies" / "damping.py")
    clean = ddopt.solve(study["noisy_decay"](12, 0.0, 0), ddopt.Unconstrained())
    energy = clean.series["stored_energy"]
    assert np.sqrt(energy[:-1] / energy[1:]) == pytest.approx(study["DECAY"], rel=0.01)
