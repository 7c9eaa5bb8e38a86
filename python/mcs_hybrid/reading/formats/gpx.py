"""GPX: the points of its tracks."""

from collections.abc import Iterator
from itertools import pairwise
from xml.parsers import expat

import polars as pl

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.reading.fields import Wanted
from mcs_hybrid.reading.layout import LINE, Layout, Piece
from mcs_hybrid.reading.sources import File

_SCHEMA = pl.Schema({"lat": str, "lon": str, "time": str, "user": str, LINE: int})


class _Points:
    """Collects track points as the parser meets them."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self.rows: list[list[str | int | None]] = []
        self.parser = expat.ParserCreate(encoding)
        self._name = name
        self._path = [""]
        self._text: list[str] = []
        self._track: str | None = None
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text.append
        self.parser.EntityDeclHandler = self._refuse_entity

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._path.append(tag)
        self._text.clear()
        if tag == "trk":
            self._track = None
        elif tag == "trkpt":
            line = self.parser.CurrentLineNumber
            self.rows.append(
                [attributes.get("lat"), attributes.get("lon"), None, self._track, line]
            )

    def _end(self, _: str) -> None:
        if self._path[-2:] == ["trkpt", "time"]:
            self.rows[-1][2] = "".join(self._text).strip()
        elif self._path[-2:] == ["trk", "name"]:
            self._track = "".join(self._text)
        self._path.pop()

    def _refuse_entity(self, *_: object) -> None:
        raise InputError(
            f"{self._name} defines XML entities, which GPX has no use for. Remove them."
        )


def read_gpx(file: File, wanted: Wanted, encoding: str | None) -> Iterator[Piece]:
    """A file is one user's, unless its named tracks overlap in time: then each name is a user."""
    data = file.read()
    points = _Points(file.name, "utf-8" if encoding else None)
    try:
        points.parser.Parse((data.decode(encoding).encode() if encoding else data).lstrip(), True)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(
            f"{file.name} isn't well-formed GPX ({error}). Export it again, or give --encoding."
        ) from None
    rows = pl.DataFrame(points.rows, schema=_SCHEMA, orient="row")
    if rows["time"].null_count() == len(rows):
        raise NotATable(file.name, "no track points with times", "Export the recorded track.")
    if missing := wanted.missing({"lat": 0, "lon": 1, "time": 2, "user": 3}):
        raise NotATable(file.name, f"GPX has no {', '.join(missing)}", "Use a table instead.")
    columns = {"time": "time", "lat": "lat", "lon": "lon"}
    if _tracks_overlap(rows):
        columns["user"] = "track name"
    layout = Layout(format="GPX", columns=columns, utc=True, unit="line")
    yield Piece(layout, rows.select(*columns, LINE))


def _tracks_overlap(rows: pl.DataFrame) -> bool:
    if rows["user"].null_count() or rows["user"].n_unique() == 1:
        return False
    time = pl.col("time")
    spans = (
        rows.drop_nulls("time").group_by(pl.col("user").rle_id()).agg(time.min(), end=time.max())
    )
    return any(later[1] < span[2] for span, later in pairwise(spans.sort("time", "end").rows()))
