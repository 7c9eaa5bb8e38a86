"""Reads the track points of a GPX file."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.gps.track_vehicles import Track, assign_vehicles
from mcs_hybrid.readers.formats.xml_parser import XmlParser
from mcs_hybrid.readers.layout import LINE, Chunk, Layout
from mcs_hybrid.readers.unpacking import SourceFile

_SCHEMA = pl.Schema({"lat": str, "lon": str, LINE: int})


@dataclass
class _GpxTrack:
    name: str | None = None
    points: list[tuple[str | None, str | None, int]] = field(default_factory=list)
    times: list[str | None] = field(default_factory=list)


class _GpxParser(XmlParser):
    """Collects the tracks of a GPX file. Each point is (lat, lon, line number)."""

    def __init__(self, file: SourceFile) -> None:
        super().__init__(file, "GPX")
        self.tracks = [_GpxTrack()]

    def on_start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "trk":
            self.tracks.append(_GpxTrack())
        elif tag == "trkpt":
            self.tracks[-1].points.append((attributes.get("lat"), attributes.get("lon"), self.line))
            self.tracks[-1].times.append(None)

    def on_end(self, tag: str, text: str) -> None:
        if tag == "time" and self.path[-2] == "trkpt" and self.tracks[-1].times:
            self.tracks[-1].times[-1] = text
        elif tag == "name" and self.path[-2] == "trk":
            self.tracks[-1].name = text


def read_gpx(file: SourceFile, matcher: ColumnMatcher, encoding: str | None) -> Iterator[Chunk]:
    """Read a GPX file. The file is one vehicle, unless its tracks overlap in time."""
    parser = _GpxParser(file)
    parser.parse(encoding)
    # Tracks without times are planned routes.
    tracks = [track for track in parser.tracks if any(track.times)]
    if not tracks:
        raise NotATable(file.name, "no track points with times", "Export the recorded track.")
    columns = {"time": "time", "lat": "lat", "lon": "lon"}
    matcher.check_format_has(columns, file.name, "GPX")
    points = [point for track in tracks for point in track.points]
    times = pl.Series("time", [time for track in tracks for time in track.times], dtype=pl.String)
    rows = pl.DataFrame(points, schema=_SCHEMA, orient="row").with_columns(times)
    summaries = [Track(track.name, track.times, track.points[0][:2]) for track in tracks]
    vehicles = assign_vehicles(summaries, file.name)
    if vehicles and matcher.named_columns.get("user") != "":
        columns["user"] = "track name"
        sizes = [len(track.times) for track in tracks]
        rows = rows.with_columns(user=pl.Series(vehicles)[np.arange(len(tracks)).repeat(sizes)])
    layout = Layout(format="GPX", columns=columns, utc=True, row_noun="line")
    yield Chunk(layout, rows.select(*columns, LINE))
