"""Valid files of every format, for fuzzing to start from, and a way to corrupt their content."""

import io
import json
import tempfile
import zipfile
from datetime import date
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.readers.formats import test_excel, test_mid_file_headers, test_nested, test_parquet
from tests.readers.formats.gis import test_features as gis
from tests.readers.formats.gps import test_gtfs as gtfs
from tests.readers.formats.gps import test_tracks as recorded
from tests.readers.formats.test_formats import NAMES, TYPED, zipped
from tests.traces.columns import test_detect

INVALID_VALUES = [
    None,
    True,
    0,
    -1e308,
    10**400,
    float("nan"),
    "",
    "x",
    "\ud800",
    [],
    {},
    [[]],
    [None],
]


def by_parser():
    """The files of each parser, as bytes."""
    tracks = [("a", recorded.EARLY), (None, recorded.SAME_HOUR)]
    feed = gtfs.message(gtfs.bus("1", id="7"), *(gtfs.bus(e, ord(e) % 4, label="L") for e in "ab"))
    shapes = gpd.GeoSeries.from_wkt([*gis.SHAPES["areas"], gis.SHAPES["lines"][0]], crs=4326)
    areas = gpd.GeoDataFrame({"name": list("abc")}, geometry=shapes)
    pq.write_table(
        pa.table(test_parquet.TABLE), spark := io.BytesIO(), use_deprecated_int96_timestamps=True
    )
    dated = [[*NAMES, "end"], *([*row, date(2024, 5, 25)] for row in TYPED), NAMES[::-1]]
    with tempfile.TemporaryDirectory() as folder:
        book = test_excel.saved(Path(folder), dated, CALENDAR_MAC_1904).read_bytes()
    fixes = pd.DataFrame(TYPED, columns=NAMES)
    seeds = {
        "geojson": [
            *_saved(["geojson", "geojson lines", "geojson sequence"], gis.fleet(32633), areas),
            gis.fleet().to_json(),
            recorded.geojson(tracks),
        ],
        "kml": [
            *_saved(["kml"], gis.fleet(), areas),
            *(form(tracks) for form in (recorded.kml_tracks, recorded.kml_folders)),
        ],
        "layers": _saved(["zipped shapefile", "geopackage"], gis.fleet(32633), areas[:2]),
        "parquet": [*_saved(["geoparquet", "geoarrow"], gis.fleet(), areas[:2]), spark.getvalue()],
        "excel": [book],
        "gpx": [recorded.gpx(tracks)],
        "gtfs": [feed, gtfs.as_json(feed)],
        "nmea": [recorded.sentences(*recorded.NMEA), "\n".join(f"${s}" for s in recorded.NMEA)],
        "trips": [recorded.LISTED.write_csv(), recorded.TRIPS.write_ndjson()],
        "json": [fixes.to_json(orient=each, date_format="iso") for each in ("split", "columns")],
        "nested": [
            test_nested.text_of(shape(test_nested.fleet(2, 2)))
            for shape in test_nested.SHAPES.values()
        ],
        "databases": [
            gis.fleet().to_wkb(hex=True).to_csv(),
            gis.fleet(32633).to_csv().replace("POINT", "SRID=32633;POINT"),
        ],
        "values": [
            test_detect.shuffled(test_detect.fleet(fixes=4), 0).write_csv(include_header=header)
            for header in (True, False)
        ],
        "later headers": [test_mid_file_headers.FIRST + test_mid_file_headers.SWAPPED],
    }
    return {
        parser: [seed.encode() if isinstance(seed, str) else seed for seed in files]
        for parser, files in seeds.items()
    }


def damage_inside(data, rng, mutate):
    """Corrupt one member of a zip or one JSON value. Other damage is mostly rejected at once."""
    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = {name: archive.read(name) for name in archive.namelist()}
        name = rng.choice(list(members))
        return zipped(members | {name: mutate(members[name], rng)})
    try:
        document = json.loads(data)
    except ValueError:
        return mutate(data, rng)
    holder, key = rng.choice(list(_json_slots(document)))
    holder[key] = rng.choice([*INVALID_VALUES, [holder[key]]])
    return json.dumps(document).encode()


def _json_slots(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _json_slots(value[key])


def _saved(kinds, *frames):
    files = []
    for kind in kinds:
        for frame in frames:
            with tempfile.TemporaryDirectory() as folder:
                files.append(Path(gis.saved(frame, kind, Path(folder))).read_bytes())
    return files
