"""Reads any source as batches of rows, whatever the format of each file."""

import io
import logging
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.messages import join_first, plural, printable
from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.batching import Group, groups, join
from mcs_hybrid.readers.detect_format import detect
from mcs_hybrid.readers.fields import Wanted
from mcs_hybrid.readers.file_list import SHAPEFILE_PARTS, shapefile_part
from mcs_hybrid.readers.formats import frames
from mcs_hybrid.readers.formats.delimited import sniff_delimited, sniff_unnamed
from mcs_hybrid.readers.formats.jsonl import sniff_json
from mcs_hybrid.readers.formats.later_headers import text_pieces
from mcs_hybrid.readers.formats.published import sniff_published
from mcs_hybrid.readers.formats.recorded import trips
from mcs_hybrid.readers.formats.recorded.gtfs import Snapshots, parse_snapshot
from mcs_hybrid.readers.layout import Batch, Piece, TextLayout
from mcs_hybrid.readers.prefetch import map_ahead
from mcs_hybrid.readers.sources import File, Progress, open_files

logger = logging.getLogger(__name__)

_Out = TypeVar("_Out")


class Reader:
    """One pass over a source. `files` and `skipped` fill as the batches are taken."""

    def __init__(
        self, source: Any, wanted: Wanted, *, encoding: str | None, published: bool = False
    ) -> None:
        self.files: list[str] = []
        self.skipped: list[NotATable] = []
        self._frame = source if frames.is_frame(source) else None
        self._paths = [] if frames.is_frame(source) else _paths(source)
        self.label = join_first([_short(path) for path in self._paths], 3) or "the frame"
        self._wanted = wanted
        self._encoding = decoding.check_encoding(encoding) if encoding else None
        self._published = published and not wanted.named
        self._recent: list[TextLayout] = []
        self._guesses: dict[str, str] = {}
        self._snapshots = Snapshots(wanted)
        self._evenly_spaced = False

    @property
    def can_repeat(self) -> bool:
        """Whether another pass would find the same: standard input and pipes are used up."""
        return not any(path == "-" or Path(path).is_fifo() for path in self._paths)

    def batches(
        self, prepare: Callable[[Batch], _Out], progress: Progress | None = None
    ) -> Iterator[_Out]:
        """What `prepare` makes of each batch, in order. It runs in several threads at once."""
        with closing(self._pieces(progress)) as pieces:  # So that an error leaves no file open.
            yield from map_ahead(lambda group: prepare(self._batch(group)), groups(pieces))
        self._finish()

    def _batch(self, group: Group) -> Batch:
        batch = join(group, self.files)
        if not (field := trips.trips_field(batch)):
            return batch
        rows = trips.unfold(batch.rows, field)
        self._evenly_spaced |= trips.AFTER in rows.columns and "end" not in rows.columns
        return replace(batch, rows=rows)

    def _finish(self) -> None:
        refusals = [problem for problem in self.skipped if problem.reason != "empty"]
        if refusals and not self.files:
            # The file that lacks the fewest columns is the likeliest to be the table.
            raise min(refusals, key=lambda p: ("column" not in p.reason, p.reason.count(",")))
        if self.files and self.skipped:
            ordered = sorted(self.skipped, key=lambda problem: problem.reason == "empty")
            names = [f"{_short(problem.name)} ({problem.reason})" for problem in ordered]
            logger.warning("Skipped %s: %s.", plural(len(names), "file"), join_first(names))
        if self._evenly_spaced:
            logger.info("Each row is a trip with no end time: its points are taken as 15 s apart.")
        for code_page, name in self._guesses.items():
            logger.warning(
                "%s isn't UTF-8, so it was read as %s. If names look wrong, give --encoding.",
                name,
                code_page,
            )

    def _pieces(self, progress: Progress | None) -> Generator[tuple[int, Piece]]:
        if self._frame is not None and not frames.is_blank(self._frame):
            pieces = frames.read_frame(self._frame, self.label, self._wanted)
            yield from self._numbered(self.label, pieces)
        shapefiles: dict[tuple[str, bool], dict[str, bytes]] = {}
        for file in open_files(self._paths, progress):
            if not (part := shapefile_part(file.name)):
                yield from self._unless_skipped(file.name, file.named, self._read(file))
            elif part[1] in SHAPEFILE_PARTS:  # An archive may hold them in any order.
                shapefiles.setdefault((part[0], file.named), {})[part[1]] = file.read()
        for name, piece in self._snapshots.rest():
            yield from self._numbered(name, [piece])
        for (stem, named), parts in shapefiles.items():
            from mcs_hybrid.readers.formats.gis.layers import read_shapefile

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
        form = detect(file, self._wanted)
        if form in ("text", "JSON Lines"):
            yield from self._read_text(file, json=form != "text")
        elif form == "GTFS-realtime":
            yield from self._snapshots.add(parse_snapshot(file.name, file.read()))
        else:
            from mcs_hybrid.readers.formats.readers import read_as

            encoding = decoding.marked_encoding(file.head) or self._encoding
            yield from read_as(form, file, self._wanted, encoding, self.skipped.append)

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
        yield from text_pieces(layout, chain([first], blocks), self._wanted, file.name)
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
            if self._published and (found := sniff_published(block, self._recent)):
                return found
            if self._wanted.by_values and (told := sniff_unnamed(block, name, self._wanted)):
                return told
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
