from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
from support import noisy, paper, script, slab

import ddopt

Quadratic = script("models/quadratic_penalty.py").Quadratic
LeastDissipation = script("models/least_dissipation.py").LeastDissipation
UNIFORM = ddopt.Field([-1, 0], [1, 0], 1.0)
STRATEGIES = pytest.mark.parametrize("strategy", ["auto", "direct"])


@STRATEGIES
def test_ceiling_gives_its_closed_form(strategy):
    """e = −1 is forced on the mean, so s rises from 1 to 1.5, at the cost ½ · 0.5²."""
    result = ddopt.solve(slab(UNIFORM), LeastDissipation(1.5), strategy=strategy)
    assert result.power == pytest.approx(-1.5)
    assert (result.objective, result.lower_bound) == pytest.approx((0.125, 0.125))
    assert result.globally_optimal
    assert result.program == "least_dissipation (least = 1.5)"


@STRATEGIES
@pytest.mark.parametrize(("in_pyomo", "in_numpy"), [(-1.5, 0.0), (0.0, -1.5)])
def test_statements_that_disagree_are_not_solved(strategy, in_pyomo, in_numpy):
    class Copy(ddopt.Hard):
        ceiling = in_numpy

        def add_to(self, model):
            model.second_law = pyo.Constraint(
                model.points, rule=lambda m, p: m.power[p] <= in_pyomo
            )

    result = ddopt.solve(slab(UNIFORM), Copy(), strategy=strategy, check=False)
    if result.status == "solved":  # only at a point that both statements allow, and proved best
        assert (strategy, in_numpy, result.globally_optimal) == ("auto", -1.5, True)
        assert result.power == pytest.approx(-1.5)
    else:
        assert "states the same law" in result.message
        assert not result.globally_optimal


def test_quadratic_penalty_nears_the_hard_solution_like_one_over_r():
    hard = ddopt.solve(paper(8))
    found = [ddopt.solve(paper(8), Quadratic(weight)) for weight in (1e2, 1e3, 1e4)]
    distances = np.array([result.distance_to(hard) for result in found])
    assert distances[:-1] / distances[1:] == pytest.approx(10, rel=0.05)
    assert all(result.globally_optimal and result.violating_cells for result in found)


@dataclass(frozen=True)
class Softplus(ddopt.Formulation):
    """A cost with no row, no variable and no offset. `slip` is a mistake in its Pyomo side."""

    R: float
    slip: float = 1.0

    def add_to(self, model):
        terms = (model.w[p] * pyo.log(1 + pyo.exp(model.power[p])) for p in model.points)
        return self.slip * self.R * sum(terms)

    def cost(self, power):
        return self.R * np.logaddexp(0, power)


def test_cost_without_an_offset_is_checked_and_gets_no_bound():
    auto, direct = (
        ddopt.solve(noisy(4, 1.0), Softplus(1), strategy=strategy)
        for strategy in ("auto", "direct")
    )
    assert auto.objective == pytest.approx(direct.objective, rel=1e-9)
    assert auto.multiplier == pytest.approx(1 / (1 + np.exp(-auto.power)), abs=1e-6)
    assert (auto.lower_bound, auto.globally_optimal) == (None, False)
    with pytest.raises(ddopt.NotSolvedError, match="complementarity"):
        ddopt.solve(noisy(4, 1.0), Softplus(1, slip=1.05))


def test_offset_that_claims_too_much_gives_no_bound():
    class Boastful(Quadratic):
        def offset(self, multiplier):
            return 0 * multiplier

    result = ddopt.solve(paper(8), Boastful(1.0))
    assert result.objective == pytest.approx(ddopt.solve(paper(8), Quadratic(1.0)).objective)
    assert (result.lower_bound, result.globally_optimal) == (None, False)


def test_formulation_without_a_law_for_the_checks_is_refused():
    class Silent(ddopt.Formulation):
        def add_to(self, model):
            return None

    with pytest.raises(ddopt.InputError, match="silent: states no law"):
        ddopt.solve(paper(4), Silent())


@pytest.mark.parametrize("law", [Quadratic(3.0), LeastDissipation(0.05)], ids=lambda law: law.name)
def test_own_formulation_in_a_model_a_comparison_and_a_file(law, tmp_path):
    result = ddopt.solve(paper(8), law)
    model = ddopt.build(paper(8), law)
    assert ddopt.solve(model).objective == pytest.approx(result.objective, rel=1e-8)
    (compared,) = ddopt.compare(paper(8), [1], formulations=[law]).of(law.name)
    assert compared.objective == pytest.approx(result.objective, rel=1e-8)

    result.save(tmp_path)
    loaded = ddopt.load_result(tmp_path)
    assert loaded.summary() == result.summary()
    assert (loaded.formulation.label, loaded.formulation.parameters) == (law.label, law.parameters)


def test_own_formulation_on_measured_rows():
    table = ddopt.Table([0, 5], [0, 5], interpolate=True)
    result = ddopt.solve(slab(table), LeastDissipation(1.5))
    assert result.boundary_flux["right"] == pytest.approx(1.5, rel=1e-6)


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (lambda m: m.add_component("cap", pyo.Constraint(expr=m.u[12] <= 0.2)), "uses the state"),
        (lambda m: m.e[3, 0] ** 2, "uses the state"),
        (lambda m: m.balance, "Return a cost"),
    ],
)
def test_formulation_that_is_no_law_on_the_power_is_refused(law, cause):
    class Stray(ddopt.Formulation):
        ceiling = 0.0

        def add_to(self, model):
            return law(model)

    with pytest.raises(ddopt.InputError, match=cause):
        ddopt.solve(slab(UNIFORM), Stray())
