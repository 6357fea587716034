"""Every line of a table is read, refused by its number, or told of; so is every column."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import SLAB, grid, write_case

import ddopt
from ddopt import InputError
from ddopt.io.tables.headings import Request
from ddopt.io.tables.read import read_columns
from ddopt.notes import warnings_in

DARCY = SLAB + 'kind = "darcy"\nconductivity = 1\n'
HEADINGS = ["name", "x", "y", "rate", "depth"]


def save(path, rows, delimiter=","):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows), "utf-8")
    return path


def wells(folder, text, keys=""):
    (folder / "w.csv").write_text(text, "utf-8")
    return ddopt.load(write_case(folder, f'{DARCY}[wells]\nfile = "w.csv"\n{keys}'))


def codes(problem):
    return [note.code for note in warnings_in(problem.notes)]


def lines_in(notes):
    lists = re.findall(r"lines? ((?:\d+(?:, | and )?)+)", " ".join(notes))
    return {int(line) for listed in lists for line in re.findall(r"\d+", listed)}


def outcome(path, request):
    """The columns, or the message that refuses them."""
    try:
        return read_columns(path, request)
    except InputError as error:
        return str(error).removeprefix(str(path))


NUMBERS = st.integers(-800, 800).map(lambda n: n / 8)
ROW = st.tuples(st.sampled_from(["A", "mean", "7"]), NUMBERS, NUMBERS, NUMBERS, NUMBERS).map(list)
MARKS, FLAWS = st.sampled_from(["#", "# ", "%", "//"]), ["2x", "n/a", "3²", "<1", "2024-03-01"]
# A kind of line, and its cells. The first three kinds look like data.
LINES = st.one_of(
    st.tuples(st.just("data"), ROW),
    st.tuples(st.just("data"), ROW),
    st.tuples(st.just("off"), st.builds(lambda mark, r: [mark + r[0], *r[1:]], MARKS, ROW)),
    st.tuples(
        st.just("flawed"),
        st.builds(
            lambda r, i, f: [*r[:i], f, *r[i + 1 :]], ROW, st.integers(1, 3), st.sampled_from(FLAWS)
        ),
    ),
    st.tuples(st.just("other"), st.sampled_from([[], ["# checked twice"], ["---"] * 5])),
    st.tuples(
        st.just("words"), st.sampled_from([["Survey"], ["-", "m", "m", "1/d", "m"], HEADINGS])
    ),
)


@settings(max_examples=200)
@given(
    above=st.lists(LINES.filter(lambda line: line[1] != HEADINGS), max_size=2),
    below=st.lists(LINES, min_size=1, max_size=6),
    delimiter=st.sampled_from([",", ";", "\t", "|", " "]),
    headed=st.booleans(),
    by_number=st.booleans(),
    named=st.booleans(),
)
@example([], [("data", ["A", 1, 2, 3, 4]), ("off", ["#A", 4, 2, 1, 3])], "xlsx", True, False, True)
@example(
    [], [("flawed", ["A", 1, "2x", 3, 4]), ("data", ["A", 4, 2, 1, 3])], "xlsx", False, True, True
)
def test_no_line_is_lost(tmp_path_factory, above, below, delimiter, headed, by_number, named):
    lines = [*above, ("headings", HEADINGS), *below] if headed else [*above, *below]
    if not named:  # a block of numbers alone takes the fast path
        lines = [(kind, [1, *cells[1:]] if kind == "data" else cells) for kind, cells in lines]
    path = tmp_path_factory.getbasetemp() / ("t.xlsx" if delimiter == "xlsx" else "t.csv")
    save(path, [cells for _, cells in lines], delimiter)
    columns = {"x": 2, "y": 3, "rate": 4} if by_number or not headed else {}
    kinds = {number: kind for number, (kind, _) in enumerate(lines, start=1)}
    found = outcome(path, Request(["x", "y", "rate"], columns=columns, decimal="."))
    if isinstance(found, str):
        refused = lines_in([found.partition("To read")[0]])
        assert "summary" in found or all(
            kinds[n] in ("flawed", "words", "headings") for n in refused
        )
        assert refused or "data" not in [kind for kind, _ in below]
        return

    read = found.lines.tolist()
    assert np.column_stack(list(found.values.values())).tolist() == [
        lines[n - 1][1][1:4] for n in read
    ]
    told = lines_in(note for note in found.notes if "Warning" not in note)
    assert told.isdisjoint(read)
    untold = set(kinds) - told - set(read)
    assert len(untold) <= 1
    assert all(kinds[line] in ("headings", "words") for line in untold)
    warned = lines_in(note for note in warnings_in(found.notes) if note.code == "data_line_skipped")
    assert warned == {n for n, kind in kinds.items() if kind in ("data", "off", "flawed")} - set(
        read
    )
    assert re.search(r"ignored the columns ('name' and 'depth'|1 and 5|'-' and 5)", found.notes[-1])


TWO_WELLS = "name,x,y,rate\nA,0.2,0.3,-1\n#2,0.7,0.4,-3\n"


def test_a_full_row_behind_a_comment_mark_warns_until_it_is_settled(tmp_path):
    problem = wells(tmp_path, TWO_WELLS)
    assert (list(problem.wells), codes(problem)) == (["A"], ["data_line_skipped"])
    for text, keys, names in (
        (TWO_WELLS.replace("#2", '"#2"'), "", ["A", "#2"]),
        (TWO_WELLS, "read_lines = [3]", ["A", "#2"]),
        (TWO_WELLS, "skip_lines = 3", ["A"]),
        ('name,x,y,rate\n"# pumped, in 2024",,,\nA,0.2,0.3,-1\n', "", ["A"]),
    ):
        problem = wells(tmp_path, text, keys)
        assert (list(problem.wells), codes(problem)) == (names, [])
    with pytest.raises(InputError, match="has no line 9"):
        wells(tmp_path, TWO_WELLS, "skip_lines = [9]")


def test_an_open_quote_does_not_swallow_rows_in_silence(tmp_path):
    problem = wells(tmp_path, 'x,y,rate,pipe\n0.2,0.3,-1,"6 inch\n0.7,0.4,-3,steel\n')
    assert re.search("Warning: .*line 3, .*close the quote", problem.notes[0])
    assert not codes(wells(tmp_path, 'name,x,y,rate\n"Old\nMill",0.2,0.3,-1\n'))


@pytest.mark.parametrize("first", ['"A,0.2,0.3,-1', "A,soon,soon,soon"])
def test_a_spoilt_first_well_is_not_lost_in_silence(tmp_path, first):
    assert codes(wells(tmp_path, f'name,x,y,rate\n{first}\n"B",0.7,0.4,-3\n')) == [
        "data_line_skipped"
    ]


def test_a_short_row_between_spaces_warns_unless_it_lacks_a_remark(tmp_path):
    text = "name x y rate depth\nA 0.2 0.3 -1 30\n0.7 0.4 0.5 20\n"
    assert codes(wells(tmp_path, text)) == ["cells_may_be_shifted"]
    assert not codes(wells(tmp_path, "x y rate note\n0.2 0.3 -1 new\n0.7 0.4 -3\n"))


def test_formulas_without_saved_values(tmp_path):
    request = Request(["x"], sparse=["head"])
    path = tmp_path / "t.xlsx"

    def with_saved(rows, cell):
        """The workbook, with this XML for the type and the value of each formula."""
        with zipfile.ZipFile(save(path, [["x", "head", "note"], [1, 2], *rows])) as book:
            parts = {name: book.read(name).decode() for name in book.namelist()}
        with zipfile.ZipFile(path, "w") as book:
            for name, xml in parts.items():
                book.writestr(name, re.sub(r"><f>(.*?)</f><v ?(/>|></v>)", cell, xml))
        return read_columns(path, request).values

    unsaved, zero = r"><f>\1</f><v/>", r"><f>\1</f><v>0</v>"
    for row, cell in ((["=A2+1", "=B2"], unsaved), ([3, "=B2"], unsaved), (["=A2", "=B2"], zero)):
        with pytest.raises(InputError, match=r"line 3, .*formula with no saved value"):
            with_saved([row], cell)
    assert with_saved([[3, "=B2"]], r"><f>\1</f><v>2</v>")["head"].tolist() == [2, 2]
    assert np.isnan(with_saved([[3, '=""']], r' t="str"><f>\1</f><v></v>')["head"][1])
    assert with_saved([[None, None, "=A2"]], unsaved)["x"].tolist() == [1]


RUNS = np.array([[0.11, 0.25], [0.2, 0.37], [0.43, 0.91], [0.52, 1.0], [0.9, 1.62]])


def law(folder, rows, ids, **more):
    table = [["id", "gradient", "flux"], *([i, *row] for i, row in zip(ids, rows, strict=False))]
    return read_columns(save(folder / "t.csv", table), Request(["gradient", "flux"], **more))


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ([*RUNS, RUNS.mean(axis=0).round(2)], 7),
        ([RUNS[:3].sum(axis=0), *RUNS[:3]], 2),
        ([*RUNS[:3], RUNS[:3].sum(axis=0), *RUNS[3:]], 5),
        ([*RUNS, RUNS.std(axis=0, ddof=1).round(3), RUNS.min(axis=0), RUNS.max(axis=0)], 7),
    ],
)
def test_a_summary_shows_by_its_numbers(tmp_path, rows, line):
    (note,) = warnings_in(law(tmp_path, rows, "abcdefgh").notes)
    assert (note.code, lines_in([note])) == ("possible_summary", {line})
    numbered = [n - 1 if n != line and n < 8 else "Gesamt" for n in range(2, 10)]
    with pytest.raises(InputError, match=f"line {line}: looks like a summary"):
        law(tmp_path, rows, numbered)


@pytest.mark.parametrize("gradients", [[1, 2, 3, 4, 10], [0, 5, 10, 15, 30]])
def test_a_rounded_linear_law_is_not_refused_as_a_sum(tmp_path, gradients):
    rows = [[gradient, round(0.1234 * gradient, 2)] for gradient in gradients]
    path = save(tmp_path / "law.csv", [["gradient", "flux"], *rows])
    found = read_columns(path, Request(["gradient", "flux"]))
    assert found.values["gradient"].tolist() == gradients


def test_a_summary_can_be_left_out_or_declared_to_be_data(tmp_path):
    rows, ids = [*RUNS, RUNS.sum(axis=0)], "abcdef"
    with pytest.raises(InputError, match=r"holds the sum .*skip_lines = \[7\].*read_lines = \[7\]"):
        law(tmp_path, rows, ids)
    for keys, count in (({"skip_lines": [7]}, 5), ({"read_lines": [7]}, 6)):
        found = law(tmp_path, rows, ids, **keys)
        assert (len(found.lines), warnings_in(found.notes)) == (count, ())


@pytest.mark.parametrize(
    "rows",
    [
        [[0, 0], [1, 2], [2, 4], [3, 6]],
        [[0, 0], [1, 0], [0, 1], [1, 1]],
        [[0, 0], [4, 0], [4, 3], [0, 3], [0, 0]],
        [[1, 1], [3, 1], [1, 3], [3, 3], [2, 2]],
        [[0, -5], [10, -5], [20, -5], [30, -5], [60, -5]],
        [*RUNS, RUNS[-1]],
    ],
)
def test_regular_rows_are_no_summary_whatever_they_are_called(tmp_path, rows):
    assert not warnings_in(law(tmp_path, rows, ["a", "b", "total", "average", "max", "sum"]).notes)


@pytest.mark.parametrize("headings", [["X", "Y", "Z"], ["east", "north", "k"], None])
def test_rows_in_another_order_than_the_cells_warn_and_the_remedy_works(tmp_path, headings):
    centres = grid(2, 2).centroids
    rows = np.column_stack([centres, 1 + centres[:, 1]]).tolist()

    def load(rows, keys=""):
        save(tmp_path / "k.xyz", [headings, *rows] if headings else rows, " ")
        data = f'kind = "darcy"\nconductivity = {{ file = "k.xyz", column = 3{keys} }}'
        return ddopt.load(write_case(tmp_path, SLAB + data))

    assert not codes(load(rows))
    (note,) = warnings_in(load(rows[::-1]).notes)
    placed = load(rows[::-1], ", " + re.search("add (.*) to data", note)[1])
    assert placed.data.conductivity.at(centres) == pytest.approx(1 + centres[:, 1])


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        (
            "k.txt",
            "NCOLS 2\nNROWS 1\nXLLCORNER 0\nYLLCORNER 0\nCELLSIZE 1\n1 2\n",
            "ESRI ASCII grid",
        ),
        ("k.grd", "DSAA\n2 2\n0 1\n0 1\n1 4\n1 2\n3 4\n", "Surfer grid.*gdal_translate"),
        ("k.tif", "II*", "raster.*gdal_translate"),
        ("w.json", '{"features": [], "type": "FeatureCollection"}', "GeoJSON.*ogr2ogr"),
        ("w.json", '[{"x": 1, "y": 2}]', "is JSON"),
        ("w.shp", "1", "shapefile"),
        (
            "v.dat",
            'VARIABLES = "x", "y", "u", "v"\nZONE I=2\n1 2 3 4\n5 6 7 8\n',
            "Tecplot.*by number",
        ),
        (
            "v.dat",
            "VARIABLES = x y\nZONE I=2, DATAPACKING=BLOCK\n1 5\n2 6\n",
            "Tecplot file of blocks",
        ),
    ],
)
def test_other_kinds_of_file_are_named(tmp_path, name, text, kind):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=kind):
        read_columns(tmp_path / name, Request(["x", "y"]))


def test_tecplot_points_are_read_by_number(tmp_path):
    (tmp_path / "v.dat").write_text('VARIABLES = "x", "y"\nZONE I=2, F=POINT\n1 2\n5 6\n')
    found = read_columns(tmp_path / "v.dat", Request(["x", "y"], columns={"x": 1, "y": 2}))
    assert (found.values["y"].tolist(), warnings_in(found.notes)) == ([2, 6], ())


@pytest.mark.parametrize(
    ("name", "time"),
    [
        *(("t.csv", t) for t in ("2024-03-01", "01.03.2024 12:00", "3/1/24", "12:30", "Mar 2024")),
        ("t.csv", 20240301),
        ("t.xlsx", datetime.date(2024, 3, 1)),
        ("t.xlsx", datetime.timedelta(hours=36)),
    ],
)
def test_a_date_is_no_time(tmp_path, name, time):
    with pytest.raises(InputError, match=r"line 2, column t: .* is a date.*start of the run"):
        read_columns(save(tmp_path / name, [["t", "head"], [time, 1]]), Request(["t", "head"]))


@pytest.mark.parametrize("time", [np.datetime64("2024-03-01", "us"), np.timedelta64(3, "h")])
def test_nor_is_it_in_arrays(tmp_path, time):
    np.savez(tmp_path / "t.npz", t=np.array([time]))
    with pytest.raises(InputError, match="dates or durations"):
        read_columns(tmp_path / "t.npz", Request(["t"]))
    for given_as in (np.array([time]), [time]):
        with pytest.raises(InputError, match=r"dates|Give a number"):
            ddopt.Observed([[0, 0]], head=[1], time=given_as, error=1)


def test_a_temperature_is_not_the_time(tmp_path):
    path = save(tmp_path / "t.csv", [["T (°C)", "Time [d]"], [11.5, 2]])
    assert read_columns(path, Request(["t"])).values["t"].tolist() == [2]
