"""A comparison shows the violation between the points, flat patches, and only real differences."""

from dataclasses import replace

import numpy as np
import pytest
from report_support import drawn, numbers, table_in
from support import ROOT, grid, noisy, paper, slab, without_multiplier

import ddopt
from ddopt.discretization import reference
from ddopt.discretization.between_points import largest_power
from ddopt.report.findings import findings
from ddopt.report.slices import slice_of
from ddopt.studies.compare import violating_cells_if_conserved


def said(comparison):
    return " ".join(findings(comparison))


def codes(result):
    return [note.code for note in result.warnings]


def shown_values(ax):
    return np.asarray(ax.collections[-1].get_array())


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (3, 1)])
def test_largest_power_finds_a_speck_between_the_points(dim, degree):
    """e·s = c − |x − a|² is positive only within √c of a, which is 0.002 for the first cell."""
    heights = np.array([4e-6, -4e-6, 0.3])
    offsets = reference.rule(dim, 2 * degree).points - [0.213, 0.371, 0.119][:dim]
    e, s = np.tile(offsets, (3, 1)), np.tile(-offsets, (3, 1))
    # Along the first axis, (√c + x)(√c − x) = c − x². The second cell has −x² alone.
    shift = np.repeat(np.sqrt(np.maximum(heights, 0)), len(offsets))
    e[:, 0] += shift
    s[:, 0] += shift
    found = largest_power(e, s, degree=degree, tolerances=np.full(3, 1e-8))
    assert found == pytest.approx(np.maximum(heights, 0), rel=0.02)


@pytest.fixture(scope="module")
def crossing():
    """The flow has e = (−1, 0) and s = (y − 0.05, 0), so e·s = 0.05 − y.

    That is positive in a strip along the bottom, which meets four cells and no material point.
    """
    return slab(ddopt.Field([-1, 0], ["y - 0.05", 0], 1.0), grid(2, 2), degree=1)


def test_violation_between_points_is_in_table_curve_and_map(crossing):
    comparison = ddopt.compare(crossing, [0.5])
    hard, page = comparison.hard, comparison._repr_html_()
    assert (hard.violating_cells, hard.summary()["violating_cells_between_points"]) == (0, 4)
    assert hard.violation_between_points == pytest.approx(0.05**2 / 2, rel=0.1)
    integral = pytest.approx([hard.violation_between_points] * 3, rel=5e-3)
    table = table_in(page, "distance to hard")
    assert (table["violating cells"], table["violating at the points"]) == (["4"] * 3, ["0"] * 3)
    assert numbers(table["∫(e·s)₊"]) == integral
    assert [
        line.get_ydata()[0] for line in drawn(comparison, "violation-against-R").lines
    ] == integral
    assert drawn(comparison, "violation-against-R").get_ylim()[0] <= 0
    assert shown_values(drawn(comparison, "violations-hard")) == pytest.approx([0.05] * 4)
    assert "still breaks the law in 4 of 8 cells, and keeps 100% of" in page
    assert (codes(hard), codes(comparison.unconstrained)) == (["violation_between_points"], [])


def test_violation_between_points_is_shown_in_time(crossing):
    time = ddopt.Time(times=[0.5, 2], initial="1 - x")
    comparison = ddopt.compare(replace(crossing, storage=1.0, time=time), [])
    each = comparison.hard.violation_between_points
    table = table_in(comparison._repr_html_(), "∫d² dt")
    assert (table["violating steps"], table["violating at the points"]) == (["2"] * 2, ["0"] * 2)
    assert numbers(table["∫∫(e·s)₊ dt"]) == pytest.approx([2 * each] * 2, rel=5e-3)
    assert drawn(comparison, "violation").lines[-1].get_ydata()[1:] == pytest.approx([each] * 2)
    assert "still breaks the law at 2 of 2 times, in up to 4 cells" in said(comparison)
    assert codes(comparison.hard).count("violation_between_points") == 1


def test_no_warning_where_little_remains_between_points():
    """Uniform uphill data are stopped everywhere. Smooth ones stray only by the mesh's error."""
    stopped = ddopt.solve(slab(ddopt.Field([-1, 0], [-1.5, 0], 1.0), grid(2, 2), degree=1))
    smooth = ddopt.solve(replace(paper(10, 0.1), degree=1))
    assert stopped.violating_cells_between_points == 0 < smooth.violating_cells_between_points
    assert "violation_between_points" not in codes(stopped) + codes(smooth)


def test_flat_cells_and_the_head_that_moved_are_named():
    """Only u = 0 is admissible. Two of the 18 cells have three fixed corners, and were flat."""
    comparison = ddopt.compare(without_multiplier(n=3), [])
    free = comparison.unconstrained
    assert (free.flat_cells, comparison.hard.flat_cells) == (0, 16)
    assert "flattens 16 of 18 cells" in said(comparison)
    assert f"moves the head by up to {np.abs(free.u).max():.3g}," in said(comparison)
    assert f"lowest head goes from {free.u.min():.4f} to 0." in said(comparison)
    assert ddopt.solve(ddopt.build(comparison.problem)).flat_cells == 16


def test_nothing_is_said_of_a_head_that_the_law_leaves_alone():
    text = said(ddopt.compare(slab(ddopt.Field([-1, 0], [-1.5, 0], 1.0), grid(2, 2)), []))
    assert "moves" not in text
    assert "flattens" not in text


@pytest.mark.parametrize(("flux", "winner"), [(0.5, True), (500, False)])
def test_winner_needs_a_clear_lead(flux, winner):
    """The law raises s from −1.5 to 0, which takes 75% off the error, or 0.3%."""
    data = ddopt.Field([-1, 0], [-1.5, 0], 1.0)
    text = said(ddopt.compare(slab(data, grid(2, 2), exact=ddopt.Exact(flux=[flux, 0])), []))
    assert ("Nearest to the exact s: hard, with the error 1. That is 75% below" in text) == winner
    assert ("Nearest" in text, "same error" in text) == (winner, not winner)


@pytest.mark.parametrize(("tau", "counts"), [(0.5, (22, 0)), (5, (238, 16))])
def test_violations_that_a_conserved_flux_leaves_are_counted(tau, counts):
    """The counts are an independent solver's."""
    problem = paper(32, tau)
    free = ddopt.solve(problem, ddopt.Unconstrained())
    assert (free.violating_cells, violating_cells_if_conserved(problem)) == counts


def test_finding_blames_the_pair_only_for_what_it_causes():
    text = said(ddopt.compare(paper(12), []))
    assert "true), it breaks the law in none. So these violations come from" in text
    uphill = slab(ddopt.Field([-1, 0], [-1.5, 0], 1.0), grid(2, 2))
    assert "true), it breaks the law in 8. Enforcing" in said(ddopt.compare(uphill, []))
    assert "conserved" not in said(ddopt.compare(replace(uphill, conservative=True), []))


def test_maps_zoom_in_on_a_small_cluster():
    comparison = ddopt.compare(paper(32), [])
    free = comparison.unconstrained
    corners = free.mesh.nodes[free.mesh.cells[free.violating]].reshape(-1, 2)
    for name in ("violations-unconstrained", "multiplier"):
        ax = drawn(comparison, name)
        low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
        assert (high - low < 0.4).all()
        assert ((low < corners) & (corners < high)).all()
    assert len(shown_values(drawn(comparison, "violations-unconstrained"))) == 22
    assert drawn(comparison, "violations-data").get_xlim() == (0, 1)
    cut = slice_of(free)
    assert cut.zoomed_on(np.isin(cut.cells, [0, 1000, 2047])) is cut


def test_slice_meets_violations_that_lie_off_the_middle():
    result = ddopt.solve(noisy(3, dimension=3), ddopt.Unconstrained())
    marked = np.arange(len(result.mesh.cells)) == 0
    assert 0 not in slice_of(result).cells
    assert 0 in slice_of(result, through=marked).cells


def test_curves_that_lie_on_each_other_are_drawn_as_differences():
    data = ddopt.Field([-1, 0], ["1 - 3*(x < 0.3)*(y < 0.3)", 0], 1.0)
    time = ddopt.Time(2, 2, initial="1 - x + 40*sin(pi*x)")
    problem = slab(data, storage=1.0, time=time, probes={"p": [0.75, 0.75]})
    comparison = ddopt.compare(problem, [])
    free, hard = (result.series["probes.p"] for result in comparison)
    assert 0 < np.abs(free - hard).max() < 0.01 * np.ptp(hard)
    assert len(drawn(comparison, "head-at-p").lines) == 1
    assert drawn(comparison, "head-at-p-minus-hard").lines[0].get_ydata() == pytest.approx(
        free - hard
    )

    comparison = ddopt.compare(noisy(3), [0.5], smoothing=0.02)
    _, penalty, smoothed, _ = (result.violation_integral for result in comparison)
    curve = drawn(comparison, "violation-smoothed-minus-penalty").lines[0]
    assert curve.get_ydata() == pytest.approx([smoothed - penalty])


def test_admissible_solution_has_no_dot_in_the_forbidden_half():
    comparison = ddopt.compare(noisy(10, 3.0), [])
    assert comparison.hard.flat_cells
    assert drawn(comparison, "plane-hard").lines[0].get_ydata().max() <= 0


def test_streamlines_follow_the_flux():
    """Uniform flow along (2, −1), on a map that is stretched."""
    mesh = ddopt.rectangle([6, 1], [6, 2])
    sides = dict.fromkeys(mesh.boundaries, ddopt.Head("y - 2*x"))
    result = ddopt.solve(ddopt.Problem(mesh, ddopt.Darcy(1.0), sides))
    lines = drawn(result, "s").collections[-1].get_segments()
    assert len(lines) > 5
    assert max(np.ptp(line @ [1, 2]) for line in lines) < 1e-9
    assert all(line[-1, 0] > line[0, 0] for line in lines)


@pytest.mark.parametrize("name", ["steady", "time"])
def test_results_of_an_earlier_release_are_reported(name, tmp_path):
    folder = ROOT / "tests" / "io" / "results-0.2.0" / name
    stored = ddopt.load_result(folder / "result")
    assert stored.flat_cells is None
    assert stored.violating_cells_between_points == stored.violating_cells
    results = tuple(
        replace(stored, formulation=law) for law in (ddopt.Unconstrained(), ddopt.Hard())
    )
    comparison = ddopt.Comparison(ddopt.load(folder), results)
    assert "violating" in comparison._repr_html_()
    assert "flux" in comparison.figures()
