import math
import re
import runpy
from dataclasses import replace

import pytest
from scipy.special import exp1
from support import EXAMPLES, ROOT, write_case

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


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def test_site_in_the_docs_is_the_same_as_a_case_and_in_python(tmp_path):
    names = {}
    exec(blocks("site.md", "python")[0], names)
    from_case = ddopt.solve(ddopt.load(write_case(tmp_path, blocks("site.md", "toml")[0])))
    assert from_case.budget == pytest.approx(names["result"].budget)
    assert from_case.well_heads["north"] == pytest.approx(names["result"].well_heads["north"])


def test_time_in_the_docs_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code in blocks("time.md", "python"):
        exec(code, {})
    assert ddopt.load_result("rising-results").time == 2
    assert len(ddopt.load(write_case(tmp_path, blocks("time.md", "toml")[0])).time.levels) == 101
