"""The reader of each format but plain text. A step from cron is spared importing them."""

from collections.abc import Callable, Iterator

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.fields import Wanted
from mcs_hybrid.readers.formats.excel import read_excel
from mcs_hybrid.readers.formats.gis.geojson import read_geojson, read_geojson_lines
from mcs_hybrid.readers.formats.gis.kml import read_kml
from mcs_hybrid.readers.formats.gis.layers import read_layers
from mcs_hybrid.readers.formats.jsonl import read_json_document
from mcs_hybrid.readers.formats.parquet import read_parquet
from mcs_hybrid.readers.formats.recorded.gpx import read_gpx
from mcs_hybrid.readers.formats.recorded.nmea import read_nmea
from mcs_hybrid.readers.layout import Piece
from mcs_hybrid.readers.sources import File

_ENCODED = {
    "GeoJSON": read_geojson,
    "GeoJSON lines": read_geojson_lines,
    "GPX": read_gpx,
    "JSON": read_json_document,
    "KML": read_kml,
    "NMEA": read_nmea,
}


def read_as(
    form: str, file: File, wanted: Wanted, encoding: str | None, skip: Callable[[NotATable], None]
) -> Iterator[Piece]:
    """The rows of a file in the format that `detect` named. `skip` takes a sheet or a layer."""
    if form in _ENCODED:
        return _ENCODED[form](file, wanted, encoding)
    if form == "Parquet":
        return read_parquet(file, wanted)
    if form == "Excel":
        return read_excel(file, wanted, skip)
    return read_layers(file.name, file.read(), form, wanted, skip)
