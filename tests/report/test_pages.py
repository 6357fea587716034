import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import EXAMPLES, noisy, paper, rows_in

import ddopt
from ddopt.report import maps, sweep
from ddopt.report.content import Report, ReportSection, html_page
from ddopt.report.slices import slice_of

NAMES = ("<script>alert(1)</script>", "=1+1")

# For each image: whether it loaded, and how many colours it holds.
DRAWN = """images => images.map(image => {
    const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight);
    const context = canvas.getContext("2d");
    context.drawImage(image, 0, 0);
    const pixels = context.getImageData(0, 0, canvas.width, canvas.height).data;
    return image.complete ? new Set(new Uint32Array(pixels.buffer)).size : 0;
})"""


@pytest.fixture(scope="module", params=[0, 1])
def report(request, tmp_path_factory):
    """A report in 2D and one in 3D, whose case and boundaries bear awkward names."""
    problem = noisy(3, dimension=3) if request.param else paper(10)
    sides = {
        n: ddopt.Flux(0, where=f"y > 0.99 and {w}")
        for n, w in zip(NAMES, ("x < 0.4", "x > 0.6"), strict=True)
    }
    problem = replace(problem, name=NAMES[request.param], boundary={**problem.boundary, **sides})
    comparison, folder = (
        ddopt.compare(problem, [0.5, 8], smoothing=0.05),
        tmp_path_factory.mktemp("report"),
    )
    comparison.save(folder)
    return comparison, folder


def test_names_stay_text(report):
    comparison, folder = report
    for page in (
        (folder / "report.html").read_text(encoding="utf-8"),
        comparison.hard._repr_html_(),
    ):
        assert "<script" not in page
        assert "&lt;script&gt;alert(1)" in page
    rows = rows_in(folder)
    assert rows[0]["name"] in (NAMES[0], "'=1+1")
    assert "boundary_flux.=1+1" in rows[0]
    assert not any(cell.startswith("=") for row in rows for cell in (*row, *row.values()))
    assert [float(row["objective"]) for row in rows] == [result.objective for result in comparison]
    assert f"{comparison.hard.objective:.10g}" in comparison._repr_html_()


def test_a_number_is_kept_on_one_line():
    section = ReportSection("Findings", ["<b> costs 1e-09."], ["It is 4.7074e-07."])
    page = html_page(Report("title", "subtitle", [section]), [])
    assert '&lt;b&gt; costs <span class="number">1e-09</span>.' in page
    assert 'It is <span class="number">4.7074e-07</span>.' in page


def test_page_draws_offline_in_a_browser(report):
    chromium = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if chromium is None:
        pytest.skip("needs Chromium on PATH to open the report")
    from playwright.sync_api import sync_playwright

    comparison, folder = report
    address, requests, errors = (folder / "report.html").as_uri(), [], []
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page(
            viewport={"width": 390, "height": 800}
        )
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda message: errors.append(message))
        page.goto(address)
        colours = page.eval_on_selector_all("figure img", DRAWN)
        assert len(colours) == page.locator("figure").count() >= 20
        assert min(colours) > 100
        assert page.inner_text("h1").startswith(comparison.hard.name)
        assert page.inner_text("h2") == "Findings"
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_report_on_measured_rows_in_regions(tmp_path):
    ddopt.compare(ddopt.load(EXAMPLES / "layered-block", n=2), [1]).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Of 2,051 measured rows, none break" in page
    assert "Measured rows, set 2" in page


@pytest.mark.parametrize("field", maps.FIELDS)
def test_plot_draws_on_the_given_axes(field):
    ax = Figure().add_subplot()
    assert ddopt.solve(noisy(3, degree=1), ddopt.Penalty(0.5)).plot(field, ax) is ax
    assert (ax.get_xlabel(), ax.child_axes[0].get_ylabel()) == ("x", maps.FIELDS[field])
    assert ax.collections


@pytest.mark.parametrize("normal", range(3))
def test_slice_covers_the_section_once(normal):
    result = ddopt.solve(noisy(3, dimension=3), ddopt.Unconstrained())
    cut = slice_of(result, normal)
    corners = cut.corners[cut.triangles]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(1)
    assert np.ptp(cut.at_corners(result.mesh.nodes[:, normal])) < 1e-12


@pytest.mark.parametrize(
    "weights",
    [(0.5, 2, 8), (0.022, 0.088), (1.1e-6, 1.9e-6), (2e-6, 9e-5), (1e-12, 1), (1, 90), (1e-3, 1e3)],
)
def test_labels_of_a_logarithmic_axis_do_not_overlap(weights):
    figure = Figure(figsize=(4, 3), layout="constrained")
    ax = figure.subplots()
    curves = {"": [(weight, 1.0) for weight in weights]}
    sweep._draw_curves(ax, curves, xlabel="R", ylabel="objective", logarithmic=True)
    figure.draw_without_rendering()
    low, high = ax.get_xlim()
    labels = [t for t in ax.get_xticklabels(which="both") if low <= t.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in labels if label.get_text()]
    assert len(boxes) > 1
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


@pytest.mark.parametrize(
    ("solver", "defaults"),
    [("ddopt_ipopt", "tol = 1e-10, bound_relax_factor = 0.0, "), ("ddopt_interior", "")],
)
def test_page_lists_only_the_options_that_the_solver_was_given(solver, defaults):
    comparison = ddopt.compare(noisy(3), [], solver=solver, options={"max_iter": 99})
    text = comparison._report().sections[-1].text[-1]
    assert f"Solver: {solver}, with {defaults}max_iter = 99. " in text
