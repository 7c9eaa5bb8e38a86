"""Delimited text reads the same however it was saved."""

import re
import unicodedata

import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers import decoding
from mcs_hybrid.traces import read_traces
from tests.samples import BODY, CSV, FIXES, HEADER, clean, drive, rows, spelled

SEMICOLONS = CSV.replace(",", ";")
SAVED = {
    "plain": CSV,
    "no last newline": CSV.rstrip(),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "crcrlf": CSV.replace("\n", "\r\r\n"),
    "end-of-file mark": CSV + "\x1a",
    "nul padding": CSV + "\0" * 300,
    "decomposed accents": unicodedata.normalize("NFD", CSV),
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "a stray cp1252 byte": "café né\n".encode() + CSV.encode("cp1252"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CSV),
    "aligned": " user  time lat lon\n" + spelled("  {user}   {date}T{clock} {lat}  {lon} "),
    "padded": CSV.replace(",", " , "),
    "quoted": re.sub(r"([^,\n]+)", r'"\1"', CSV),
    "padded and quoted": re.sub(r"([^,\n]+)", r' "\1"', CSV),
    "title": 'sep=;\nFleet export, "March\n;;;\n\n' + SEMICOLONS,
    "blank rows": "\n\n" + CSV.replace("\n", "\n\n,,,\n  \n"),
    "header repeated": HEADER + BODY.replace("\n", "\n\ufeff" + HEADER),
    "trailing separator": HEADER + BODY.replace("\n", ",\n"),
    "reversed": HEADER + "".join(reversed(BODY.splitlines(keepends=True))),
    "note over lines": "note," + HEADER + spelled('"a, ""b""\n\nc",{user},{time},{lat},{lon}'),
    "stray quote": "note," + HEADER + spelled('"5 inch,{user},{time},{lat},{lon}'),
    "looks compressed": "note," + HEADER + spelled("x^,{user},{time},{lat},{lon}"),
    "compass": HEADER + spelled("{user},{time},{lat}° N,E{lon}"),
}
HEADERS = {
    "LONGITUDE,Latitude (°),Time Stamp,Vehicle-ID": "{lon},{lat},{time},{user}",
    ",lat,lng,datetime,uid": "7,{lat},{lon},{time},{user}",
    "id,user_id,tracked_at,geom": "1,{user},{time}+01:00,POINT ({lon} {lat})",
    "t,traj_id,geometry": "{time},{user},SRID=4326;point z( {lon} {lat} 3 )",
    "id,vehicle.trip.trip_id,vehicle.position.latitude,vehicle.position.longitude,"
    "header.timestamp,vehicle.timestamp,vehicle.vehicle.id": "e,t,{lat},{lon},1,{time},{user}",
    "taxi,Date,Time,y,x": "{user},{date},{clock},{lat},{lon}",
    "taxi,date,timestamp,y,x": "{user},2020-01-01,{time},{lat},{lon}",
    "taxi,date,y,x": "{user},{time},{lat},{lon}",
}


@pytest.mark.parametrize("way", SAVED)
def test_every_dialect_and_encoding(write, way):
    assert clean(write(SAVED[way])) == FIXES


@pytest.mark.parametrize("header", HEADERS)
def test_usual_column_names(write, header):
    assert clean(write(f"{header}\n{spelled(HEADERS[header])}")) == FIXES


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("wer,wann,Breite,Länge\n", "user=wer,time=WANN,lat=Breite,lon=Länge"),
        ("wer,wann,Breite,Länge\n", {"user": 1, "timestamp": "wann", "lat": 3, "lng": 4}),
        ("wer,wann,Breite,Länge\n", "user=1,time=2,lat=3,lon=4"),
        ("", "user=1,time=2,lat=3,lon=4"),
        ("user,time,lon,lat\n", "lat=lon,lon=lat"),
    ],
)
def test_columns_can_be_named_or_numbered(write, header, columns):
    assert clean(write(header + BODY), columns=columns) == FIXES


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "fixes.csv is empty"),
        (HEADER, {}, "no rows under its header"),
        (
            "user,time,Ort,lon\n" + spelled("{user},{time},Rom,{lon}"),
            {},
            "for lat.*'Ort'.*lat=COLUMN",
        ),
        ("user,time,lat,lon,LAT\n" + BODY, {}, "columns 3 .* and 5 .* --columns lat=3"),
        (CSV, {"columns": "user=cab"}, r"no column for user \('cab'\)"),
        (CSV, {"columns": "latt=3"}, "Did you mean 'lat'"),
        (CSV, {"columns": "3,4"}, "FIELD=COLUMN"),
        (CSV, {"columns": "lat=3,lon=3"}, "two fields"),
        (CSV, {"encoding": "klingon"}, "Unknown encoding"),
        (CSV.encode("cp1252"), {"encoding": "utf-8"}, "isn't utf-8.*--encoding"),
        (bytes(range(256)), {}, "not in a format that can be read"),
        (
            CSV + "x" * (decoding.MAX_LINE_BYTES + 1),
            {},
            "line 5 is longer than the limit of 1,048,576",
        ),
        (
            "user,date,Uhr,lat,lon\n" + spelled("{user},{date},early,{lat},{lon}"),
            {},
            "time of day",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_errors_name_the_cause_and_the_remedy(write, content, options, message):
    with pytest.raises(InputError, match=message):
        read_traces(write(content), **options)


def test_a_named_point_column_wins_over_lat_and_lon(write):
    path = write("user,time,lat,lon,snapped\n" + spelled("{user},{time},1,1,POINT({lon} {lat})"))
    assert clean(path, columns="point=snapped") == FIXES


def test_each_file_may_have_its_own_title(write):
    lines = BODY.splitlines()
    paths = [write("Export\n" * i + HEADER + line, f"{i}.csv") for i, line in enumerate(lines)]
    assert clean(paths) == FIXES


def test_a_guessed_encoding_is_logged_and_can_be_overridden(write, caplog):
    path = write(CSV.replace("Zoë", "Автобус номер пять").encode("cp1251"))
    assert read_traces(path).users[1] == "Автобус номер пять"
    assert "read as cp1251" in caplog.text
    path = write(CSV.replace("Zoë", "Łódź").encode("cp1250"))
    assert read_traces(path, encoding="cp1250").users[1] == "Łódź"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("block", [101, 128, 333])
def test_blocks_may_end_anywhere(write, monkeypatch, block, encoding):
    lines = [HEADER.strip(), *drive("é", 30), "é,soon,41.9,12.5", *drive("b", 5)]
    path = write("\r\n".join(lines).encode(encoding))
    whole = read_traces(path)
    monkeypatch.setattr(decoding, "BLOCK", block)
    in_blocks = read_traces(path)
    assert rows(in_blocks) == rows(whole)
    assert in_blocks.read_summary.examples == {
        "unreadable time": f"{path}, line 32: é,soon,41.9,12.5"
    }


def test_a_truncated_point_is_dropped(write):
    text = "user,time,geom\n" + spelled("{user},{time},POINT({lon} {lat})")
    traces = read_traces(write(text[:-3]))
    assert (rows(traces), traces.dropped) == (FIXES[:2], {"unreadable position": 1})
