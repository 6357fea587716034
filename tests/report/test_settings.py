"""A report does not depend on the user's Matplotlib settings, and does not change them."""

import os
import subprocess
import sys

import matplotlib
from support import paper

import ddopt
from ddopt.report import drawing, files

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


def test_backend_that_is_not_installed_is_passed_over():
    code = "from ddopt.report.files import *; load_drawing(); print(os.environ['MPLBACKEND'])"
    environment = os.environ | {"MPLBACKEND": "absent"}
    assert b"absent" in subprocess.check_output([sys.executable, "-c", code], env=environment)


def test_backend_that_is_installed_stays_for_the_figures_of_the_user(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "svg")
    monkeypatch.setattr(matplotlib, "rcParams", {})
    files._import_matplotlib()
    assert matplotlib.rcParams == {"backend": "svg"}
