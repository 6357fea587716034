"""What a report consists of, and its HTML, which Jinja fills into the templates beside this file.

A report is plain data: sections of text, tables and named figures. A figure is held as a function
that draws it, so that making a report costs little, and a user can ask for any one figure.
"""

from __future__ import annotations

import base64
import functools
import html
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ddopt.io.folders import distinct, plain_name
from ddopt.version import __version__

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.axes import Axes

# In inches, with type of 10 pt: legible across a phone, and three fit side by side on a desktop.
FIGURE_WIDTH = 4.2
FIGURE_HEIGHT = 3.2


@dataclass(frozen=True)
class Report:
    """The content of one report.html."""

    title: str
    subtitle: str
    sections: Sequence[ReportSection]

    @property
    def plots(self) -> dict[str, Plot]:
        """Every figure in order, under a unique name that suits a file."""
        plots = [plot for section in self.sections for plot in section.plots]
        return dict(zip(distinct(plain_name(plot.name) for plot in plots), plots, strict=True))


@dataclass(frozen=True)
class ReportSection:
    """A heading and what follows it, in the order of these fields.

    text     paragraphs
    bullets  the items of a list
    folded   tables that stay closed until their title is clicked
    """

    title: str
    text: Sequence[str] = ()
    bullets: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    plots: Sequence[Plot] = ()
    folded: Sequence[tuple[str, TextTable]] = ()


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are already formatted, for a page or for the terminal."""

    headings: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Plot:
    """A figure, which `draw` puts on any axes.

    name      of its file, and by which Python asks for it
    height    in inches, at the width FIGURE_WIDTH
    axes_box  the axes' left, bottom, width and height in inches; without it, they fit their labels
    """

    name: str
    caption: str
    draw: Callable[[Axes], object]
    height: float = FIGURE_HEIGHT
    axes_box: tuple[float, float, float, float] | None = None


def html_page(report: Report, images: Sequence[bytes]) -> str:
    """A page that needs no other file. `images` are the report's figures as PNG, in their order."""
    encoded = [base64.b64encode(image).decode() for image in images]
    named_images = zip(report.plots, encoded, strict=True)
    sections = [
        (section, [(plot, *next(named_images)) for plot in section.plots])
        for section in report.sections
    ]
    template = _templates().get_template("page.html")
    return template.render(report=report, sections=sections, version=__version__)


def html_fragment(tables: Sequence[TextTable], sentences: Sequence[str]) -> str:
    """Tables and then sentences, to show within a notebook."""
    return _templates().get_template("fragment.html").render(tables=tables, sentences=sentences)


@functools.cache
def _templates() -> Environment:
    import jinja2  # the terminal uses this module too, and should not wait for it

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ddopt", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["prose"] = _prose
    return templates


def _prose(text: str) -> str:
    """The text as HTML, in which a browser breaks no line at the hyphen of 1e-07."""
    return re.sub(r"\d(\.\d+)?e-\d+", r'<span class="number">\g<0></span>', html.escape(text))


def number(value: float | None, digits: int = 3) -> str:
    """To so many significant digits, or a dash if there is none."""
    return "–" if value is None else f"{value:.{digits}g}"


def percent(share: float) -> str:
    """As in 42%, 4.2% and 0.042%."""
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def capitalized(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the other letters alone, such as the R of a penalty."""
    return text[:1].upper() + text[1:]
