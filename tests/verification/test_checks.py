from dataclasses import replace

import numpy as np
import pytest
from support import grid, noisy, paper, slab

import ddopt
from ddopt.formulations.arrays import assign


def loaded(problem):
    """A model that holds a verified solution."""
    model = ddopt.build(problem)
    result = ddopt.solve(model)
    assert ddopt.extract(model).status == "solved"
    return model, result


@pytest.mark.parametrize("units", [(1, 1, 1), (1e3, 1e-3, 1e-12)])
@pytest.mark.parametrize(
    ("name", "index", "check"),
    [
        ("u", 24, "compatibility"),
        ("u", 0, "boundary"),
        ("e", (30, 0), "compatibility"),
        ("s", (30, 1), "balance"),
    ],
)
def test_one_corrupted_value_fails(units, name, index, check):
    model, result = loaded(noisy(units=units))
    getattr(model, name)[index].value += 1e-6 * np.abs(getattr(result, name)).max()
    spoilt = ddopt.extract(model, check=False)
    assert (spoilt.status, spoilt.globally_optimal) == ("not_verified", False)
    assert not spoilt.checks[check].passed


def test_not_a_number_fails():
    model, _ = loaded(noisy())
    model.s[3, 0].value = float("nan")
    result = ddopt.extract(model, check=False)
    assert result.status == "not_verified"
    assert result.summary()["objective"] is None


@pytest.mark.parametrize(("factor", "check"), [(1.01, "stationarity"), (-1, "multiplier_sign")])
def test_wrong_multiplier_fails(factor, check):
    model, _ = loaded(noisy())
    for row in model.second_law.values():
        model.dual[row] *= factor
    assert not ddopt.extract(model, check=False).checks[check].passed


def test_penalty_solution_is_not_a_hard_one():
    weak = ddopt.solve(paper(), ddopt.Penalty(0.5))
    model, _ = loaded(paper())
    for name in "ues":
        assign(getattr(model, name), getattr(weak, name))
    checks = ddopt.extract(model, check=False).checks
    assert not checks["second_law"].passed
    assert not checks["complementarity"].passed
    assert checks["balance"].passed


@pytest.mark.parametrize("tau", [0.5, 5])
def test_hard_solutions_lie_in_the_papers_ellipsoid(tau):
    """∫ζ(u − q/2ζ)² ≤ ∫q²/4ζ, which is ∫ζu² ≤ ∫qu, for zero heads and fluxes."""
    problem = replace(paper(12, tau), source="0.5*sin(pi*x)", reaction=20.0)
    system = ddopt.discrete_system(problem)

    def excess(formulation):
        u = ddopt.solve(problem, formulation).u
        return u @ (system.reaction @ u) / (system.load @ u) - 1

    assert excess(ddopt.Hard()) <= 1e-8 < 1 < excess(ddopt.Unconstrained())


def test_flat_lens_of_high_conductivity_does_not_loosen_the_law():
    mesh = grid(2, 30)
    lens = (np.abs(mesh.centroids - 0.3) < 0.1).all(axis=1)
    result = ddopt.solve(slab(ddopt.Darcy(np.where(lens, 1e13, 1.0)), mesh))
    assert result.violation_tolerance == pytest.approx(1e-8 * result.boundary_flux["right"], 1e-3)
