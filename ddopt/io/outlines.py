"""Read the outline of a polygon from a table of corners, or from GeoJSON."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.checked import checked
from ddopt.errors import InputError, suggest
from ddopt.io.files import read_text
from ddopt.io.tables.headings import Request
from ddopt.io.tables.read import read_columns
from ddopt.io.tables.rows import Columns
from ddopt.mesh.outline import Outline
from ddopt.notes import warning

GEOJSON_SUFFIXES = (".geojson", ".json")
CORNERS = Request(["x", "y"], labels=["edge"])

# An outline within the range of longitudes and latitudes that spans less than this, and less than
# a tenth of its distance from (0, 0), is likelier in degrees than in metres.
_DEGREES_ACROSS = 2.0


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
        outline = _from_geojson(file, feature)
    elif feature is None:
        found = read_columns(file, CORNERS, None)
        outline = replace(outline_of(found), notes=found.notes)
    else:
        raise InputError(f"{file}: a table has no features. Leave `feature` out.")
    return replace(outline, edges=edges) if edges else outline


def outline_of(found: Columns) -> Outline:
    """The outline in a table that was read with the request `CORNERS`."""
    points = np.column_stack([found.values["x"], found.values["y"]])
    return Outline(points, found.labels.get("edge", ""))


def _from_geojson(file: Path, feature: str | None) -> Outline:
    text = read_text(file)
    try:
        outer, *holes = _rings(_geometry(json.loads(text), feature))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{file}: is not GeoJSON of a polygon or a line ({error}). Export it again."
        ) from None
    extent, centre = np.ptp(outer, axis=0).max(), np.abs(outer).mean(axis=0)
    in_degrees = (centre <= (180, 90)).all() and extent < min(_DEGREES_ACROSS, centre.max() / 10)
    outline = Outline(outer, holes=[Outline(ring) for ring in holes])
    if not in_degrees:
        return outline
    note = warning(
        "coordinates_in_degrees",
        f"{file.name}: its coordinates look like longitudes and latitudes, and are taken"
        " as lengths. Export it in a projected system, such as UTM.",
        subject=file.name,
    )
    return replace(outline, notes=(note,))


def _geometry(document: Any, wanted: str | None) -> Any:
    """The geometry of the feature with the `wanted` name, or of the only one."""
    features = document["features"] if document["type"] == "FeatureCollection" else [document]
    names = [_name(feature) or str(i) for i, feature in enumerate(features, start=1)]
    if wanted is None and len(features) != 1:
        raise InputError(
            f"holds {len(features)} features. Name one with `feature`. {suggest('', names)}"
        )
    if wanted is not None and names.count(wanted) != 1:
        remedy = "Give each its own name." if wanted in names else suggest(wanted, names)
        raise InputError(f"has {names.count(wanted)} features named '{wanted}'. {remedy}")
    chosen = features[0 if wanted is None else names.index(wanted)]
    return chosen["geometry"] if chosen["type"] == "Feature" else chosen


def _name(feature: Any) -> str:
    properties = {key.casefold(): value for key, value in (feature.get("properties") or {}).items()}
    return str(properties.get("name") or feature.get("id") or "")


def _rings(geometry: Any) -> list[Floats]:
    """A line, or a polygon's outer ring and then its holes. Elevations are dropped."""
    kind, parts = geometry["type"].removeprefix("Multi"), geometry.get("coordinates")
    if kind not in ("Polygon", "LineString"):
        raise InputError(f"holds a {geometry['type']}. Give a Polygon or a LineString.")
    if kind != geometry["type"]:
        if len(parts) != 1:
            raise InputError(f"the feature has {len(parts)} parts. Split it into single parts.")
        (parts,) = parts
    rings = parts if kind == "Polygon" else [parts]
    return [
        np.array([(x, y) for x, y, *_ in ring], dtype=float).reshape(len(ring), 2) for ring in rings
    ]
