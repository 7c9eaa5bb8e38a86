"""Calls the reader for each format other than delimited text, JSON Lines and GTFS-realtime.

This module is imported only when needed, so that a campaign step that cron runs starts quickly.
"""

from collections.abc import Callable, Iterator

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.excel import read_excel
from mcs_hybrid.readers.formats.gis.gdal import read_layers, read_with_changes
from mcs_hybrid.readers.formats.gis.gdal_json import read_gdal_json
from mcs_hybrid.readers.formats.gis.geojson import read_geojson, read_geojson_lines
from mcs_hybrid.readers.formats.gis.graphml import read_graphml
from mcs_hybrid.readers.formats.gis.kml import read_kml
from mcs_hybrid.readers.formats.gis.osm import read_osm
from mcs_hybrid.readers.formats.gps.gpx import read_gpx
from mcs_hybrid.readers.formats.gps.gtfs import read_gtfs_lines
from mcs_hybrid.readers.formats.gps.nmea import read_nmea
from mcs_hybrid.readers.formats.json import read_json
from mcs_hybrid.readers.formats.nested.xml_documents import read_xml
from mcs_hybrid.readers.formats.parquet import read_parquet
from mcs_hybrid.readers.layout import Chunk
from mcs_hybrid.readers.unpacking import SourceFile

# The formats whose readers take a text encoding.
_TEXT_READERS = {
    "GeoJSON": read_geojson,
    "GeoJSON lines": read_geojson_lines,
    "GPX": read_gpx,
    "GraphML": read_graphml,
    "GTFS-realtime lines": read_gtfs_lines,
    "JSON": read_json,
    "KML": read_kml,
    "NMEA": read_nmea,
    "OpenStreetMap": read_osm,
    "XML": read_xml,
}


def read_format(
    format_name: str,
    file: SourceFile,
    matcher: ColumnMatcher,
    encoding: str | None,
    skip: Callable[[NotATable], None],
) -> Iterator[Chunk]:
    """Read a file in the detected format. `skip` is called for each unusable sheet or layer."""
    if format_name in _TEXT_READERS:
        return _TEXT_READERS[format_name](file, matcher, encoding)
    if format_name == "Parquet":
        return read_parquet(file, matcher)
    if format_name in ("Esri JSON", "TopoJSON"):
        return read_gdal_json(file, format_name, matcher, encoding, skip)
    if format_name == "Excel":
        return read_excel(file, matcher, skip)
    return read_layers(file.name, read_with_changes(file), format_name, matcher, skip)
