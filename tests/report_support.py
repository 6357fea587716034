"""Read the tables and figures of a report."""

import html
import re

from matplotlib.figure import Figure


def table_in(page, heading):
    """The first table that has this heading, as a dictionary of its columns."""
    for table in re.findall(r"<table>.*?</table>", page, re.DOTALL):
        rows = [
            [html.unescape(cell) for cell in re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", row)]
            for row in re.findall(r"<tr>.*?</tr>", table, re.DOTALL)
        ]
        if heading in rows[0]:
            return {name: cells for name, *cells in zip(*rows, strict=True)}
    raise AssertionError(f"No table has the heading {heading}.")


def numbers(cells):
    return [float(cell) for cell in cells]


def drawn(study, name):
    return study.plot(name, Figure().add_subplot())
