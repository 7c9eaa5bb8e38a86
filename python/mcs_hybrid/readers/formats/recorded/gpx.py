"""GPX: the points of its tracks."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.fields import Wanted
from mcs_hybrid.readers.formats.markup import Markup
from mcs_hybrid.readers.formats.recorded.fixed import Track, check_fields, track_users
from mcs_hybrid.readers.layout import LINE, Layout, Piece
from mcs_hybrid.readers.sources import File

_SCHEMA = pl.Schema({"lat": str, "lon": str, LINE: int})


@dataclass
class _Track:
    name: str | None = None
    places: list[tuple[str | None, str | None, int]] = field(default_factory=list)
    times: list[str | None] = field(default_factory=list)


class _Tracks(Markup):
    """Collects track points as the parser meets them."""

    def __init__(self, file: File) -> None:
        super().__init__(file, "GPX")
        self.tracks = [_Track()]

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "trk":
            self.tracks.append(_Track())
        elif tag == "trkpt":
            self.tracks[-1].places.append((attributes.get("lat"), attributes.get("lon"), self.line))
            self.tracks[-1].times.append(None)

    def closed(self, tag: str, text: str) -> None:
        if tag == "time" and self.path[-2] == "trkpt" and self.tracks[-1].times:
            self.tracks[-1].times[-1] = text
        elif tag == "name" and self.path[-2] == "trk":
            self.tracks[-1].name = text


def read_gpx(file: File, wanted: Wanted, encoding: str | None) -> Iterator[Piece]:
    """A file is one user's, unless its tracks overlap in time."""
    markup = _Tracks(file)
    markup.parse(encoding)
    tracks = [track for track in markup.tracks if any(track.times)]  # The rest are planned routes.
    if not tracks:
        raise NotATable(file.name, "no track points with times", "Export the recorded track.")
    columns = {"time": "time", "lat": "lat", "lon": "lon"}
    check_fields(wanted, columns, file.name, "GPX")
    places = [place for track in tracks for place in track.places]
    times = pl.Series("time", [time for track in tracks for time in track.times], dtype=pl.String)
    rows = pl.DataFrame(places, schema=_SCHEMA, orient="row").with_columns(times)
    users = track_users([Track(t.name, t.times, t.places[0][:2]) for t in tracks], file.name)
    if users and wanted.named.get("user") != "":
        columns["user"] = "track name"
        each = [user for user, track in zip(users, tracks, strict=True) for _ in track.times]
        rows = rows.with_columns(pl.Series("user", each))
    layout = Layout(format="GPX", columns=columns, utc=True, unit="line")
    yield Piece(layout, rows.select(*columns, LINE))
