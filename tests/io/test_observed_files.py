"""[[observed]] in a case, and the observations in a result's files and report."""

import csv
import re
import runpy

import meshio
import numpy as np
import pytest
from support import EXAMPLES, SLAB, summary_in, write_case

import ddopt

MIXED = "x,y,head,sx,sigma\n0.3,0.3,0.76,,0.01\n0.6,0.7,,1.2,0.02\n\n0.8,0.4,0.22,0.9,0.03\n"
HEADS = "x,y,head\n0.3,0.3,0.76\n0.8,0.4,0.22\n"


def load(folder, keys, rows=MIXED, table="[[observed]]"):
    (folder / "rows.csv").write_text(rows, encoding="utf-8")
    text = f'{SLAB}kind = "darcy"\nconductivity = 1\n[parameters]\nmm = 0.001\n'
    return ddopt.load(write_case(folder, f'{text}{table}\nfile = "rows.csv"\n{keys}\n'))


@pytest.mark.parametrize(
    ("keys", "of_heads", "of_fluxes"),
    [
        ("error = 0.01", [0.01, 0.01], [0.01, 0.01]),
        ('error = "sigma"', [0.01, 0.03], [0.02, 0.03]),
        ('error = { column = "sigma" }\nscale = { error = 2 }', [0.02, 0.06], [0.04, 0.06]),
        ('columns = { error = "sigma" }', [0.01, 0.03], [0.02, 0.03]),
        ('error = { head = "5*mm", flux = "sigma" }', [0.005, 0.005], [0.02, 0.03]),
        ('error = { head = "x/10", flux = 1, sx = 0.04 }', [0.03, 0.08], [0.04, 0.04]),
    ],
)
def test_every_form_of_error_with_empty_cells(tmp_path, keys, of_heads, of_fluxes):
    heads, fluxes = ddopt.solve(load(tmp_path, keys), ddopt.Unconstrained()).observed
    assert (heads.component, list(heads.rows), list(heads.value)) == ("head", [0, 2], [0.76, 0.22])
    assert (fluxes.component, list(fluxes.rows), list(fluxes.value)) == ("sx", [1, 2], [1.2, 0.9])
    assert heads.error == pytest.approx(of_heads)
    assert fluxes.error == pytest.approx(of_fluxes)


def test_other_headings_units_and_marks(tmp_path):
    rows = "well;E;N;level [cm];sd\nA;300;300;76;1\nB;600;700;-9999;\nC;800;400;22;2\n"
    keys = (
        'columns = { x = "E", y = "N", head = "level" }\nmissing = [-9999]\nerror = "sd"\n'
        'radius = 0.2\nname = "wells"\nscale = { x = "mm", y = "mm", head = 0.01'
    )
    assert "not its column of errors" in load(tmp_path, keys + " }", rows).notes[-1]
    problem = load(tmp_path, keys + ", error = 0.01 }", rows)
    assert problem.notes == ("rows.csv: read 3 rows; ignored the column 'well'.",)
    (heads,) = ddopt.solve(problem, ddopt.Unconstrained()).observed
    found = np.column_stack([heads.places, heads.value, heads.error, heads.radius])
    assert found == pytest.approx(
        np.array([[0.3, 0.3, 0.76, 0.01, 0.2], [0.8, 0.4, 0.22, 0.02, 0.2]])
    )
    assert heads.name == "wells"


@pytest.mark.parametrize(
    ("keys", "rows", "said"),
    [
        ("", HEADS, "observed.1.error: is missing"),
        ("error = 0", HEADS, "the error of head is 0. Give"),
        ("error = -1", HEADS, "the error of head is -1. Give"),
        ('error = "sigma"', MIXED.replace("0.03", "0"), "the error of head in line 5 is 0"),
        ('error = "sigma"', MIXED.replace("0.02", ""), "the error of sx in line 3 is missing"),
        ('error = "sd"', MIXED, "has no column 'sd'"),
        ("error = { head = 1 }", MIXED, "no entry for the flux"),
        ("error = { haed = 1 }", HEADS, "Did you mean 'head'"),
        ("error = 1", HEADS.replace("head", "level"), "has no measured column"),
        ("error = 1", "x,y,head\n0.3,0.3,\n", "nothing is measured"),
        ("error = 1\nradius = -1", HEADS, "radius is -1"),
        ("error = 1", HEADS + "300,0.5,0.1\n", "1 of 3 places lie outside the mesh, the first"),
        ("error = 1", HEADS + "0.5,7,0.1\n", "(0.5, 7) in line 4"),
        ("error = 1", HEADS + "0.5,0.5,-9999\n", "missing = [-9999]"),
    ],
)
def test_bad_observations_are_refused_by_name(tmp_path, keys, rows, said):
    with pytest.raises(ddopt.InputError, match=re.escape(said)):
        ddopt.solve(load(tmp_path, keys, rows))


def test_single_brackets_are_explained(tmp_path):
    with pytest.raises(ddopt.InputError, match="double brackets"):
        load(tmp_path, "error = 1", table="[observed]")


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"head": [1, 2]}, "head has shape (2,)"),
        ({"flux": [1]}, "Give (1, 2)"),
        ({"head": [np.inf]}, "infinite in row 1"),
        ({"head": ["high"]}, "Give an array of numbers"),
        ({"head": [1], "error": [1, 2]}, "error has shape (2,)"),
    ],
)
def test_bad_arrays_are_refused(given, said):
    with pytest.raises(ddopt.InputError, match=re.escape(said)):
        ddopt.Observed([[0.5, 0.5]], **{"error": 1, **given})


def test_misfits_and_gaps_are_saved_loaded_and_not_left_behind(tmp_path):
    result, out = (
        ddopt.solve(load(tmp_path, 'error = "sigma"', MIXED.partition("0.6")[0])),
        tmp_path / "out",
    )
    assert 0 < result.gaps.sum() < len(result.gaps)
    result.save(out)
    again = ddopt.load_result(out)
    assert again.summary() == result.summary() == summary_in(out)
    assert again.observed[0].misfit == result.observed[0].misfit == pytest.approx([-1], abs=2e-3)
    assert list(meshio.read(out / "solution.vtu").cell_data["gaps"][0]) == list(again.gaps)
    (row,) = csv.DictReader((out / "misfits.csv").read_text().splitlines())
    assert (row["row"], row["value"]) == ("1", "0.76")
    assert float(row["computed"]) == pytest.approx(0.75, abs=1e-4)

    ddopt.solve(ddopt.load(EXAMPLES / "paper", n=2)).save(out)
    assert not (out / "misfits.csv").exists()
    assert (ddopt.load_result(out).observed, ddopt.load_result(out).gaps) == ((), None)
    (out / "misfits.csv").write_text("my own")
    with pytest.raises(ddopt.InputError, match="not ddopt's own"):
        result.save(out)
    assert (out / "misfits.csv").read_text() == "my own"


def test_comparison_holds_one_weight_and_shows_the_evidence(tmp_path):
    from matplotlib.figure import Figure

    comparison = ddopt.compare(load(tmp_path, 'error = "sigma"'))
    assert len({result.observed_weight for result in comparison}) == 1
    assert {"observed-head", "misfit-head", "observed-flux"} <= set(comparison.figures())
    heads = comparison.hard.observed[0]
    dots = comparison.plot("observed-head", Figure().subplots()).lines[0]
    assert dots.get_xydata() == pytest.approx(np.column_stack([heads.value, heads.computed]))
    drawn = comparison.hard.plot("misfit", Figure().subplots()).collections[-1].get_array()
    assert sorted(drawn) == sorted(np.concatenate([r.misfit for r in comparison.hard.observed]))


@pytest.fixture(scope="module")
def benchmark():
    return runpy.run_path(EXAMPLES / "benchmarks" / "observed.py")


@pytest.mark.parametrize("n", [10, 20])
def test_boreholes_take_most_of_the_heads_error(benchmark, n):
    result = ddopt.solve(ddopt.load(EXAMPLES / "boreholes", n=n))
    without = benchmark["head_error"](benchmark["solved"]("boreholes", n))
    assert benchmark["head_error"](result) < 0.3 * without
    assert result.globally_optimal
    assert not result.warnings


def test_flow_cell_is_right_where_observed_and_marks_its_gap(benchmark):
    result = ddopt.solve(ddopt.load(EXAMPLES / "flow-cell"))
    assert benchmark["flux_errors"](result)[0] < 0.12
    depth = (np.array([6, 4]) - np.abs(result.mesh.centroids - [22, 11])).min(axis=1)
    assert result.gaps[depth > 1.1].all()
    assert not result.gaps[depth < 0].any()
    assert not result.warnings
