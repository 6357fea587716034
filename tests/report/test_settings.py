"""A report does not depend on the user's Matplotlib settings, and does not change them."""

import os
import subprocess
import sys

import matplotlib
import pytest
from support import paper

import ddopt
from ddopt.report import drawing

SETTINGS = {
    "text.usetex": True,
    "text.parse_math": False,
    "figure.facecolor": "black",
    "axes.prop_cycle": matplotlib.cycler(linestyle=[":"]),
    "figure.constrained_layout.use": True,
    "savefig.bbox": "tight",
    "image.origin": "lower",
    "font.family": ["No Such Font"],
}


def test_figures_are_the_same_under_any_settings(caplog):
    plots = list(ddopt.compare(paper(2), [1])._plots.values())
    usual = [drawing.for_page(plot) for plot in (plots[0], plots[-1])]
    with matplotlib.rc_context(SETTINGS):
        assert [drawing.for_page(plot) for plot in (plots[0], plots[-1])] == usual
        assert matplotlib.rcParams["text.usetex"]
    assert "findfont" not in caplog.text


@pytest.mark.parametrize(("backend", "kept"), [("not_installed", False), ("svg", True)])
def test_backend_of_the_environment_is_kept_if_it_exists(backend, kept):
    code = (
        "import os; from ddopt.report.files import load_drawing; load_drawing();import"
        " matplotlib; print(os.environ['MPLBACKEND'], dict.get(matplotlib.rcParams, 'backend'))"
    )
    environment = os.environ | {"MPLBACKEND": backend}
    said = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).split()
    assert (said[0], said[1] == backend) == (backend, kept)
