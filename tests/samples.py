"""Three synthetic fixes in Rome in several formats, and helpers for the tests of reading."""

from mcs_hybrid.traces import read_traces

HEADER = "user,time,lat,lon\n"
BODY = (
    "0012,2021-03-14 08:00:00,41.9,12.5\n"
    "0012,2021-03-14 08:05:30,41.91,12.51\n"
    "Zoë,2021-03-14 15:00:00,41.89,12.48\n"
)
CSV = HEADER + BODY
CELLS = [line.split(",") for line in BODY.splitlines()]
FIXES = [
    ("0012", "2021-03-14 07:00:00", 41.9, 12.5),
    ("0012", "2021-03-14 07:05:30", 41.91, 12.51),
    ("Zoë", "2021-03-14 14:00:00", 41.89, 12.48),
]
GPX = """<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
<metadata><time>2030-01-01T00:00:00Z</time></metadata>
<wpt lat="1" lon="1"><time>2030-01-01T00:00:00Z</time></wpt>
<trk><name>0012</name><trkseg>
<trkpt lat="41.9" lon="12.5"><ele>3</ele><time>2021-03-14T07:00:00Z</time></trkpt>
<trkpt lon="12.51" lat="41.91"><time>2021-03-14T07:05:30</time></trkpt>
</trkseg></trk>
</gpx>
"""
GEOLIFE_TITLE = (
    "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,x,0,0,2,8\n0\n"
)


def spelled(row):
    """The three fixes as text, with each line formatted by the format string `row`."""
    return "".join(
        row.format(user=user, time=time, date=time[:10], clock=time[11:], lat=lat, lon=lon) + "\n"
        for user, time, lat, lon in CELLS
    )


def rows(traces):
    """The fixes as tuples like those of `FIXES`, with times in UTC."""
    return [(u, str(t.replace(tzinfo=None)), lat, lon) for u, t, lat, lon in traces.fixes.rows()]


def clean(source, **options):
    """Read a source, assert that no row was dropped, and return its `rows`."""
    traces = read_traces(source, **options)
    assert traces.dropped == {}
    return rows(traces)


def drive(user, count=20, lat=41.9, lon=12.5):
    """CSV lines of a vehicle that drives slowly north-east, with one fix a minute from 08:00."""
    return [
        f"{user},2021-03-14 {8 + i // 60:02}:{i % 60:02}:00,"
        f"{lat + i / 1000:.4f},{lon + i / 1000:.4f}"
        for i in range(count)
    ]
