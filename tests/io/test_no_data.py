import re

import meshio
import numpy as np
import openpyxl
import pytest
from support import SLAB, grid, slab, write_case

import ddopt
from ddopt import InputError
from ddopt.io.tables.headings import Request
from ddopt.io.tables.read import read_columns

MARKS = [
    *(-9999, 9999, -999.25, -999.9, -99999, -99, -32768, 65535, -2147483648),
    *(1e20, 1e30, -1e30, 9.9e37, 9.96921e36, -3.4028235e38, 1.7976931348623157e308),
]
TABLE = 'kind = "table"\ninterpolate = true\n'
LAW = np.linspace(0, 1, 6)[:, None] * [1, 2]


def save(path, headings, rows):
    """The rows in the format of the suffix. In text and workbooks, row i is in line i + 2."""
    if path.suffix == ".npz":
        np.savez(path, **dict(zip(headings.split(","), np.array(rows, float).T, strict=True)))
    elif path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in (headings.split(","), *map(list, rows)):
            book.active.append(row)
        book.save(path)
    else:
        path.write_text("\n".join([headings, *(",".join(map(str, row)) for row in rows)]))
    return f'file = "{path.name}"\n'


def load(folder, text):
    return ddopt.load(write_case(folder, SLAB + text))


def spoiled(rows, row, column, value):
    rows = np.array(rows, object)
    rows[row, column] = value
    return rows


@pytest.mark.parametrize("mark", MARKS)
def test_a_mark_is_refused_by_line_and_the_remedy_works(tmp_path, mark):
    text = TABLE + save(tmp_path / "t.csv", "gradient,flux", spoiled(LAW, 3, 1, mark))
    with pytest.raises(InputError, match=r"t.csv: line 5, column flux.*missing = ") as caught:
        load(tmp_path, text)
    problem = load(tmp_path, text + "missing = " + str(caught.value).split("= ")[1].split(". ")[0])
    assert np.array_equal(problem.data.flux, np.delete(LAW[:, 1], 3))
    assert "1 of 6 rows" in problem.notes[0]


@pytest.mark.parametrize(
    ("name", "place"), [("d.csv", "line 4"), ("d.xlsx", "line 4"), ("d.npz", "row 3")]
)
@pytest.mark.parametrize("kind", ["points", "field"])
def test_each_format_and_kind(tmp_path, name, place, kind):
    rows = np.hstack([grid(2, 2).centroids, np.tile([-1.0, 0, 2, 0], (8, 1))])
    text = f'kind = "{kind}"\n' + save(
        tmp_path / name, "x,y,ex,ey,sx,sy", spoiled(rows, 2, 4, -9999)
    )
    with pytest.raises(InputError, match=f"{place}, column sx: -9999 looks like"):
        load(tmp_path, text)
    result = ddopt.solve(load(tmp_path, text + "missing = [-9999]"))
    assert result.boundary_flux["right"] == pytest.approx(2)


def test_single_precision_marks_and_nan_in_a_vtu_file(tmp_path):
    mesh, e = grid(2, 2), np.tile(np.float32([-1, 0, 0]), (8, 1))
    s = -2 * e
    s[1, 0], s[6, 1] = -999.9, np.nan
    points = np.pad(mesh.nodes, [(0, 0), (0, 1)])
    meshio.Mesh(points, [("triangle", mesh.cells)], cell_data={"e": [e], "s": [s]}).write(
        tmp_path / "d.vtu"
    )
    text = 'kind = "field"\nfile = "d.vtu"\n'
    with pytest.raises(InputError, match=r'row 7, column sy: .*missing = \["nan"\]'):
        load(tmp_path, text)
    with pytest.raises(InputError, match=r"row 2, column sx: -999.9"):
        load(tmp_path, text + "missing = [nan]")
    assert (load(tmp_path, text + 'missing = ["nan", -999.9]').data.flux == [2, 0]).all()


def test_words_and_empty_cells_are_left_out_only_when_named(tmp_path):
    rows = spoiled(spoiled(spoiled(LAW, 0, 0, "N/A"), 2, 1, ""), 4, 0, "-9999.00")
    text = TABLE + save(tmp_path / "t.csv", "gradient,flux", rows)
    with pytest.raises(InputError, match=r'line 4, column flux: .*missing = \[""\]'):
        load(tmp_path, text + 'missing = ["n/a"]')
    problem = load(tmp_path, text + 'missing = [-9999, "n/a", ""]')
    assert np.array_equal(problem.data.gradient, LAW[1::2, 0])
    assert "3 of 6 rows" in problem.notes[0]


def test_lines_count_titles_and_blank_lines(tmp_path):
    (tmp_path / "t.csv").write_text("Run 4\n\ngradient,flux\n0,0\n\n\n1,2\n2,1e30\n")
    with pytest.raises(InputError, match="line 8,"):
        load(tmp_path, TABLE + 'file = "t.csv"')


def test_a_missing_row_does_not_shift_the_cells_after_it(tmp_path):
    k = np.arange(1.0, 9)[:, None]
    save(tmp_path / "k.csv", "k", spoiled(k, 0, 0, 1e30))
    text = 'kind = "darcy"\nconductivity = { file = "k.csv", column = "k"%s }'
    with pytest.raises(InputError, match="line 2, column k"):
        load(tmp_path, text % "")
    problem = load(tmp_path, text % ", missing = 1e30, scale = 10")
    assert problem.data.conductivity.tolist() == [20, *range(20, 90, 10)]
    assert "Warning: k.csv: the cells whose row is missing, 12.5%" in problem.notes[1]


@pytest.mark.parametrize("row", [(0.6, -1.2), (-0.6, 1.2), (-1, -1), (0.6, -0.01)])
def test_negative_magnitudes_beyond_noise_are_refused(tmp_path, row):
    rows = spoiled(LAW, 3, slice(None), row)
    with pytest.raises(InputError, match=r"line 5, .*negative beyond the noise.*missing"):
        load(tmp_path, TABLE + save(tmp_path / "t.csv", "gradient,flux", rows))
    with pytest.raises(InputError, match="row 4, which is negative"):
        ddopt.Table(*rows.T)


@pytest.mark.parametrize("mark", [-9999, 1e30, 9.9e37])
def test_arrays_in_python(mark):
    good = np.random.default_rng(0).uniform(1, 2, (32, 2))
    bad = spoiled(good, 6, 1, mark).astype(float)
    for make in (
        lambda: ddopt.Points(good, bad),
        lambda: ddopt.Table(*bad.T.tolist()),
        lambda: ddopt.Field(bad, good),
        lambda: ddopt.Field(good, [0, bad[:, 1]]),
        lambda: ddopt.Darcy(bad[:, 1]),
        lambda: ddopt.Scattered(bad, good),
        lambda: ddopt.Scattered(good, bad),
        lambda: slab(ddopt.Darcy(1), source=bad[:, 1].tolist()),
    ):
        with pytest.raises(InputError, match="in row 7, which looks like a mark"):
            make()


def test_marks_amid_readings_show_by_repeating():
    e, s = 1e4 * np.random.default_rng(0).standard_normal((2, 500, 2))
    for place in (np.s_[[7, 90, 200], 0], np.s_[7, :]):
        marked = s.copy()
        marked[place] = -9999
        with pytest.raises(InputError, match="row 8"):
            ddopt.Points(e, marked)


def test_honest_data_pass():
    random = np.random.default_rng(0)
    decades = 10 ** random.uniform(-12, 25, (2000, 1)) * random.standard_normal((2000, 2))
    whole = np.round(3000 * random.standard_normal((100_000, 2)))
    layers = np.repeat([[1e-12, 0], [1e3, 0]], 50, axis=0)
    for values in (decades, whole, layers, 1e22 * random.uniform(1, 2, (50, 2))):
        assert np.array_equal(ddopt.Points(values, -values).gradient, values)
    both_ways = np.linspace(-1, 1, 21)
    tables = [(np.arange(10_000.0),) * 2, (both_ways, both_ways**3), ([0, 1, 2], [-0.05, 1, 2])]
    for count in (20, 100, 5000):
        for noise in (0.01, 0.05, 0.2):
            a = np.linspace(0, 1, count)
            laws = (a, a**2, np.maximum(a - 0.3, 0))
            tables += [
                [c + noise * c.std() * random.standard_normal(count) for c in (a, b)] for b in laws
            ]
    for a, b in tables:
        assert np.array_equal(ddopt.Table(a, b).flux, b)


def test_scale_multiplies_columns_after_missing_is_matched(tmp_path):
    rows = [[1000, 2, -1, 3, 200, 400], [0, 0, 0, 0, -9999, 0]]
    text = save(tmp_path / "d.csv", "x,y,ex,ey,sx,sy", rows) + "missing = [-9999]\n"
    data = load(tmp_path, text + 'kind = "points"\nscale = { flux = "1/100", ey = -2 }').data
    assert (data.gradient.tolist(), data.flux.tolist()) == ([[-1, -6]], [[2, 4]])
    for scale, cause in (
        ("{ flux = 0 }", "erase"),
        ("{ flx = 2 }", "Did you mean 'flux'"),
        ("{ flux = 2, sx = 3 }", "again"),
        ("{ flux = 1e307 }", "overflow"),
        ("0.01", "a factor by column"),
    ):
        with pytest.raises(InputError, match=cause):
            load(tmp_path, text + f'kind = "points"\nscale = {scale}')


@pytest.mark.parametrize("name", ["w.csv", "w.xlsx"])
def test_columns_with_gaps_and_labels(tmp_path, name):
    rows = [["north", 1, ""], ["east", -9999, 5], ["7", 3, -9999], ["west", 4, 2.5]]
    save(tmp_path / name, "Name,x,head", rows)
    request = Request(
        ["x"], sparse=["head", "ex"], labels=["name"], missing=[-9999], scale={"head": 2}
    )
    found = read_columns(tmp_path / name, request)
    assert list(found.values) == ["x", "head"]
    assert np.array_equal(found.values["head"], [np.nan, np.nan, 5], equal_nan=True)
    assert found.labels == {"name": ["north", "7", "west"]}
    assert found.where(1) == "line 4"


def test_spaces_cannot_show_a_gap(tmp_path):
    (tmp_path / "w.txt").write_text("x head ex\n1 2 3\n4   6\n")
    with pytest.raises(InputError, match=r"line 3: .*spaces cannot show"):
        read_columns(tmp_path / "w.txt", Request(["x"], sparse=["head", "ex"]))


@pytest.mark.parametrize("power", range(2, 13))
def test_power_of_ten_is_no_mark(power):
    layers = np.repeat([1.0, 10.0**power], 4)
    assert np.array_equal(ddopt.Darcy(layers).conductivity, layers)


def observed(folder, headings, rows, keys=""):
    text = 'kind = "darcy"\nconductivity = 1\n[[observed]]\nerror = 1\n'
    return load(folder, text + save(folder / "o.csv", headings, rows) + keys)


def at_places(*columns):
    places = np.random.default_rng(0).uniform(0, 1, (len(columns[0]), 2))
    return np.column_stack([places, *columns])


@pytest.mark.parametrize(
    "heads",
    [
        [999.9],
        [999.9, 999.9, 999.9, 1000.2],
        [999.9, 999.99, 999.0, 999.9],
        [999.9, 999.9, 999.9, *(985.3 + 1.7 * np.arange(20) ** 1.1)],
        [255, 251.5, 249.1, 253.2, 250.4],
        [0, 0, 0, -0.02, -0.11, -0.35, -0.8],
    ],
)
def test_honest_heads_pass(tmp_path, heads):
    rows = at_places(heads)
    assert not observed(tmp_path, "x,y,head", rows).notes
    assert np.array_equal(ddopt.Observed(rows[:, :2], head=heads, error=1).head, heads)


def test_a_grid_through_a_code_passes():
    for count in (3, 7):
        lines = np.linspace(-999, 999, count)
        places = np.array([(x, y) for x in lines for y in lines])
        assert np.array_equal(ddopt.Scattered(places, np.ones(count**2)).places, places)


@pytest.mark.parametrize("mark", [999.9, 255, 0, -1, -1000])
def test_a_doubtful_head_warns_until_it_is_settled(tmp_path, mark):
    heads = [mark, 141.2, 140.9, mark, 141.7, 142.0, mark, 140.1]
    rows = at_places(heads)
    (note,) = observed(tmp_path, "x,y,head", rows).notes
    assert note.code == "possible_no_data"
    assert f"line 2, column head: {mark} " in note
    kept = observed(tmp_path, "x,y,head", rows, f"not_missing = [{mark}]")
    assert (kept.notes, kept.observed[0].head.tolist()) == ((), heads)
    assert (
        observed(tmp_path, "x,y,head", rows, f"missing = [{mark}]").observed[0].measured.sum() == 5
    )


def test_a_rasters_255_warns_among_tens_but_not_among_its_like(tmp_path):
    text = 'kind = "darcy"\nconductivity = { file = "k.csv", column = "k" }'
    for others, count in (([10] * 6, 1), ([12, 35, 60, 20, 85, 41], 1), ([90, 240, 130] * 2, 0)):
        save(tmp_path / "k.csv", "k", np.array([255, 255, *others])[:, None])
        assert len(ddopt.solve(load(tmp_path, text)).warnings) == count


def test_masked_vectors_warn_but_a_component_of_zeros_does_not(tmp_path):
    along = 1 + 0.1 * np.random.default_rng(0).standard_normal(20)
    assert not observed(tmp_path, "x,y,sx,sy", at_places(along, np.zeros(20))).notes
    along[5:9] = 0
    rows = at_places(along, np.zeros(20))
    (note,) = observed(tmp_path, "x,y,sx,sy", rows).notes
    assert re.match("Warning: o.csv: line 7, .*exactly zero in 4 rows", note)
    assert not observed(tmp_path, "x,y,sx,sy", rows, "not_missing = 0").notes


@pytest.mark.parametrize("more", ["", ', interpolation = "nearest"', ', interpolation = "mean"'])
def test_a_refusal_is_overruled_in_the_case_file(tmp_path, more):
    k = np.where(grid(2, 2).centroids[:, 1] < 0.5, 9999, 1)
    save(tmp_path / "k.csv", "x,y,k", np.column_stack([grid(2, 2).centroids, k]))
    text = f'kind = "darcy"\nconductivity = {{ file = "k.csv", column = "k"{more}%s }}'
    with pytest.raises(InputError, match=r"not_missing = \[9999\]"):
        load(tmp_path, text % "")
    result = ddopt.solve(load(tmp_path, text % ", not_missing = [9999]"))
    assert (result.boundary_flux["right"], result.warnings) == (pytest.approx(5000), ())


def test_a_refusal_of_measured_rows_is_overruled(tmp_path):
    text = TABLE + save(tmp_path / "t.csv", "gradient,flux", [[0, 0], [0.001, 9.999], [1, 9999]])
    result = ddopt.solve(load(tmp_path, text + "not_missing = 9999"))
    assert result.boundary_flux["right"] == pytest.approx(9999)


def test_arrays_in_python_warn_and_are_overruled():
    mesh = grid(2, 4)
    upper, along = mesh.centroids[:, 1] > 0.5, np.linspace(0.9, 1.1, 32)
    masked = np.column_stack([np.where(upper, 0, along), np.zeros(32)])

    def problems(given):
        yield slab(ddopt.Darcy(1), thickness=given(np.where(upper, 255.0, 10)))
        yield slab(ddopt.Darcy(ddopt.Scattered(mesh.centroids, given(np.where(upper, 255.0, 10)))))
        yield slab(ddopt.Field([-1, 0], given(masked), 1))
        yield slab(
            ddopt.Darcy(1), observed=ddopt.Observed(mesh.centroids, flux=given(masked), error=1)
        )

    for given, count in ((np.array, 1), (ddopt.not_missing, 0)):
        for problem in problems(given):
            codes = [note.code for note in ddopt.solve(problem, ddopt.Unconstrained()).warnings]
            assert codes.count("possible_no_data") == count
    layers = ddopt.Darcy(ddopt.not_missing(np.where(upper, 9999, 1)))
    assert ddopt.solve(slab(layers)).boundary_flux["right"] == pytest.approx(5000)
