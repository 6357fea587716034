import numpy as np
import pytest
from support import paper, with_spot

import ddopt
from ddopt.solving import backend, presolve, reduction

FORMULATIONS = [
    *(ddopt.Unconstrained(), ddopt.Hard(), ddopt.Penalty(0.7), ddopt.Smoothed(0.7, 0.05)),
    *(ddopt.Complementarity(), ddopt.Complementarity(0.7)),
]


def assert_same(on, off):
    assert on.objective == pytest.approx(off.objective, rel=1e-8)
    assert on.distance_to(off) < 1e-5
    assert on.violating_cells == off.violating_cells


@pytest.mark.parametrize("formulation", FORMULATIONS, ids=lambda f: f.label)
@pytest.mark.parametrize(("dim", "n", "degree"), [(2, 12, 0), (2, 8, 1), (3, 10, 0), (3, 7, 1)])
def test_on_and_off_give_the_same_optimum(formulation, dim, n, degree):
    problem = with_spot(dim, n, degree, reaction=0.5 * degree)
    on, off = (ddopt.solve(problem, formulation, presolve=flag) for flag in (True, False))
    assert_same(on, off)
    assert {stage.points for stage in off.stages} == {len(off.weights)}
    if formulation.limit:
        assert min(stage.points for stage in on.stages) < 0.65 * len(on.weights)


@pytest.mark.parametrize("dense", [0.0, 100.0])
def test_set_grows_until_nothing_outside_violates(monkeypatch, dense):
    monkeypatch.setattr(backend, "_LEAST_POINTS", np.inf)
    monkeypatch.setattr(presolve, "_REACH", 0.01)
    monkeypatch.setattr(presolve, "fill_gaps", lambda _, cells, __: cells)
    monkeypatch.setattr(reduction, "_MAX_DENSE_SHARE", dense)
    on, off = (ddopt.solve(paper(24, 1.5), presolve=flag) for flag in (True, False))
    assert "so it grows" in on.stages[1].note
    assert not on.stages[1].verified
    assert on.stages[1].points < on.stages[-1].points < len(on.weights)
    assert_same(on, off)


@pytest.mark.parametrize("reaction", [0.0, 2.0])
@pytest.mark.parametrize("dense", [0.0, 100.0])
def test_island_inside_a_ring_of_kept_cells(monkeypatch, reaction, dense):
    problem = with_spot(2, 20, reaction=reaction)
    radius = np.linalg.norm(problem.mesh.centroids - [0.45, 0.75], axis=1)
    ring = (radius > 0.08) & (radius < 0.17)
    monkeypatch.setattr(presolve, "fill_gaps", lambda _, cells, __: cells | ring)
    monkeypatch.setattr(reduction, "_MAX_DENSE_SHARE", dense)
    on, off = (ddopt.solve(problem, ddopt.Penalty(1), presolve=flag) for flag in (True, False))
    assert on.stages[-1].points < len(on.weights)
    assert on.iterations <= off.iterations + 3
    assert_same(on, off)
