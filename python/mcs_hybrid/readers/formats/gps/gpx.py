"""Reads the track points of a GPX file, with the values in their extensions."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.columns_by_name import GROUP, MAX_COLUMNS, MEASURE, ColumnMatcher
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
    # For each other tag inside the points, its text in each point that has it, by index.
    others: dict[str, dict[int, str]] = field(default_factory=dict)


class _GpxParser(XmlParser):
    """Collects the tracks of a GPX file. Each point is (lat, lon, line number)."""

    def __init__(self, file: SourceFile, matcher: ColumnMatcher) -> None:
        super().__init__(file, "GPX")
        self.tracks = [_GpxTrack()]
        self._matcher = matcher
        self._is_wanted: dict[str, bool] = {}

    def on_start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "trk":
            self.tracks.append(_GpxTrack())
        elif tag == "trkpt":
            self.tracks[-1].points.append((attributes.get("lat"), attributes.get("lon"), self.line))
            self.tracks[-1].times.append(None)

    def on_end(self, tag: str, text: str) -> None:
        track = self.tracks[-1]
        if tag == "time" and self.path[-2] == "trkpt" and track.times:
            track.times[-1] = text
        elif tag == "name" and self.path[-2] == "trk":
            track.name = text
        elif text and "trkpt" in self.path:
            if tag not in self._is_wanted and len(self._is_wanted) < MAX_COLUMNS:
                self._is_wanted[tag] = bool(_extra_fields(self._matcher, [tag]))
            if self._is_wanted.get(tag):
                track.others.setdefault(tag, {})[len(track.points) - 1] = text


def read_gpx(file: SourceFile, matcher: ColumnMatcher, encoding: str | None) -> Iterator[Chunk]:
    """Read a GPX file. The file is one vehicle, unless its tracks overlap in time."""
    parser = _GpxParser(file, matcher)
    parser.parse(encoding)
    # Tracks without times are planned routes.
    tracks = [track for track in parser.tracks if any(track.times)]
    if not tracks:
        raise NotATable(file.name, "no track points with times", "Export the recorded track.")
    extra = _extra_fields(matcher, sorted({tag for track in tracks for tag in track.others}))
    columns = {"time": "time", "lat": "lat", "lon": "lon"} | extra
    matcher.check_format_has(columns, file.name, "GPX")
    points = [point for track in tracks for point in track.points]
    times = pl.Series("time", [time for track in tracks for time in track.times], dtype=pl.String)
    rows = pl.DataFrame(points, schema=_SCHEMA, orient="row").with_columns(times)
    for name, tag in extra.items():
        texts = (map(each.others.get(tag, {}).get, range(len(each.points))) for each in tracks)
        rows = rows.with_columns(pl.Series(name, list(chain.from_iterable(texts)), pl.String))
    summaries = [Track(track.name, track.times, track.points[0][:2]) for track in tracks]
    vehicles = assign_vehicles(summaries, file.name)
    if vehicles and matcher.named_columns.get("user") != "":
        columns["user"] = "track name"
        sizes = [len(track.times) for track in tracks]
        rows = rows.with_columns(user=pl.Series(vehicles)[np.arange(len(tracks)).repeat(sizes)])
    layout = Layout(format="GPX", columns=columns, utc=True, row_noun="line")
    yield Chunk(layout, rows.select(*columns, LINE))


def _extra_fields(matcher: ColumnMatcher, tags: list[str]) -> dict[str, str]:
    """The tag of each measure, and of the --by label, that these tags have."""
    found = matcher.match(tags).items()
    return {name: tags[best] for name, (best, *_) in found if name.startswith((MEASURE, GROUP))}
