"""Reads any source as batches of rows, whatever the format of each file."""

import io
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.reading import decoding
from mcs_hybrid.reading.ahead import map_ahead
from mcs_hybrid.reading.batching import groups, join
from mcs_hybrid.reading.fields import Wanted
from mcs_hybrid.reading.formats import frames
from mcs_hybrid.reading.formats.delimited import sniff_delimited
from mcs_hybrid.reading.formats.excel import read_excel
from mcs_hybrid.reading.formats.gis.json_features import is_geojson, is_sequence, read_geojson
from mcs_hybrid.reading.formats.gis.kml import read_kml
from mcs_hybrid.reading.formats.gis.layers import layered_format, read_layers, read_shapefile
from mcs_hybrid.reading.formats.gpx import read_gpx
from mcs_hybrid.reading.formats.jsonl import read_json_array, sniff_json
from mcs_hybrid.reading.formats.parquet import read_parquet
from mcs_hybrid.reading.formats.published import sniff_published
from mcs_hybrid.reading.layout import Batch, Piece, TextLayout
from mcs_hybrid.reading.listing import SHAPEFILE_PARTS, shapefile_part
from mcs_hybrid.reading.sources import File, Progress, open_files
from mcs_hybrid.wording import count, printable, some

logger = logging.getLogger(__name__)

# These often quote a header and a few rows, so their content would mislead.
_NOTES = re.compile(r"(?i)[/\\](readme|licen[cs]e)\b[^/\\]*$|\.(md|rst)$")
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]|\0+")
_Out = TypeVar("_Out")
_FORMATS = "Tables are read from delimited text, Parquet, .xlsx, JSON, GPX and GIS files."


class Reader:
    """One pass over a source. `files` and `skipped` fill as the batches are taken."""

    def __init__(
        self, source: Any, wanted: Wanted, *, encoding: str | None, published: bool = False
    ) -> None:
        self.files: list[str] = []
        self.skipped: list[NotATable] = []
        self._frame = source if frames.is_frame(source) else None
        self._paths = [] if frames.is_frame(source) else _paths(source)
        self.label = some([_short(path) for path in self._paths], 3) or "the frame"
        self._wanted = wanted
        self._encoding = decoding.check_encoding(encoding) if encoding else None
        self._published = published and not wanted.named
        self._recent: list[TextLayout] = []
        self._guesses: dict[str, str] = {}

    def batches(
        self, prepare: Callable[[Batch], _Out], progress: Progress | None = None
    ) -> Iterator[_Out]:
        """What `prepare` makes of each batch, in order. It runs in several threads at once."""
        pending = groups(self._pieces(progress))
        yield from map_ahead(lambda group: prepare(join(group, self.files)), pending)
        self._finish()

    def _finish(self) -> None:
        refusals = [problem for problem in self.skipped if problem.reason != "empty"]
        if refusals and not self.files:
            # The file that lacks the fewest columns is the likeliest to be the table.
            raise min(refusals, key=lambda p: ("column" not in p.reason, p.reason.count(",")))
        if self.files and self.skipped:
            ordered = sorted(self.skipped, key=lambda problem: problem.reason == "empty")
            names = [f"{_short(problem.name)} ({problem.reason})" for problem in ordered]
            logger.warning("Skipped %s: %s.", count(len(names), "file"), some(names))
        for code_page, name in self._guesses.items():
            logger.warning(
                "%s isn't UTF-8, so it was read as %s. If names look wrong, give --encoding.",
                name,
                code_page,
            )

    def _pieces(self, progress: Progress | None) -> Iterator[tuple[int, Piece]]:
        if self._frame is not None and not frames.is_blank(self._frame):
            pieces = frames.read_frame(self._frame, self.label, self._wanted)
            yield from self._numbered(self.label, pieces)
        shapefiles: dict[tuple[str, bool], dict[str, bytes]] = {}
        for file in open_files(self._paths, progress):
            if not (part := shapefile_part(file.name)):
                yield from self._unless_skipped(file.name, file.named, self._read(file))
            elif part[1] in SHAPEFILE_PARTS:  # An archive may hold them in any order.
                shapefiles.setdefault((part[0], file.named), {})[part[1]] = file.read()
        for (stem, named), parts in shapefiles.items():
            name, skip = f"{stem}.shp", self.skipped.append
            pieces = read_shapefile(name, parts, self._wanted, self._encoding, skip)
            yield from self._unless_skipped(name, named, pieces)

    def _unless_skipped(
        self, name: str, named: bool, pieces: Iterable[Piece]
    ) -> Iterator[tuple[int, Piece]]:
        try:
            yield from self._numbered(name, pieces)
        except NotATable as problem:
            if named and problem.reason != "empty":
                raise
            self.skipped.append(problem)

    def _numbered(self, name: str, pieces: Iterable[Piece]) -> Iterator[tuple[int, Piece]]:
        part = None
        for piece in pieces:
            if piece.part != part:
                part = piece.part
                self.files.append(name + part)
            yield len(self.files) - 1, piece

    def _read(self, file: File) -> Iterator[Piece]:
        yield from self._reader(file)

    def _reader(self, file: File) -> Iterator[Piece]:
        """A file's format is told by its content, not by its extension."""
        if not file.named and _NOTES.search(file.name):
            raise NotATable(file.name, "notes, not a table")
        if file.head.startswith(b"PAR1"):
            return read_parquet(file, self._wanted)
        if file.head.startswith(b"PK\x03\x04"):
            return read_excel(file, self._wanted, self.skipped.append)
        if form := layered_format(file.head):
            return read_layers(file.name, file.read(), form, self._wanted, self.skipped.append)
        marked = decoding.marked_encoding(file.head)
        start = file.head[:2048].decode(marked or "latin-1", "ignore").lstrip("\ufeff \t\r\n")
        if start.startswith("<") and re.search(r"<(\w+:)?gpx\b", start):
            return read_gpx(file, self._wanted, marked or self._encoding)
        if start.startswith("<") and re.search(r"<(\w+:)?(kml|Placemark)\b", start):
            return read_kml(file, self._wanted, marked or self._encoding)
        if start.startswith(("{", "[", "\x1e")):
            more = file.head.decode(marked or "latin-1", "ignore").lstrip("\ufeff \t\r\n")
            # Columns given by path or by number are those of the lines as plain JSON.
            paths = any(
                re.match(r"\d+$|(properties|geometry)\.", c) for c in self._wanted.named.values()
            )
            if is_geojson(more) and not (paths and is_sequence(more)):
                return read_geojson(file, self._wanted, self._encoding, more)
        if len(_CONTROLS.findall(start[:200])) > 3:
            raise NotATable(file.name, "not in a format that can be read", _FORMATS)
        if re.match(r"\[\s*[{\]]", start):
            return read_json_array(file, self._wanted, marked or self._encoding)
        return self._read_text(file, json=bool(re.search(r'(?m)^\s?{\s*"', start)))

    def _read_text(self, file: File, *, json: bool) -> Iterator[Piece]:
        text = decoding.Text(file, self._encoding)
        blocks = text.blocks()
        try:
            line, lines, block = next(each for each in blocks if not each[2].isspace())
        except StopIteration:
            raise NotATable(file.name, "empty") from None
        layout, start = self._layout(block, file.name, json=json)
        above = block.count(b"\n", 0, start)
        first = line + above, lines - above, block[start:]
        for line, lines, block in chain([first], blocks):
            yield Piece(layout, block, line, lines)
        if text.guess:
            self._guesses.setdefault(text.guess, file.name)

    def _layout(self, block: bytes, name: str, *, json: bool) -> tuple[TextLayout, int]:
        """Sniffing costs as much as parsing a small file, so recent layouts are tried first."""
        for known in self._recent:
            if (start := known.rows_start(block)) is not None:
                return known, start
        layout, start = self._sniff(block, name, json=json)
        self._recent = [layout, *self._recent[:3]]
        return layout, start

    def _sniff(self, block: bytes, name: str, *, json: bool) -> tuple[TextLayout, int]:
        if json:
            return sniff_json(block, name, self._wanted), 0
        try:
            return sniff_delimited(block, name, self._wanted)
        except NotATable:
            if self._published and (found := sniff_published(block, name, self._recent)):
                return found
            raise


def _paths(source: Any) -> list[str]:
    paths: Any = [source] if isinstance(source, str | os.PathLike | io.IOBase) else source
    try:
        names = [os.fsdecode(path) for path in paths]
    except TypeError:
        raise InputError(
            f"Can't read a {type(source).__name__}. Give a path, a list of paths, or a frame."
        ) from None
    if not names:
        raise InputError("No file was given. Name a file, a folder or an archive.")
    return names


def _short(path: str) -> str:
    if path == "-":
        return "standard input"
    return printable(Path(os.path.abspath(path)).name or path)  # noqa: PTH100 - keeps links.
