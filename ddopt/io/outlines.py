"""Read the outline of a polygon from a table of corners, or from GeoJSON."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.io.geojson import read_geojson
from ddopt.io.tables.headings import Request
from ddopt.io.tables.read import read_columns
from ddopt.io.tables.rows import Columns
from ddopt.mesh.outline import Outline
from ddopt.mesh.projection import about_coordinates
from ddopt.notes import Note, warning

GEOJSON_SUFFIXES = (".geojson", ".json")
CORNERS = Request(["x", "y"], labels=["edge"])

# An outline may be in degrees if it spans less than this share of its distance from (0, 0). That is
# GeoJSON's default, while a table may as well hold a short section with its elevations.
_SMALL_IN_GEOJSON, _SMALL_IN_TABLE = 0.1, 0.01


@checked
def read_outline(
    path: str | os.PathLike[str], feature: str | None = None, edges: Sequence[str] | str = ""
) -> Outline:
    """Read corners from the columns x and y of a table, or from a GeoJSON polygon or line.

    feature  the `name` of the feature to read, where a GeoJSON file holds several
    edges    a name for each edge, or one for all; by default, a table's column `edge` names the
             edge that starts at each corner
    """
    file = Path(path)
    if file.suffix.lower() in GEOJSON_SUFFIXES:
        outline = read_geojson(file, feature)
        points = np.vstack([outline.points, *outline.branches])
        notes = about_coordinates(file.name, outline.crs, points, small=_SMALL_IN_GEOJSON)
        outline = replace(outline, notes=tuple(notes))
    elif feature is None:
        found = read_columns(file, CORNERS, None)
        outline = outline_of(found, file.name)
        outline = replace(outline, notes=(*found.notes, *outline.notes))
    else:
        raise InputError(f"{file}: a table has no features. Leave `feature` out.")
    return replace(outline, edges=edges) if edges else outline


def outline_of(found: Columns, file: str) -> Outline:
    """The outline in a table that was read with the request `CORNERS`."""
    points = np.column_stack([found.values["x"], found.values["y"]])
    edges = found.labels.get("edge", "")
    notes = about_coordinates(file, "", points, small=_SMALL_IN_TABLE)
    return Outline(points, edges, notes=(*notes, *_about_spellings(file, edges)))


def _about_spellings(file: str, edges: Sequence[str]) -> Iterator[Note]:
    """A name is typed once for each edge. A slip would leave that edge without its condition."""
    first_spellings: dict[str, str] = {}
    for name in dict.fromkeys(edges):
        letters = "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))
        first = first_spellings.setdefault(letters, name)
        if first != name and letters:
            yield warning(
                "edge_names_alike",
                f"{file}: the edges {first!r} and {name!r} are two boundaries. If they are one,"
                " spell them alike.",
                subject=file,
            )
