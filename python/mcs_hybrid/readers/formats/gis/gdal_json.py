"""Reads Esri JSON and TopoJSON with GDAL.

GDAL gets only the members that hold features, since others could make it open a file or a URL.
"""

import json
import logging
import re
from collections.abc import Callable, Iterator
from typing import Any

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.gis.gdal import read_layers
from mcs_hybrid.readers.formats.json import read_json_text
from mcs_hybrid.readers.layout import Chunk
from mcs_hybrid.readers.unpacking import SourceFile

logger = logging.getLogger(__name__)

MAX_TOPOLOGY_VERTICES = 20_000_000
"""The limit on the vertices of all shapes. Even a small file can use one arc very often."""

_ESRI_TYPES = {"paths": "Polyline", "rings": "Polygon", "points": "Multipoint", "x": "Point"}


def read_gdal_json(
    file: SourceFile,
    format_name: str,
    matcher: ColumnMatcher,
    encoding: str | None,
    skip: Callable[[NotATable], None],
) -> Iterator[Chunk]:
    """Read a file whose `format_name` is "Esri JSON" or "TopoJSON"."""
    text = read_json_text(file, encoding)
    try:
        members = _topology if format_name == "TopoJSON" else _feature_set
        data = json.dumps(members(json.loads(text), file.name)).encode()
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{file.name} isn't valid {format_name} ({excerpt(repr(error))}). Export it again."
        ) from None
    return read_layers(file.name, data, format_name, matcher, skip)


def _feature_set(document: Any, name: str) -> dict[str, Any]:
    if isinstance(document, list):
        document = {"features": document}
    elif "layers" in document and "features" not in document:  # As ArcGIS Online exports it.
        if len(document["layers"]) > 1:
            raise InputError(f"{name} is Esri JSON with several layers. Export one at a time.")
        document = document["layers"][0].get("featureSet", document["layers"][0])
    features = document["features"]
    if document.get("exceededTransferLimit"):
        logger.warning(
            "%s has only the first %s of its layer, since the server limited its answer.",
            *(name, plural(len(features), "feature")),
        )
    # Esri's libraries may state the type and the coordinate system only in each geometry.
    first: Any = next(filter(None, (each.get("geometry") for each in features)), {})
    kind = next((kind for key, kind in _ESRI_TYPES.items() if key in first), "Point")
    for feature in features:  # GDAL drops a line whose vertices have a null measure.
        geometry = feature.get("geometry") or {}
        for key in geometry.keys() & {"paths", "rings"}:
            parts = [[vertex[:2] for vertex in part] for part in geometry[key] or []]
            feature["geometry"] = {key: parts}
    optional = {
        "spatialReference": document.get("spatialReference") or first.get("spatialReference"),
        "fields": document.get("fields"),
    }
    members = {key: value for key, value in optional.items() if value}
    return {"geometryType": f"esriGeometry{kind}", **members, "features": features}


def _topology(document: dict[str, Any], name: str) -> dict[str, Any]:
    objects, arcs = document["objects"], document.get("arcs") or []
    if _count_vertices(list(objects.values()), arcs) > MAX_TOPOLOGY_VERTICES:
        raise InputError(
            f"{name} has more vertices than the limit of {MAX_TOPOLOGY_VERTICES:,}. Simplify it."
        )
    members = {"type": "Topology", "objects": objects, "arcs": arcs}
    if document.get("transform"):
        members["transform"] = document["transform"]
    if code := re.search(r"EPSG\D+(\d+)", str(document.get("crs"))):
        members["crs"] = {"type": "name", "properties": {"name": f"EPSG:{code[1]}"}}
    return members


def _count_vertices(item: Any, arcs: list[Any]) -> int:
    """Count the vertices of a geometry, of an arc's index, or of a list of either."""
    if isinstance(item, dict):
        return _count_vertices(item.get("geometries") or item.get("arcs") or [], arcs)
    if isinstance(item, list):
        return sum(_count_vertices(each, arcs) for each in item)
    return len(arcs[max(item, ~item)])  # A negative index means an arc in reverse.
