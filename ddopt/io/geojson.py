"""Read one polygon or line from GeoJSON, with the coordinate reference system that it declares.

A line may come in parts, or as several features of one name. Parts that meet end to end are joined.
"""

from __future__ import annotations

import collections
import json
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError, suggest
from ddopt.io.files import read_text
from ddopt.mesh.outline import Outline

_REMEDY = "Export it as GeoJSON, as with ogr2ogr -f GeoJSON."


def read_geojson(file: Path, feature: str | None) -> Outline:
    """The feature of this name, or the only one."""
    text = read_text(file)
    try:
        return _outline(json.loads(text), feature)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        cause = f"it lacks the member {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{file}: is not GeoJSON of a polygon or a line ({cause}). {_REMEDY}"
        ) from None


def _outline(document: Any, wanted: str | None) -> Outline:
    if "spatialReference" in document or "arcs" in document:
        raise InputError(f"is {'TopoJSON' if 'arcs' in document else 'Esri JSON'}. {_REMEDY}")
    features = document["features"] if document["type"] == "FeatureCollection" else [document]
    chosen = _chosen(features, wanted)
    geometries = [one["geometry"] if one["type"] == "Feature" else one for one in chosen]
    parts = [part for geometry in geometries for part in _parts(geometry)]
    if not parts:
        raise InputError("the feature is empty. Draw it, and export it again.")
    crs = _crs(geometries[0] or {}) or _crs(chosen[0]) or _crs(document)
    if all(kind == "LineString" for kind, _ in parts):
        first, *others = _joined([_points(line) for _, line in parts])
        return Outline(first, branches=others, crs=crs)
    if len(chosen) > 1:
        raise InputError(
            f"has {len(chosen)} features named '{_name(chosen[0])}'. Give each its own name."
        )
    if len(parts) > 1:
        raise InputError(f"the feature has {len(parts)} parts. Split it into single parts.")
    outer, *holes = map(_points, parts[0][1])
    return Outline(outer, holes=[Outline(ring) for ring in holes], crs=crs)


def _chosen(features: list[Any], wanted: str | None) -> list[Any]:
    """The features of the `wanted` name. Without one, all of them, if no name tells them apart."""
    names = [_name(feature) or str(i) for i, feature in enumerate(features, start=1)]
    if wanted is not None:
        name = _plain(wanted)
        if name not in names:
            raise InputError(f"has no feature named '{wanted}'. {suggest(wanted, set(names))}")
        return [feature for feature, own in zip(features, names, strict=True) if own == name]
    if not features:
        raise InputError("holds no feature. Draw one, and export it again.")
    if len(features) > 1 and not (len(set(names)) == 1 and _name(features[0])):
        raise InputError(
            f"holds {len(features)} features. Name one with `feature`, or give all the parts of a"
            f" line one name. {suggest('', set(names))}"
        )
    return features


def _name(feature: Any) -> str:
    properties = {key.casefold(): value for key, value in (feature.get("properties") or {}).items()}
    given = [name for name in (properties.get("name"), feature.get("id")) if name not in (None, "")]
    return _plain(str(given[0])) if given else ""


def _plain(name: str) -> str:
    """With plain single spaces, none at the ends, and accents in one form."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _crs(member: Any) -> str:
    """The name in an object's `crs`, in any of the forms of GeoJSON before RFC 7946."""
    crs = member.get("crs") or ""
    if not isinstance(crs, dict):
        return str(crs)
    properties = crs.get("properties") or {}
    if "code" in properties:
        return f"EPSG:{properties['code']}"
    return str(properties.get("name") or properties.get("urn") or properties.get("href") or "")


def _parts(geometry: Any) -> list[tuple[str, Any]]:
    """The kind and the coordinates of each single polygon or line that is not empty."""
    if geometry is None:
        return []
    if geometry["type"] == "GeometryCollection":
        return [part for member in geometry["geometries"] for part in _parts(member)]
    kind, coordinates = geometry["type"].removeprefix("Multi"), geometry.get("coordinates")
    if kind not in ("Polygon", "LineString"):
        raise InputError(f"holds a '{geometry['type']}'. Give a Polygon or a LineString.")
    parts = [coordinates] if kind == geometry["type"] else coordinates
    return [(kind, part) for part in parts or () if part]


def _points(positions: Any) -> Floats:
    """Rows (x, y). Elevations are dropped."""
    points = np.array([(x, y) for x, y, *_ in positions], dtype=float)
    if len(points) < 2 or not np.isfinite(points).all():
        raise InputError(
            "a line or a ring has a missing coordinate, or under two points. Correct it."
        )
    return points


def _joined(parts: list[Floats]) -> list[Floats]:
    """Join parts that share an end, in any order and direction. The first keeps its direction."""
    touching = collections.defaultdict(list)
    for number, part in enumerate(parts):
        for end in (part[0], part[-1]):
            touching[tuple(end)].append(number)
    unused = dict(enumerate(parts))

    def extended(line: Floats) -> Floats:
        """With all that follows on from its last point."""
        pieces = [line]
        while True:
            end = tuple(pieces[-1][-1])
            following = [number for number in touching[end] if number in unused]
            if not following:
                return np.vstack(pieces)
            part = unused.pop(following[0])
            pieces.append(part[1:] if tuple(part[0]) == end else part[-2::-1])

    lines = []
    while unused:
        forwards = extended(unused.pop(min(unused)))
        lines.append(extended(forwards[::-1])[::-1])
    return lines
