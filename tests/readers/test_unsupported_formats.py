"""A file that can't be read is named for what it is, and is skipped in a folder."""

import io
import sqlite3
import wave

import polars as pl
import pytest
from matplotlib.figure import Figure
from PIL import Image

from mcs_hybrid.errors import InputError
from mcs_hybrid.traces import read_traces
from tests.readers.formats.test_formats import zipped
from tests.samples import CSV, FIXES, rows


def saved(save, **options):
    save(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def write_sound(file):
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(b"\0\1" * 800)


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table fixes (lat, lon)")
    data = connection.serialize()
    connection.close()
    return data


IMAGE = Image.new("RGB", (8, 8))
FILES = [
    *(
        (saved(IMAGE.save, format=kind), "an image")
        for kind in ("png", "jpeg", "gif", "bmp", "tiff")
    ),
    (saved(Figure().savefig, format="svg"), r"an image \(SVG\)"),
    (saved(IMAGE.save, format="pdf"), "a PDF document"),
    (saved(write_sound), "a sound file"),
    (b"ID3\4\0\0\0\0\0\0\xff\xfb\x90\x64" + bytes(400), "a sound file"),
    (zipped({"[Content_Types].xml": "<Types/>", "word/document.xml": "<d/>"}), "a Word document"),
    (zipped({"mimetype": "application/vnd.oasis", "content.xml": "<d/>"}), "an OpenDocument file"),
    (database(), "a SQLite database"),
    (saved(pl.DataFrame({"lat": [1]}).write_ipc), "an Arrow or Feather file"),
    (b"<!DOCTYPE html>\n<html><body><p>Sign in<br></body></html>", "a web page"),
    (b"<!doctype html><meta charset=utf-8><title>404</title>", "a web page"),
    (
        b'<?xml version="1.0"?>\n<config><item a="1"/><item a="2"/></config>',
        "XML with no positions",
    ),
    (b"<error>Bad key</error>", "XML with no positions"),
    (b"<empty/>", "XML with no positions"),
    (
        b'<osm><node id="1" uid="2" lat="41.9" lon="12.5" timestamp="2024-05-24T06:00:00Z"/></osm>',
        "an OpenStreetMap extract",
    ),
]


@pytest.mark.parametrize(("content", "kind"), FILES, ids=[kind for _, kind in FILES])
def test_the_kind_of_file_is_named(write, tmp_path, content, kind):
    with pytest.raises(InputError, match=f"other: {kind}") as error:
        read_traces(write(content, "other"))
    assert "damaged" not in str(error.value)
    write(CSV)
    traces = read_traces(tmp_path)
    assert (rows(traces), len(traces.read_summary.skipped)) == (FIXES, 1)


@pytest.mark.parametrize("heading", ["BMW", "ID3", "RIFF", "FORM", "CDF", "OggS", "GIF89"])
def test_a_table_that_starts_like_another_format_is_read(write, heading):
    header, *lines = CSV.splitlines()
    text = "\n".join([f"{heading},{header}", *(f"x,{line}" for line in lines)])
    assert rows(read_traces(write(text))) == FIXES
