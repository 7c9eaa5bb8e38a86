"""GPX, KML and GeoJSON tracks, NMEA logs, and tables with a row for each trip."""

import json
from functools import reduce
from operator import xor

import geopandas as gpd
import pandas as pd
import polars as pl
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.traces import read_traces
from tests.readers.formats.test_formats import zipped
from tests.samples import FIXES, clean, rows

EARLY = ["2024-05-24T06:00:00Z", "2024-05-24T06:10:00Z"]
SAME_HOUR = ["2024-05-24T08:05:00+02:00", "2024-05-24T08:15:00+02:00"]
LATE = ["2024-05-24T02:05:00-05:00", "2024-05-24T07:15:00Z"]


def places(number):
    return [(12.5, 41.9 + number / 100), (12.51, 41.9 + number / 100)]


def gpx(tracks):
    def track(number, name, times):
        points = zip(places(number), times, strict=True)
        body = "".join(
            f'<trkpt lat="{y}" lon="{x}"><time>{t}</time></trkpt>' for (x, y), t in points
        )
        return f"<trk>{f'<name>{name}</name>' if name else ''}<trkseg>{body}</trkseg></trk>"

    return f"<gpx>{''.join(track(n, *each) for n, each in enumerate(tracks))}</gpx>"


def kml(body):
    spaces = 'xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"'
    start = "<Placemark><name>Start</name><Point><coordinates>1,2</coordinates></Point></Placemark>"
    return f"<kml {spaces}><Document><name>Log</name>{start}{body}</Document></kml>"


def kml_tracks(tracks):
    def track(number, name, times):
        legs = "".join(
            f"<gx:Track><when>{time}</when><when>{time}</when>"
            f"<gx:coord>{x} {y} 20</gx:coord><gx:coord/></gx:Track>"
            for (x, y), time in zip(places(number), times, strict=True)
        )
        return (
            f"<Placemark><name>{name or ''}</name><gx:MultiTrack>{legs}</gx:MultiTrack></Placemark>"
        )

    return kml("".join(track(n, *each) for n, each in enumerate(tracks)))


def kml_folders(tracks):
    def folder(number, name, times):
        marks = "".join(
            f"<Placemark><name>Point</name><TimeStamp><when>{time}</when></TimeStamp>"
            f"<Point><coordinates>{x},{y},0</coordinates></Point></Placemark>"
            for (x, y), time in zip(places(number), times, strict=True)
        )
        return (
            f"<Folder><name>{name or ''}</name><Folder><name>Points</name>{marks}</Folder></Folder>"
        )

    return kml("".join(folder(n, *each) for n, each in enumerate(tracks)))


def geojson(tracks):
    lines = [
        {
            "type": "Feature",
            "properties": {
                "name": name,
                "time": times[0],
                "coordinateProperties": {"times": times},
            },
            "geometry": {"type": "LineString", "coordinates": places(number)},
        }
        for number, (name, times) in enumerate(tracks)
    ]
    return json.dumps({"type": "FeatureCollection", "features": lines})


@pytest.mark.parametrize("form", [gpx, kml_tracks, kml_folders, geojson])
@pytest.mark.parametrize(
    ("tracks", "users"),
    [
        ([("a", EARLY)], ("log",)),
        ([("a", EARLY), ("b", LATE)], ("log",)),
        ([("a", EARLY), ("b", SAME_HOUR), ("a", LATE)], ("a", "b")),
        ([("a", EARLY), ("b", SAME_HOUR), (None, LATE)], ("a", "b", "log 3")),
        ([(None, EARLY), (None, EARLY)], ("log 1", "log 2")),
        ([("Track", EARLY), ("Track", SAME_HOUR)], ("Track 1", "Track 2")),
    ],
)
def test_tracks_that_overlap_in_time_are_vehicles(write, form, tracks, users):
    traces = read_traces(write(form(tracks), "log.xml"))
    assert (traces.users, len(traces.fixes), traces.dropped) == (users, 2 * len(tracks), {})
    assert rows(traces)[0][1:] == ("2024-05-24 06:00:00", 41.9, 12.5)


def test_a_track_saved_twice_is_one_vehicle(write):
    once = gpx([(None, EARLY)])
    assert read_traces(write(once.replace("</gpx>", once[5:]), "log.gpx")).users == ("log",)


def test_a_kmz_vehicle_is_named_after_the_file(write, tmp_path):
    for name in "ab":
        write(
            zipped({"doc.kml": kml_tracks([("Track", EARLY)]), "files/i.png": "\1" * 9}),
            f"{name}.kmz",
        )
    traces = read_traces(tmp_path)
    assert (traces.users, traces.read_summary.skipped) == (("a", "b"), {})


def test_a_track_with_a_time_missing_is_refused(write):
    with pytest.raises(InputError, match="feature 2 has 3 times for 4 points"):
        read_traces(write(kml_tracks([("a", EARLY)]).replace(f"<when>{EARLY[0]}</when>", "", 1)))


def test_gpx_as_gdal_writes_it(tmp_path):
    _, times, lat, lon = zip(*FIXES[:2], strict=True)
    about = {"track_fid": 0, "track_seg_id": 0, "time": pd.to_datetime(times, utc=True)}
    points = gpd.GeoDataFrame(about, geometry=gpd.points_from_xy(lon, lat), crs=4326)
    points.to_file(tmp_path / "0012.gpx", driver="GPX", layer="track_points")
    assert clean(tmp_path) == FIXES[:2]


def test_xml_in_an_encoding_that_it_declares(write):
    text = '<?xml version="1.0" encoding="GB18030"?>' + gpx([("北京", EARLY), ("b", EARLY)])
    assert read_traces(write(text.encode("gb18030"))).users == ("b", "北京")


def sentences(*bodies, around="{}\r\n"):
    return "".join(around.format(f"${b}*{reduce(xor, b.encode()):02X}") for b in bodies)


PLACE = "3351.000,S,15112.000,E"
NMEA = [
    "GPRMC,235950.00,V,,,,,,,060180,,,N",
    f"GNGGA,235958.00,{PLACE},1,08,0.9,5.4,M,,,,",
    "GPGSV,1,1,01,05,45,120,40",
    f"GNRMC,235959.50,A,{PLACE},0.0,0.0,311223,,,A",
    f"GNGLL,{PLACE},235959.50,A,A",
    f"GNGGA,000001.00,{PLACE},1,08,0.9,5.4,M,,,,",
    "GNGGA,000002.00,,,,,0,00,,,M,,,,",
    f"GNGGA,120000.00,{PLACE},1,08,0.9,5.4,M,,,,",
    f"GNRMC,120000.00,A,{PLACE},0.0,0.0,030124,,,A",
]


@pytest.mark.parametrize("around", ["{}\r\n", "NMEA,{},1704067198000\n", "\xb5b\1\2\3\4\0{}\n"])
def test_nmea_across_midnight_and_a_pause(write, around):
    times = ["2023-12-31 23:59:58", "2023-12-31 23:59:59.500000", "2024-01-01 00:00:01"]
    expected = [("van", time, -33.85, 151.2) for time in [*times, "2024-01-03 12:00:00"]]
    assert clean(write(sentences(*NMEA, around=around).encode("latin-1"), "van.log")) == expected


def test_a_sentence_with_a_wrong_checksum_is_dropped(write):
    traces = read_traces(write(sentences(*NMEA).replace("000001.00,33", "000001.00,34")))
    assert (len(traces.fixes), traces.dropped) == (3, {"malformed row": 1})
    assert "line 6" in traces.read_summary.examples["malformed row"]


def test_simulated_and_manual_fixes_are_dropped_and_counted(write):
    def rmc(second, mode):
        return f"GNRMC,06000{second}.00,A,{PLACE},0.0,0.0,240524,,{mode}"

    def gga(second, quality):
        return f"GNGGA,06000{second}.00,{PLACE},{quality},08,0.9,5.4,M,,,,"

    log = [rmc(0, ",A"), gga(1, 7), rmc(2, ",S"), gga(2, 1), rmc(3, ""), gga(3, 8), gga(4, 1)]
    log += [gga(5, 8), rmc(5, ""), f"GNGLL,{PLACE},060006.00,A,M", gga(7, 1), rmc(7, ",M")]
    traces = read_traces(write(sentences(*log)))
    assert [time[-2:] for _, time, *_ in rows(traces)] == ["00", "04"]
    assert traces.dropped == {"simulated or manual": 6}
    assert "line 2" in traces.read_summary.examples["simulated or manual"]
    with pytest.raises(InputError, match="only simulated or manual fixes"):
        read_traces(write(sentences(rmc(0, ",S"))))


def test_nmea_needs_a_date(write):
    with pytest.raises(InputError, match="NMEA with no date"):
        read_traces(write(sentences(NMEA[1])))
    dated = write(sentences(NMEA[1], "GPZDA,000003.00,01,01,2024,00,00"))
    assert clean(dated)[0][1] == "2023-12-31 23:59:58"


def test_a_table_that_quotes_sentences_is_a_table(write):
    text = f'user,time,lat,lon,raw\na,2024-05-24 08:00Z,41.9,12.5,"${NMEA[3]}"\n'
    assert clean(write(text)) == [("a", "2024-05-24 08:00:00", 41.9, 12.5)]


TRIP = [[-8.61, 41.14], [-8.611, 41.141], [-8.612, 41.142]]
TRIPS = pl.DataFrame(
    {"TRIP_ID": [1, 2], "TAXI_ID": 7, "TIMESTAMP": [1379405800, 1379404800], "POLYLINE": [[], TRIP]}
)
LISTED = TRIPS.with_columns(POLYLINE=pl.Series(["[]", json.dumps(TRIP)]))
DRAWN = ["LINESTRING EMPTY", f"LINESTRING ({', '.join(f'{x} {y}' for x, y in TRIP)})"]


def trip(*seconds):
    times = (f"2013-09-17 08:00:{each:02}" for each in seconds)
    return [("7", time, lat, lon) for time, (lon, lat) in zip(times, TRIP, strict=True)]


@pytest.mark.parametrize(
    "text",
    [
        LISTED.write_csv(quote_style="always"),
        LISTED.with_columns(TIMESTAMP=pl.lit("17/09/2013 09:00")).write_csv(),
        TRIPS.with_columns(POLYLINE=pl.Series(DRAWN)).write_csv(separator=";"),
        TRIPS.write_ndjson(),
        TRIPS.write_json(),
    ],
)
def test_a_row_for_each_trip(write, text):
    assert clean(write(text)) == clean(TRIPS) == trip(0, 15, 30)


def test_points_are_spread_up_to_a_trips_end():
    assert clean(TRIPS.with_columns(end_time=pl.col("TIMESTAMP") + 40)) == trip(0, 20, 40)


def test_a_truncated_list_of_points_is_dropped_whole(write):
    traces = read_traces(write(LISTED.write_csv() + '3,7,1379409800,"[[-8.6,41.1],[-8.6,4"\n'))
    assert (rows(traces), traces.dropped) == (trip(0, 15, 30), {"unreadable position": 1})


@pytest.mark.parametrize(
    "times",
    [["2004-10-08T06:05:00Z", "2004-10-08T06:15:00Z"], [1_716_530_700_000, 1_716_531_300_000]],
    ids=["rollover", "epoch"],
)
def test_tracks_overlap_however_their_times_are_written(write, times):
    traces = read_traces(write(geojson([("a", EARLY), ("b", times)])))
    assert [(user, time[11:16]) for user, time, *_ in rows(traces)] == [
        ("a", "06:00"),
        ("a", "06:10"),
        ("b", "06:05"),
        ("b", "06:15"),
    ]


def test_tracks_with_one_name_are_identified_by_folder(write):
    def folder(number, name):
        marks = "".join(
            "<Placemark><name>Track</name><MultiGeometry>"
            "<Point><coordinates>1,2</coordinates></Point><gx:Track>"
            + "".join(f"<when>{time}</when>" for time in times)
            + "".join(f"<gx:coord>{x} {y}</gx:coord>" for x, y in places(number))
            + "</gx:Track></MultiGeometry></Placemark>"
            for times in (EARLY, LATE)
        )
        return f"<Folder><name>{name}</name>{marks}</Folder>"

    traces = read_traces(write(kml(folder(0, "a") + folder(1, "b"))))
    assert traces.fixes["user"].to_list() == list("aaaabbbb")


TIMED = [[12.5, 41.9, 0, 1_716_530_400], [12.51, 41.9, 0, 1_716_530_500]]


@pytest.mark.parametrize(
    "text",
    [
        f'taxi,start,points\nlog,1716530400,"{TIMED}"\n',
        json.dumps(
            {
                "type": "Feature",
                "properties": {"taxi": "log"},
                "geometry": {"type": "LineString", "coordinates": TIMED},
            }
        ),
    ],
    ids=["table", "geojson"],
)
def test_points_that_end_in_their_own_times(write, text):
    assert clean(write(text)) == [
        ("log", "2024-05-24 06:00:00", 41.9, 12.5),
        ("log", "2024-05-24 06:01:40", 41.9, 12.51),
    ]


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp"])
def test_lines_in_a_gis_are_trips_if_they_have_a_vehicle(tmp_path, suffix):
    line = gpd.GeoSeries.from_wkt(["LINESTRING (12.5 41.9, 12.51 41.9)"], crs=4326).to_crs(32633)
    trips = gpd.GeoDataFrame(
        {"taxi": ["a"], "start": EARLY[:1], "end_time": EARLY[1:]}, geometry=line
    )
    expected = [("a", f"2024-05-24 06:{at}0:00", 41.9, 12.5 + at / 100) for at in (0, 1)]
    trips.to_file(path := tmp_path / f"trips{suffix}")
    assert clean(path) == [pytest.approx(row) for row in expected]
    trips.rename(columns={"taxi": "id"}).to_file(path)
    with pytest.raises(InputError, match=r"--columns point=geometry$"):
        read_traces(path)
    assert clean(path, columns="point=geometry") == [pytest.approx(row) for row in expected]


def test_nmea_after_a_long_wait_for_a_lock(write):
    log = sentences(*NMEA)
    waited = write("$GPGSV,1,1,00*79\n" * 5000 + log)
    assert rows(read_traces(waited)) == rows(read_traces(write(log)))
