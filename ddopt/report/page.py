"""A page as sections of text, tables and figures, rendered to one HTML file."""

from __future__ import annotations

import base64
import functools
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2

from ddopt.report.findings import Table
from ddopt.version import __version__

WIDTH, _DPI = 4.2, 140  # inches: legible across a phone, and three abreast on a desktop


@dataclass(frozen=True)
class Picture:
    caption: str
    png: str


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    points: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    tables: Sequence[Table] = ()
    folded: Sequence[tuple[str, Table]] = ()


def picture(caption: str, draw: Callable[[Any], object], height: float = 3.2) -> Picture:
    """Draw on fresh axes. No pyplot, so a user's figures and backend are left alone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    draw(figure.add_subplot())
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption holds the text too
        figure.savefig(file, format="png", dpi=_DPI)
    return Picture(caption, base64.b64encode(file.getvalue()).decode())


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    template = _environment().get_template("page.html")
    return template.render(title=title, subtitle=subtitle, sections=sections, version=__version__)


def fragment(table: Table, sentences: Sequence[str]) -> str:
    return _environment().get_template("fragment.html").render(table=table, sentences=sentences)


@functools.cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("ddopt", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
