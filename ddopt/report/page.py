"""A report as one HTML file, and a table with its sentences for a notebook."""

from __future__ import annotations

import base64
import functools
from collections.abc import Sequence

import jinja2

from ddopt.report.content import Report, Table
from ddopt.version import __version__


def render(report: Report, images: Sequence[bytes]) -> str:
    """`images` are the report's figures as PNG, in their order."""
    encoded = (base64.b64encode(image).decode() for image in images)
    pictures = dict(zip(report.plots, encoded, strict=True))
    template = _environment().get_template("page.html")
    remaining = iter(pictures.items())
    sections = [
        (part, [(plot, *next(remaining)) for plot in part.plots]) for part in report.sections
    ]
    return template.render(report=report, sections=sections, version=__version__)


def fragment(tables: Sequence[Table], sentences: Sequence[str]) -> str:
    return _environment().get_template("fragment.html").render(tables=tables, sentences=sentences)


@functools.cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("ddopt", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
