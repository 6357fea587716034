"""One program gives one result, whether it is posed as steady, as a step in time or as a model."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from support import noisy, paper, slab, without_multiplier

import ddopt

FIGURES = [
    "objective", "unconstrained_objective", "lower_bound", "globally_optimal",
    "exact_penalty", "inexact_penalty", "violating_cells",
]  # fmt: skip


def figures(result):
    return np.array([getattr(result, name) for name in FIGURES], dtype=float)


def first_step(steady):
    """The step of length 1 from the head 0, whose storage is the steady problem's reaction."""
    time = ddopt.Time(1, 1, initial=0.0)
    return replace(steady, reaction=0, storage=steady.reaction, time=time)


@pytest.mark.parametrize("flux_noise", [0.0, 1.0])
def test_water_at_rest_is_proved_however_it_is_posed(flux_noise):
    problem = without_multiplier(flux_noise)
    model = ddopt.build(problem)
    results = [
        ddopt.solve(problem),
        ddopt.solve(first_step(problem)),
        ddopt.compare(problem, [2]).hard,
        ddopt.solve(model),
        ddopt.extract(model),
    ]
    for result in results:
        assert (result.globally_optimal, result.exact_penalty) == (True, None)
        assert result.objective == pytest.approx(results[0].objective, rel=1e-12)
        assert not result.u.any()
    assert [stage.program for stage in results[0].stages] == ["unconstrained", "the state at rest"]

    model.s[0, 0].value += 1
    assert ddopt.extract(model, check=False).status == "not_verified"


@pytest.mark.parametrize(
    "law", [ddopt.Hard(), ddopt.Penalty(0.5), ddopt.Penalty(3), ddopt.Penalty(50)], ids=repr
)
def test_constraint_that_never_binds_changes_no_figure(law):
    problem = paper(12, 2)  # where λ is unique, and so are the exact weight and the bound
    model = ddopt.build(problem, law)
    model.cap = pyo.Constraint(expr=model.u[10] <= 100)
    plain = ddopt.solve(problem, law)
    assert plain.inexact_penalty
    assert figures(ddopt.solve(model)) == pytest.approx(figures(plain), rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("law", [ddopt.Hard(), ddopt.Penalty(3)], ids=repr)
def test_step_in_time_is_its_steady_program(law):
    problem = replace(noisy(), reaction=2.0)
    steady, steps = ddopt.solve(problem, law), []
    ddopt.solve(first_step(problem), law, on_step=steps.append)
    assert figures(steps[0]) == pytest.approx(figures(steady), rel=1e-8, nan_ok=True)
    assert [stage.program for stage in steps[0].stages] == [s.program for s in steady.stages]
    assert np.allclose(steps[0].u, steady.u, rtol=0, atol=1e-7)


def test_model_whose_start_is_optimal_is_solved_with_an_idle_constraint():
    model = ddopt.build(slab(ddopt.Darcy(1.0)))
    model.cap = pyo.Constraint(expr=model.u[12] <= 0.9)
    assert ddopt.solve(model).u[12] == pytest.approx(0.5)
    assert ddopt.extract(model).status == "solved"
