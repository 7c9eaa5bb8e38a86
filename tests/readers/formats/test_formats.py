"""Every format and container gives the same fixes."""

import bz2
import gzip
import io
import json
import lzma
import random
import struct
import sys
import tarfile
import zipfile
from datetime import datetime

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers import unpacking
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.traces import default_box, read_feed, read_traces
from tests.samples import CELLS, CSV, FIXES, GEOLIFE_TITLE, GPX, clean, rows, spelled

TYPED = [(u, datetime.fromisoformat(t), float(lat), float(lon)) for u, t, lat, lon in CELLS]
NAMES = ["user", "time", "lat", "lon"]
FRAME = pl.DataFrame(TYPED, schema=NAMES, orient="row")


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content.encode())
            archive.addfile(member, io.BytesIO(content.encode()))
    return buffer.getvalue()


def workbook(sheets):
    options = {"default_date_format": "yyyy-mm-dd hh:mm:ss"}
    with xlsxwriter.Workbook(buffer := io.BytesIO(), options) as book:
        for title, lines in sheets.items():
            sheet = book.add_worksheet(title)
            for index, cells in enumerate(lines):
                sheet.write_row(index, 1, cells)
    return buffer.getvalue()


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


NESTED = [
    {"id": "e", "vehicle": {"vehicle": {"id": u}, "timestamp": t, "position": {"lat": a, "lon": o}}}
    for u, t, a, o in CELLS
]
WKB = [struct.pack("<BIdd", 1, 1, lon, lat) for _, _, lat, lon in TYPED]
FILES = {
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode(), 1),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped({"a/b.csv": CSV, "__MACOSX/a/._b.csv": "\0\5"}),
    "tar.gz": tarred({"./a/b.csv": CSV}),
    "nested": zipped({"b.csv.gz": gzip.compress(CSV.encode())}),
    "parquet": parquet(FRAME),
    "parquet struct": parquet(FRAME.select("user", "time", position=pl.struct("lat", "lon"))),
    "parquet with WKB": parquet(FRAME.select("user", "time", geometry=pl.Series(WKB))),
    "excel": workbook({"About": [["hello"]], "Data": [[], ["March"], [], NAMES, *TYPED]}),
    "excel date and time": workbook(
        {"A": [["user", "date", *NAMES[1:]], *[(u, t.date(), t.time(), *p) for u, t, *p in TYPED]]}
    ),
    "json lines": "\n\n".join(map(json.dumps, NESTED)),
    "json array": json.dumps(NESTED, indent=1),
    "geojson lines": spelled(
        '{{"properties": {{"id": "{user}", "time": "{time}"}}, '
        '"geometry": {{"type": "Point", "coordinates": [{lon}, {lat}]}}}}'
    ),
    "rome": spelled("{user};{time}+01;POINT({lat} {lon})"),
    "rome with tabs": spelled("{user}\t{time}+01\tPOINT({lat} {lon})"),
    "wkt with no header": spelled("{user};{time}+01;POINT({lon} {lat})"),
}


@pytest.mark.parametrize("kind", FILES)
def test_formats_are_detected_by_content(write, kind):
    assert clean(write(FILES[kind], "data")) == FIXES


def test_frames():
    table = pd.DataFrame(TYPED, columns=NAMES)
    aware = table.assign(time=table["time"].dt.tz_localize("Europe/Rome"))
    utc = pl.col("time").dt.replace_time_zone("Europe/Rome").dt.convert_time_zone("Asia/Tokyo")
    for frame in (
        FRAME,
        FRAME.lazy(),
        FRAME.with_columns(utc.dt.cast_time_unit("ns"), pl.col("user").cast(pl.Categorical)),
        FRAME.with_columns(utc.dt.epoch("ms")),
        FRAME.with_columns(date=pl.col("time").dt.date(), time=pl.col("time").dt.time()),
        table,
        aware.set_index("time"),
        table.astype(str),
    ):
        assert clean(frame) == FIXES


def test_numeric_ids_print_as_whole_numbers():
    traces = read_traces(pd.DataFrame(TYPED, columns=NAMES).assign(user=[12, None, 7]))
    assert (traces.users, traces.dropped) == (("12", "7"), {"no vehicle id": 1})


def test_traces_pass_through_and_other_objects_are_refused():
    traces = read_traces(FRAME)
    assert read_traces(traces) is traces
    assert read_traces(traces, tz="Asia/Tokyo").first.utcoffset().total_seconds() == 9 * 3600
    with pytest.raises(InputError, match="Give a path"):
        read_traces(7)


def test_gpx_is_one_vehicle_in_utc(write):
    assert clean(write(GPX, "0012.gpx")) == FIXES[:2]


def test_gpx_tracks_that_overlap_in_time_are_vehicles(write):
    track = GPX[GPX.index("<trk>") : GPX.index("</gpx>")].replace("0012", "b")
    assert read_traces(write(GPX.replace("</gpx>", track + "</gpx>"))).users == ("0012", "b")
    later = GPX.replace("</gpx>", track.replace("T07", "T09") + "</gpx>")
    assert read_traces(write(later, "me.gpx")).users == ("me",)


def test_sheets_without_a_vehicle_column_are_vehicles(write):
    sheets = {u: [NAMES[1:], *[row[1:] for row in TYPED if row[0] == u]] for u in ("0012", "Zoë")}
    assert clean(write(workbook(sheets))) == FIXES


def test_excel_rows_keep_their_numbers(write):
    path = write(workbook({"A": [[], ["March"], NAMES, *TYPED, ["x", "soon", 1, 2]]}))
    assert "row 7: x, soon, 1, 2" in read_traces(path).read_summary.examples["unreadable time"]


def test_only_the_broken_json_line_is_dropped(write):
    traces = read_traces(write(FILES["json lines"] + '\n{"id": "e", "vehi'))
    assert (rows(traces), traces.dropped) == (FIXES, {"malformed row": 1})


def test_cabspotting(write, tmp_path):
    write("37.79 -122.41 1 1212303576\n37.78 -122.42 0 1212303514\n", "new_abc.txt")
    write('<cab id="abc" updates="2"/>\n', "_cabs.txt")
    write("Each line has user,time,lat,lon\n1,2,3,4\n", "README")
    traces = read_traces(tmp_path)
    assert rows(traces) == [
        ("abc", "2008-06-01 06:58:34", 37.78, -122.42),
        ("abc", "2008-06-01 06:59:36", 37.79, -122.41),
    ]
    assert list(traces.read_summary.skipped) == [
        str(tmp_path / "README"),
        str(tmp_path / "_cabs.txt"),
    ]


def test_t_drive_is_longitude_first_in_beijing_time(write):
    first = write("1,2008-02-02 15:30:00,0.0,0.0\r\n1,2008-02-02 15:36:08,116.5,39.9\r\n", "1.txt")
    traces = read_traces([first, write("", "2.txt"), write("3,2008-02-02 16:00:00,0,0\n", "3.txt")])
    assert rows(traces) == [("1", "2008-02-02 07:36:08", 39.9, 116.5)]
    assert traces.dropped == {"at (0, 0)": 2}


def test_a_t_drive_file_of_outliers_uses_the_previous_layout(write):
    first = write("1,2008-02-02 15:36:08,116.5,39.9\n", "1.txt")
    traces = read_traces([first, write("2,2008-02-02 15:36:08,16.5,3.9\n", "2.txt")])
    assert rows(traces)[1][2:] == (3.9, 16.5)


def test_geolife_is_in_utc_with_a_folder_for_each_person(write, tmp_path):
    for user, day in (("000", 23), ("000", 24), ("001", 23)):
        line = f"39.98,116.31,0,492,39744.12,2008-10-{day},02:53:04\n"
        write(GEOLIFE_TITLE + line, f"Data/{user}/Trajectory/200810{day}.plt")
    write("Start Time\tEnd Time\tTransportation Mode\n", "Data/001/labels.txt")
    assert [row[:2] for row in clean(tmp_path)] == [
        ("000", "2008-10-23 02:53:04"),
        ("000", "2008-10-24 02:53:04"),
        ("001", "2008-10-23 02:53:04"),
    ]


@pytest.mark.parametrize("row", ["{user},{time},{lat},{lon}", "{user};{time};POINT(45.4 9.2)"])
def test_an_ambiguous_coordinate_order_without_a_header_is_an_error(write, row):
    with pytest.raises(InputError, match=r"which coordinate comes first.*--columns user=1,time=2"):
        read_traces(write(spelled(row)))


def test_one_outlier_does_not_decide_the_coordinate_order(write):
    with pytest.raises(InputError, match="which coordinate comes first"):
        read_traces(write(spelled("{user},{time},{lat},{lon}") + "7,2021-03-14 08:00:00,116.5,3\n"))


def test_a_file_for_each_vehicle_by_folder_list_or_pattern(write, tmp_path):
    lines = spelled("{time},{lat},{lon}").splitlines()
    paths = [
        write(gzip.compress(f"time,lat,lon\n{line}".encode()), f"day{day}/{user}.csv.gz")
        for day, (line, (user, *_)) in enumerate(zip(lines, CELLS, strict=True))
    ]
    for source in (tmp_path, paths[::-1], str(tmp_path / "*" / "*.gz"), f"{tmp_path}/**"):
        assert clean(source) == FIXES


def test_rows_of_small_files_keep_their_own_file_and_line(write, tmp_path):
    write(CSV, "a.csv")
    path = write(CSV + "\nx,soon,1,1\n", "b.csv")
    assert (
        read_traces(tmp_path)
        .read_summary.examples["unreadable time"]
        .startswith(f"{path}, line 6:")
    )


def test_a_named_file_is_never_skipped(write):
    with pytest.raises(InputError, match=r"b\.csv: no column for time"):
        read_traces([write(CSV, "a.csv"), write("stop,lat,lon\n1,2,3\n", "b.csv")])


def test_a_folder_with_no_traces_reports_the_closest_file(write, tmp_path):
    write("hello\n", "a.txt")
    write("stop,lat,lon\n1,2,3\n", "b.csv")
    with pytest.raises(InputError, match=r"b\.csv: no column for time"):
        read_traces(tmp_path)
    with pytest.raises(InputError, match="No file or folder matches"):
        read_traces(tmp_path / "*.gpx")


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_archives_write_nothing(write, tmp_path, monkeypatch, pack):
    path = write(pack({"../out.csv": CSV, str(tmp_path / "abs.csv"): CSV}), "in/archive")
    monkeypatch.chdir(path.parent)
    assert rows(read_traces(path)) == FIXES
    assert set(tmp_path.rglob("*")) == {path, path.parent}


@pytest.mark.parametrize("kind", ["gzip", "xz", "zip", "tar.gz", "parquet", "excel", "json array"])
def test_a_truncated_file_is_refused(write, kind):
    with pytest.raises(InputError, match=r"damaged|well-formed"):
        read_traces(write(FILES[kind][:-12]))


@pytest.mark.parametrize("pack", [zipped, tarred, lambda files: gzip.compress(files["a"].encode())])
def test_expansion_is_limited(write, monkeypatch, pack):
    monkeypatch.setattr(unpacking, "FREE_EXPANSION", 1000)
    with pytest.raises(InputError, match="over 200 times its size"):
        read_traces(write(pack({"a": CSV + "\n" * 2_000_000})))


def test_a_file_that_unpacks_too_far_is_refused_before_it_is_parsed(write, monkeypatch):
    monkeypatch.setattr(unpacking, "FREE_EXPANSION", 1000)
    path = write(gzip.compress(b"\n" * (1 << 24)) * 20)
    file = next(files := unpacking.open_files([str(path)], None))
    sizes = []
    with pytest.raises(InputError, match="over 200 times its size"):
        sizes.extend(map(len, iter(lambda: file.read(1 << 20), b"")))
    files.close()
    assert sum(sizes) < 0.3 * unpacking.MAX_EXPANSION * path.stat().st_size


def test_a_file_whose_start_alone_unpacks_far_is_read(write, monkeypatch):
    monkeypatch.setattr(unpacking, "FREE_EXPANSION", 1000)
    noise = random.Random(0).randbytes(200_000).hex()
    path = write(tarred({"README": "\0" * 30_000_000, "notes.md": noise, "a.csv": CSV}))
    assert rows(read_traces(path)) == FIXES


def test_other_limits(write):
    data = CSV.encode()
    for _ in range(6):
        data = gzip.compress(data)
    with pytest.raises(InputError, match="layers deep"):
        read_traces(write(data))
    with pytest.raises(InputError, match="entities"):
        read_traces(write('<!DOCTYPE gpx [<!ENTITY a "aaa">]><gpx>&a;</gpx>'))
    with pytest.raises(InputError, match="limit is 50,000,000 cells"):
        read_traces(write(workbook({"A": [[1], *[[]] * 9999, [None] * 9999 + [1]]})))


def test_progress_runs_to_the_total(write):
    calls = []
    read_traces([write(CSV, "a"), write(FILES["gzip"], "b")], progress=lambda *c: calls.append(c))
    total = len(CSV.encode()) + len(FILES["gzip"])
    assert calls == sorted(calls)
    assert calls[0][0] < total
    assert calls[-1] == (total, total)


@pytest.mark.parametrize(
    ("name", "vehicles", "fixes", "zone", "downtown"),
    [
        ("rome", 51, 462, "Europe/Rome", (41.9, 12.48)),
        ("austin-buses", 247, 115_088, "America/Chicago", (30.27, -97.74)),
    ],
)
def test_public_sets(real_data, name, vehicles, fixes, zone, downtown):
    traces = read_traces(real_data / name)
    assert (len(traces.users), len(traces.fixes), traces.zone) == (vehicles, fixes, zone)
    assert default_box(traces).contains(*downtown)


def test_geolife_as_it_is_downloaded(write):
    title = GEOLIFE_TITLE.replace("x,0,0,2,8", "My Track,0,0,2,8421376")
    text = title + "39.984702,116.318417,0,-777,39744.1201851852,2008-10-23,02:53:04\n"
    name = "Geolife Trajectories 1.3/Data/010/Trajectory/20081023025304.plt"
    path = write(zipped({name: text.replace("\n", "\r\n")}), "geolife.zip")
    assert clean(path) == [("010", "2008-10-23 02:53:04", 39.984702, 116.318417)]


@pytest.mark.parametrize("kind", ["gzip", "zip", "parquet", "excel"])
def test_standard_input_takes_any_format(monkeypatch, kind):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FILES[kind])))
    assert clean("-") == FIXES


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table"])
@pytest.mark.parametrize("indent", [0, 2])
def test_json_as_pandas_writes_it(write, orient, indent):
    text = pd.DataFrame(TYPED, columns=NAMES).to_json(
        orient=orient, indent=indent, date_format="iso"
    )
    assert clean(write(text)) == FIXES


def test_rows_inside_an_object_and_an_object_that_is_a_row(write):
    items = [dict(zip(NAMES, row, strict=True), doors=[{"open": 0}]) for row in CELLS]
    assert clean(write(json.dumps({"errors": [], "result": {"vehicles": items}}))) == FIXES
    assert clean(write(json.dumps(items[0], indent=1))) == FIXES[:1]
    assert clean(write(json.dumps(items[0]) + "\n")) == FIXES[:1]
    assert clean(write("".join(json.dumps(item) + "\n" for item in items))) == FIXES


@pytest.mark.parametrize("key", ["location", "wo"])
def test_a_pair_in_an_array_of_objects(write, key):
    items = [{"user": u, "time": str(t), key: [lon, lat]} for u, t, lat, lon in TYPED]
    assert clean(write(json.dumps(items)), tz="Europe/Rome") == FIXES


def test_a_response_with_no_errors_and_no_rows_is_not_an_empty_feed(write):
    assert read_feed(write('{"errors": [], "vehicles": []}'), ReadOptions(tz="UTC")).users == ()
    with pytest.raises(InputError, match="no column for"):
        read_feed(write('{"errors": [], "message": "Too many requests"}'), ReadOptions(tz="UTC"))
