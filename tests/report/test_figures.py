import pickle
import re
from dataclasses import dataclass, replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from support import noisy, paper, rows_in

import ddopt
from ddopt.report import drawing, maps
from ddopt.report.slices import find_pixels


@dataclass(frozen=True)
class Strict(ddopt.Hard):
    """A formulation of a user's own: no weight, and a name that no file could have."""

    name = "my/$rule$"


@pytest.fixture(scope="module")
def comparison():
    return ddopt.compare(paper(6, 2), [0.5], formulations=[Strict(), ddopt.Penalty(1)])


def test_every_figure_and_solution_is_saved(comparison, tmp_path):
    comparison.save(tmp_path, report=False, figures="svg", solutions=True)
    files = {path.stem: path for path in (tmp_path / "figures").glob("*.svg")}
    assert set(files) == set(comparison.figures())
    assert {"head", "violations-data", "head-hard-minus-my-rule"} <= set(files)
    for path in files.values():
        picture = ElementTree.parse(path).getroot()
        millimetres = float(picture.get("width").removesuffix("pt")) * 25.4 / 72
        styles = [text.get("style") for text in picture.iterfind(".//{*}text")]
        assert 84 < millimetres < 86
        assert min(float(re.search(r"([\d.]+)px", style)[1]) for style in styles) >= 7
    rows = rows_in(tmp_path)
    assert [row["formulation"] for row in rows][2:] == ["hard", Strict.name, "penalty"]
    assert rows[3]["solution"] == "solutions/my-rule"
    assert np.array_equal(ddopt.load_result(tmp_path / rows[2]["solution"]).u, comparison.hard.u)


def test_pdf_embeds_fonts_that_journals_take(comparison):
    content = drawing.for_print(comparison._plots["violation-against-R"], "pdf")
    assert b"/CIDFontType2" in content
    assert b"/Type3" not in content
    assert b"/Subtype /Image" not in content


def test_figure_is_drawn_on_ones_own_axes(comparison):
    left, right = Figure().subplots(1, 2)
    place = right.get_position().bounds
    assert comparison.plot("violation-against-R", left) is left
    comparison.plot("flux", right)
    assert list(left.lines[0].get_xdata()) == [0.5, 1]
    assert list(left.lines[0].get_ydata()) == [r.violation_integral for r in comparison.penalties]
    assert left.get_legend().get_texts()[-1].get_text() == r"my/\$rule\$"
    assert right.get_position(original=True).bounds == place
    with pytest.raises(ddopt.InputError, match="Did you mean 'flux'"):
        comparison.plot("flax", left)
    with pytest.raises(ddopt.InputError, match="Give Matplotlib's axes"):
        comparison.plot("flux", Figure())


def test_comparison_pickles_after_drawing():
    comparison = ddopt.compare(paper(2), [1])
    assert comparison.figures() == pickle.loads(pickle.dumps(comparison)).figures()


def test_pixels_show_the_triangle_under_them():
    mesh = noisy(7).mesh
    polygons = mesh.nodes[mesh.cells[5:]]  # with a hole
    pixels = find_pixels(polygons, 97, 61)
    x, y = np.meshgrid((np.arange(97) + 0.5) / 97, (np.arange(61) + 0.5) / 61)
    expected = Triangulation(*mesh.nodes.T, mesh.cells[5:]).get_trifinder()(x, y)
    assert (expected < 0).any()
    assert np.array_equal(pixels.triangle, expected)
    linear = np.where(expected < 0, np.nan, 2 * x - 3 * y)
    np.testing.assert_allclose(pixels.of_corners(polygons @ [2, -3]), linear, atol=1e-12)


def test_fine_mesh_looks_the_same_as_pixels(comparison, monkeypatch):
    def picture():
        figure = drawing._drawn_figure(comparison._plots["multiplier"], scale=1, dpi=100)
        figure.canvas.draw()
        return np.array(figure.canvas.buffer_rgba(), dtype=float), len(figure.axes[0].images)

    shapes, none = picture()
    monkeypatch.setattr(maps, "_MAX_POLYGONS", 0)
    pixels, one = picture()
    assert (none, one) == (0, 1)
    assert (np.abs(shapes - pixels).max(axis=-1) > 25).mean() < 0.015  # only along the edges


@pytest.mark.parametrize("size", [3, 800, 60_000])
def test_map_coordinates_are_readable(size):
    corner, problem = np.array([512_345.0, 5_403_210.0]), noisy(3)
    mesh = replace(problem.mesh, nodes=corner + size * problem.mesh.nodes)
    figure = Figure(figsize=(4, 3), layout="constrained")
    ax = ddopt.solve(replace(problem, mesh=mesh), ddopt.Unconstrained()).plot(
        "u", figure.subplots()
    )
    figure.draw_without_rendering()
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        origin = float(axis.get_label_text().split("−")[1].replace(",", ""))
        pairs = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        shown = {place: label for place, label in pairs if low <= place <= high}
        assert len(shown) >= 2
        assert [origin + float(label.get_text()) for label in shown.values()] == list(shown)
        boxes = [label.get_window_extent() for label in shown.values()]
        assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
        assert axis.get_offset_text().get_text() == ""
