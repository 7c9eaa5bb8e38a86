"""Every kind of input that a release has read is still read, with the same result.

Each input is listed under the first release that read it. Add to these lists, and never remove from
them. All the values are synthetic.
"""

import gzip
import json
from datetime import UTC, datetime

import geopandas as gpd
import pandas as pd
import polars as pl
import pytest
from google.transit import gtfs_realtime_pb2 as gtfs

from mcs_hybrid import read_traces
from mcs_hybrid.tasks.prices import read_costs
from mcs_hybrid.tasks.task_file import TaskFile
from tests.readers.formats.gis import test_features as gis
from tests.readers.formats.gps import test_tracks as recorded
from tests.readers.formats.gps.test_gtfs import as_json
from tests.readers.formats.test_formats import FILES, NAMES, TYPED, parquet
from tests.samples import CSV, FIXES, GEOLIFE_TITLE, GPX, rows, spelled

EPOCH = [
    (user, int(datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp()), lat, lon)
    for user, time, lat, lon in FIXES
]
ITEMS = [dict(zip(NAMES, fix, strict=True)) for fix in EPOCH]
TABLE = pd.DataFrame(TYPED, columns=NAMES)
HEADER = {"gtfs_realtime_version": "2.0", "timestamp": EPOCH[-1][1]}
ENTITIES = [
    {
        "id": f"e{time}",
        "vehicle": {
            "vehicle": {"id": user},
            "timestamp": time,
            "position": {"latitude": lat, "longitude": lon},
        },
    }
    for user, time, lat, lon in EPOCH
]
MESSAGE = gtfs.FeedMessage(header=HEADER, entity=ENTITIES).SerializeToString()
POINTS = gpd.GeoDataFrame(
    TABLE[["user"]].assign(time=[fix[1] for fix in EPOCH]),
    geometry=gpd.points_from_xy(TABLE["lon"], TABLE["lat"]),
    crs=4326,
)
LINE = [[lon, lat] for *_, lat, lon in EPOCH[:2]]
TIMES = [f"{time.replace(' ', 'T')}Z" for _, time, *_ in FIXES[:2]]
FIRST_VEHICLE = FIXES[:2]
GIS_KINDS = set(gis.WRITERS)


def lines(items):
    return "".join(json.dumps(item) + "\n" for item in items)


def first_vehicle(row):
    return "".join(spelled(row).splitlines(keepends=True)[:2])


def case(content, name="data", fixes=FIXES):
    return content, name, fixes


def gis_file(kind):
    return case(lambda folder: gis.saved(POINTS, kind, folder))


READ_SINCE_11498F5 = {
    **{kind: case(FILES[kind]) for kind in FILES},
    "commas": case(CSV),
    "tabs": case(CSV.replace(",", "\t")),
    "bars": case(CSV.replace(",", "|")),
    "spaces": case("user time lat lon\n" + "".join("{} {} {} {}\n".format(*f) for f in EPOCH)),
    "decimal commas": case(CSV.replace(",", ";").replace(".", ",")),
    "title and carriage returns": case(("Fleet report\n\n" + CSV).replace("\n", "\r")),
    "utf-16": case(CSV.encode("utf-16")),
    "utf-32": case(CSV.encode("utf-32")),
    "cp1252": case(CSV.encode("cp1252")),
    "date and time": case("id,date,time,y,x\n" + spelled("{user},{date},{clock},{lat},{lon}")),
    "hemispheres": case("user,time,lat,ns,lon,ew\n" + spelled("{user},{time},{lat},N,{lon},E")),
    "wkt": case("user,time,geometry\n" + spelled("{user},{time},POINT ({lon} {lat})")),
    "pair": case("user,time,latlon\n" + spelled('{user},{time},"{lat}, {lon}"')),
    "json in a cell": case(
        "user\ttime\tlat\tlon\tx1\n" + spelled('{user}\t{time}\t{lat}\t{lon}\t{{"a": 1}}')
    ),
    "angle brackets": case("<user>,<time>,<lat>,<lon>\n" + spelled("{user},{time},{lat},{lon}")),
    "a file for each vehicle": case(
        "time,lat,lon\n" + first_vehicle("{time},{lat},{lon}"), "0012.csv", FIRST_VEHICLE
    ),
    "flat json lines": case(lines(ITEMS)),
    "json lines in cp1252": case(lines(ITEMS).replace("\\u00eb", "ë").encode("cp1252")),
    "json lines with lists": case(lines(item | {"doors": [{"id": 1}] * 2} for item in ITEMS)),
    "json lines with stops": case(
        lines(item | {"stops": [ITEMS[0] | {"lat": 42}]} for item in ITEMS)
    ),
    "gtfs entities as json lines": case(lines(ENTITIES)),
    "gtfs rows with a header": case(lines({"header": HEADER} | each for each in ENTITIES)),
    "gtfs rows with one entity": case(
        lines({"header": HEADER, "entity": each} for each in ENTITIES)
    ),
    "gtfs entities in an array": case(json.dumps(ENTITIES)),
    "gtfs rows as csv": case(pd.json_normalize(ENTITIES).to_csv(index=False)),
    "gtfs rows as parquet": case(parquet(pl.DataFrame(ENTITIES))),
    "gpx": case(GPX, "0012.gpx", FIRST_VEHICLE),
    "cabspotting": case(
        "".join(f"{lat} {lon} 1 {time}\n" for _, time, lat, lon in EPOCH[:2]),
        "new_0012.txt",
        FIRST_VEHICLE,
    ),
    "t-drive": case(
        "1,2008-02-02 15:36:08,116.5,39.9\n", "1.txt", [("1", "2008-02-02 07:36:08", 39.9, 116.5)]
    ),
    "geolife": case(
        GEOLIFE_TITLE + "39.98,116.31,0,492,39744.12,2008-10-23,02:53:04\n",
        "010/Trajectory/1.plt",
        [("010", "2008-10-23 02:53:04", 39.98, 116.31)],
    ),
}
READ_SINCE_63D2B22 = {
    **{kind: gis_file(kind) for kind in GIS_KINDS - {"frame"}},
    **{
        f"pandas {orient}": case(TABLE.to_json(orient=orient, date_format="iso"))
        for orient in ("columns", "index", "split", "table")
    },
    "rows inside an object": case(json.dumps({"id": "r1", "time": 1.7e9, "data": {"rows": ITEMS}})),
    "rows beside other lists": case(json.dumps({"stops": [{"lat": 4, "lon": 2}], "items": ITEMS})),
    "one vehicle inside an object": case(
        json.dumps({"id": "r1", "points": TABLE[NAMES[1:]][:2].astype(str).to_dict("records")}),
        "0012.json",
        FIRST_VEHICLE,
    ),
    "samsara's vin": case(
        json.dumps(
            {
                "data": [
                    {"id": 9, "externalIds": {"samsara.vin": u}, "time": t, "lat": a, "lon": o}
                    for u, t, a, o in EPOCH
                ]
            }
        )
    ),
    "a date with times beside updated_at": case(
        "user,date,updated_at,lat,lon\n" + spelled("{user},{time},2022-01-01 00:00:01,{lat},{lon}")
    ),
    "one indented object": case(json.dumps(ITEMS[0], indent=1), fixes=FIXES[:1]),
    "gtfs-realtime": case(MESSAGE),
    "gzipped gtfs-realtime": case(gzip.compress(MESSAGE)),
    "gtfs-realtime as json": case(as_json(MESSAGE)),
    "gtfs-realtime without a header": case(json.dumps({"entity": ENTITIES})),
    "a header in the middle": case(CSV + "lon,lat,time,user\n"),
    "nmea": case(
        recorded.sentences(
            "GPRMC,070000,A,4154.000,N,01230.000,E,0,0,140321,,,A",
            "GPGGA,070530,4154.600,N,01230.600,E,1,08,0.9,5,M,,,,",
        ),
        "0012.nmea",
        FIRST_VEHICLE,
    ),
    "kml track": case(
        recorded.kml(
            "<Placemark><gx:Track>"
            + "".join(f"<when>{time}</when>" for time in TIMES)
            + "".join(f"<gx:coord>{lon} {lat} 0</gx:coord>" for lon, lat in LINE)
            + "</gx:Track></Placemark>"
        ),
        "0012.kml",
        FIRST_VEHICLE,
    ),
    "geojson track": case(
        json.dumps(
            {
                "type": "Feature",
                "properties": {"coordTimes": TIMES},
                "geometry": {"type": "LineString", "coordinates": LINE},
            }
        ),
        "0012.geojson",
        FIRST_VEHICLE,
    ),
    "a row for each trip": case(
        f'taxi,start,end_time,polyline\n0012,{TIMES[0]},{TIMES[1]},"{LINE}"\n', fixes=FIRST_VEHICLE
    ),
}
INPUTS = READ_SINCE_11498F5 | READ_SINCE_63D2B22


@pytest.mark.parametrize("kind", sorted(INPUTS))
def test_it_is_still_read(write, tmp_path, kind):
    content, name, fixes = INPUTS[kind]
    traces = read_traces(content(tmp_path) if callable(content) else write(content, name))
    # GTFS-realtime stores positions in 32 bits.
    assert rows(traces) == [pytest.approx(fix, abs=1e-5) for fix in fixes]
    assert traces.dropped == {}


WINDOW = {"radius_m": 50, "start": "2024-05-24 08:00", "end": "2024-05-24 09:00", "value": 2.5}
TASK = pd.DataFrame([{"id": "Città", "lat": 41.9, "lon": 12.5} | WINDOW])
PLACELESS = TASK.drop(columns=["lat", "lon"])
LAYER = gpd.GeoDataFrame(PLACELESS, geometry=gpd.points_from_xy([12.5], [41.9]), crs=4326)
COSTS = pd.DataFrame({"user": ["0012", "Zoë"], "cost": [2.5, 1]})
TABLE_WRITERS = {
    "csv": lambda table: table.to_csv(index=False),
    "decimal commas": lambda table: table.to_csv(index=False, sep=";", decimal=","),
    "utf-16": lambda table: table.to_csv(index=False, sep="\t").encode("utf-16"),
    "title": lambda table: "Report\n\n" + table.to_csv(index=False),
    "json": lambda table: table.to_json(orient="records"),
    "json lines": lambda table: table.to_json(orient="records", lines=True),
    "pandas columns": lambda table: table.to_json(),
    "pandas split": lambda table: table.to_json(orient="split"),
    "parquet": lambda table: table.to_parquet(),
}
TASK_FILES = {
    **{kind: writer(TASK) for kind, writer in TABLE_WRITERS.items()},
    "other names": "name,latitude,longitude,radius_km,from,to,weight\n"
    "Città,41.9,12.5,0.05,24/05/2024 08:00,24/05/2024 09:00,2.5\n",
    "dates apart": "id,y,x,radius,start_date,start,end_date,end,value\n"
    "Città,41.9,12.5,50 m,2024-05-24,08:00,2024-05-24,09:00,2.5\n",
    "epoch times": TASK.assign(start=1716530400, end=1716534000).to_csv(index=False),
    "wkt": PLACELESS.assign(wkt="POINT (12.5 41.9)").to_csv(index=False),
    "wkb": PLACELESS.assign(geom=LAYER.geometry[0].wkb_hex).to_csv(index=False),
    "a line that isn't the task": TASK.assign(route="LINESTRING (1 2, 3 4)").to_csv(index=False),
    **{
        f"gis {kind}": lambda folder, kind=kind: gis.saved(LAYER, kind, folder)
        for kind in GIS_KINDS - {"kmz"}  # GDAL's KMZ doesn't keep a column called id.
    },
}


@pytest.mark.parametrize("kind", sorted(TASK_FILES))
def test_a_task_file_is_still_read(write, tmp_path, kind):
    content = TASK_FILES[kind]
    source = content(tmp_path) if callable(content) else write(content)
    (task,) = TaskFile(source).tasks("Europe/Rome").rows
    assert (task.id, task.radius_m, task.value, task.geometry) == ("Città", 50, 2.5, None)
    assert (task.start, task.end) == (1716530400 * 10**6, 1716534000 * 10**6)
    assert (task.lat, task.lon) == pytest.approx((41.9, 12.5))


@pytest.mark.parametrize("headings", [("user", "cost"), ("Taxi ID", "Price")], ids=str)
@pytest.mark.parametrize("kind", TABLE_WRITERS)
def test_a_file_of_costs_is_still_read(write, kind, headings):
    content = TABLE_WRITERS[kind](COSTS.set_axis(headings, axis=1))
    assert read_costs(write(content)) == {"0012": 2_500_000, "Zoë": 1_000_000}
