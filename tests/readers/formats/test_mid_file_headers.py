"""Concatenated exports, which have a header in the middle of the file."""

import pytest

from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.columns_by_name import Field
from mcs_hybrid.readers.read_table import read_table
from mcs_hybrid.traces import read_traces
from tests.samples import BODY, CSV, FIXES, HEADER, clean, rows, spelled

FIRST = HEADER + BODY.splitlines(keepends=True)[0]


def rest(header, row):
    return f"{header}\n" + spelled(row).split("\n", 1)[1]


SWAPPED = rest("user,time,lon,lat", "{user},{time},{lon},{lat}")


@pytest.mark.parametrize("block", [decoding.BLOCK, 64])
@pytest.mark.parametrize(
    "second",
    [
        SWAPPED,
        "\ufeff" + SWAPPED.replace("\n", "\r\n"),
        rest('"lat","pm2.5","lon","user","time"', "{lat},7,{lon},{user},{time}"),
        rest("Longitude;Latitude;Timestamp;Vehicle", "{lon};{lat};{time};{user}"),
    ],
)
def test_a_second_header_has_its_own_order(write, monkeypatch, second, block):
    monkeypatch.setattr(decoding, "BLOCK", block)
    assert clean(write(FIRST + second)) == FIXES


def test_a_second_header_far_down(write):
    assert clean(write(FIRST + "\n" * 200_000 + SWAPPED)) == FIXES


def test_named_columns_apply_after_a_second_header(write):
    text = (FIRST + SWAPPED).replace("lat", "north").replace("lon", "east")
    assert clean(write(text), columns="lat=north,lon=east") == FIXES


def test_the_first_order_may_come_back_and_lines_keep_their_numbers(write):
    traces = read_traces(write(FIRST + SWAPPED + HEADER + "x,soon,41,12\n"))
    assert rows(traces) == FIXES
    assert "line 7: x,soon" in traces.read_summary.examples["unreadable time"]


def test_rows_above_a_header_known_from_another_file_are_kept(write):
    files = [write(FIRST, "a.csv"), write(SWAPPED + HEADER, "b.csv")]
    assert clean(files) == FIXES


def test_a_cell_that_looks_like_a_heading_is_data(write):
    assert read_traces(write(CSV.replace("Zoë", "lat"))).users == ("0012", "lat")
    assert read_table(write("name,size\nname,5\n"), [Field("size")]).text("size") == ["5"]
