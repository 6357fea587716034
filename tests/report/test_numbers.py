"""The numbers that reports print and draw.

Most are for uniform flow with e = (−1, 0) over an area of 3, and the uphill data s̃ = (−1.5, 0).
The flux under the penalty R is s = R − 1.5 with λ = R, and the hard one is 0 with λ = 1.5.
"""

import re
from dataclasses import replace

import numpy as np
import pytest
from report_support import drawn, numbers, table_in
from support import PAPER, closed, grid, noisy, slab

import ddopt


@pytest.fixture(scope="module")
def uniform():
    """The data's gradient is off by 1, which adds 1.5 to each d²."""
    data, mesh = ddopt.Field([-2, 0], [-1.5, 0], 1.0), ddopt.rectangle([1, 3], [2, 2])
    return ddopt.compare(slab(data, mesh, exact=ddopt.Exact(flux=[0.5, 0])), [0.5, 1])


def test_table_of_a_comparison(uniform):
    table = table_in(uniform._repr_html_(), "distance to hard")
    weights = np.array([0, 0.5, 1, 1.5])
    distance, violation = 1.5 + 3 * weights**2 / 2, 3 * (1.5 - weights)
    assert numbers(table["squared distance"]) == pytest.approx(distance)
    assert numbers(table["objective"]) == pytest.approx(distance + weights * violation)
    assert numbers(table["∫(e·s)₊"]) == pytest.approx(violation, abs=1e-6)
    assert numbers(table["violating cells"]) == [8, 8, 8, 0]
    to_hard = 1.5**0.5 * (1.5 - weights)
    assert numbers(table["distance to hard"]) == pytest.approx(to_hard, rel=5e-3)


def test_cost_of_the_law_is_a_share_of_the_hard_objective(uniform):
    said = re.search(r"from (\S+) to (\S+)\. That costs (\S+), or (\d+)%", uniform._repr_html_())
    assert numbers(said.groups()) == pytest.approx([1.5, 4.875, 3.375, 69], rel=2e-3)


def test_result_names_the_check_that_is_nearest_to_failing(uniform):
    checks = uniform.hard.checks
    near = replace(checks["balance"], value=0.9 * checks["balance"].tolerance)
    page = replace(uniform.hard, checks={**checks, "balance": near})._repr_html_()
    assert "balance is worst, at 9e-09" in page


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("distance-against-R", [0.375, 1.5]),
        ("violation-against-R", [3, 1.5]),
        ("error-s-against-R", [-25, -50]),
    ],
)
def test_curves_against_the_weight(uniform, name, values):
    curve = drawn(uniform, name).lines[0]
    assert list(curve.get_xdata()) == [0.5, 1]
    assert list(curve.get_ydata()) == pytest.approx(values)


@pytest.mark.parametrize("field", ["head", "multiplier"])
def test_difference_maps_show_hard_minus_the_other(field):
    comparison = ddopt.compare(noisy(3), [0.5])
    hard, (penalty,) = comparison.hard, comparison.penalties
    expected = hard.u - penalty.u if field == "head" else hard.multiplier - penalty.multiplier
    (name,) = [n for n in comparison.figures() if n.startswith(f"{field}-hard-minus-penalty")]
    shown = np.asarray(drawn(comparison, name).collections[0].get_array())
    assert abs(expected.max() + expected.min()) > 1e-3  # so the extremes tell the sign
    assert (shown.min(), shown.max()) == pytest.approx((expected.min(), expected.max()))


def test_page_keeps_the_unconstrained_and_the_hard_columns_apart(tmp_path):
    """A reading agrees with the uphill data. The law stops the flow, and so misses it."""
    reading = ddopt.Observed([[0.4, 0.3]], flux=[[-1.5, np.nan]], error=1.0, radius=10.0)
    problem = slab(ddopt.Field([-1, 0], [-1.5, 0], 1.0), grid(2, 2), observed=reading)
    ddopt.compare(problem, []).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    outflow, misfit = table_in(page, "outflow through"), table_in(page, "misfit without the law")
    right = outflow["outflow through"].index("right")
    assert float(outflow["unconstrained"][right]) == pytest.approx(-1.5)
    assert float(outflow["hard"][right]) == pytest.approx(0, abs=1e-6)
    assert (misfit["misfit without the law"], misfit["hard"]) == (["0.00"], ["1.50"])


def test_distance_of_a_run_is_integrated_over_its_steps():
    """The data's gradient is off by t, so d² = t²/2."""
    time = ddopt.Time(times=[0.5, 2], initial="1 - x")
    problem = slab(ddopt.Field(["-1 - t", 0], [1, 0], 1.0), grid(2, 2), storage=1.0, time=time)
    table = table_in(ddopt.compare(problem, [])._repr_html_(), "∫d² dt")
    assert numbers(table["∫d² dt"]) == pytest.approx([0.5 * 0.125 + 1.5 * 2] * 2)


def test_rises_of_the_stored_energy_are_counted():
    """A source fills the store in the first step, and it drains in the other three."""
    time = ddopt.Time(0.4, 4, initial=0)
    problem = closed(grid(2, 2), ddopt.Darcy(1.0), storage=1.0, source="t < 0.15", time=time)
    assert table_in(ddopt.compare(problem, [])._repr_html_(), "∫d² dt")["energy rises"] == ["1"] * 2


def test_table_of_rates_gives_the_mesh_size():
    study = ddopt.sweep(PAPER, {"n": [2, 4]}, formulation="unconstrained")
    sizes = numbers(table_in(study._repr_html_(), "mesh size h")["mesh size h"])
    assert sizes == pytest.approx([8**-0.5, 32**-0.5], rel=5e-3)


def test_benchmark_counts_failures_against_a_configuration():
    """Darcy flow needs no iteration, and the noisy problem more than one."""
    study = ddopt.bench(
        [slab(ddopt.Darcy(1.0), grid(2, 2)), noisy(2)],
        formulations="hard",
        strategies="auto",
        option_sets={"ample": {}, "starved": {"max_iter": 1}},
    )
    assert [row["success"] for row in study.rows()] == [True, True, True, False]
    ample, starved = drawn(study, "performance-profile").lines
    assert sorted(set(ample.get_ydata())) == [0, 0.5, 1]
    assert sorted(set(starved.get_ydata())) == [0, 0.5]

    table = table_in(study._repr_html_(), "fastest")
    first, second = (row["seconds"] for row in study.rows()[:2])
    assert table["successes"] == ["2 of 2 (100%)", "1 of 2 (50%)"]
    assert numbers(table["fastest"]) == [1 + (first <= second), second <= first]
