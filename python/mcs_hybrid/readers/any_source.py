"""`Reader`: reads any source as batches of rows, whatever the format of each file."""

import io
import logging
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.messages import join_first, plural, printable
from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.batching import ChunkGroup, group_chunks, join_chunks
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.detect_format import detect_format
from mcs_hybrid.readers.file_list import SHAPEFILE_SUFFIXES, split_shapefile_name
from mcs_hybrid.readers.formats import dataframes
from mcs_hybrid.readers.formats.delimited import sniff_delimited, sniff_headerless
from mcs_hybrid.readers.formats.gps import trips
from mcs_hybrid.readers.formats.gps.gtfs import SnapshotReader
from mcs_hybrid.readers.formats.gps.gtfs_messages import parse_snapshot
from mcs_hybrid.readers.formats.json import sniff_json
from mcs_hybrid.readers.formats.mid_file_headers import split_text_at_headers
from mcs_hybrid.readers.formats.public_datasets import sniff_public_dataset
from mcs_hybrid.readers.layout import Batch, Chunk, TextLayout
from mcs_hybrid.readers.unpacking import Progress, SourceFile, open_files

logger = logging.getLogger(__name__)

_Out = TypeVar("_Out")

# A fixed number, so that memory use and the first error reported are the same on every machine.
_THREADS = 3


class Reader:
    """Reads a source once. `files` and `skipped` are filled in as the batches are consumed.

    If the matcher `infers_from_values`, files without a header are compared with the layouts of
    known public data sets, unless the user named columns.
    """

    def __init__(self, source: Any, matcher: ColumnMatcher, *, encoding: str | None) -> None:
        self.files: list[str] = []
        self.skipped: list[NotATable] = []
        self._frame = source if dataframes.is_frame(source) else None
        self.paths = [] if dataframes.is_frame(source) else _source_paths(source)
        self.label = join_first([_short_name(path) for path in self.paths], 3) or "the frame"
        self._matcher = matcher
        self._encoding = decoding.check_encoding(encoding) if encoding else None
        self._recent: list[TextLayout] = []  # The latest layouts, newest first.
        # For each guessed encoding, the first file that had it.
        self._guessed_encodings: dict[str, str] = {}
        self._snapshots = SnapshotReader(matcher)
        self._assumed_trip_interval = False

    @property
    def can_reread(self) -> bool:
        """Whether the source can be read a second time. Standard input and pipes cannot."""
        return not any(path == "-" or Path(path).is_fifo() for path in self.paths)

    def batches(
        self, prepare: Callable[[Batch], _Out], progress: Progress | None = None
    ) -> Iterator[_Out]:
        """Yield `prepare(batch)` for each batch, in order.

        While this thread reads on, `prepare` runs on the next few batches in other threads.
        """
        pending: deque[Future[_Out]] = deque()
        # The generator is closed explicitly, so that an error leaves no file open.
        with closing(self._read_chunks(progress)) as chunks, ThreadPoolExecutor(_THREADS) as pool:
            for group in group_chunks(chunks):
                pending.append(pool.submit(self._prepare_batch, group, prepare))
                if len(pending) > _THREADS:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        self._finish()

    def _prepare_batch(self, group: ChunkGroup, prepare: Callable[[Batch], _Out]) -> _Out:
        batch = join_chunks(group, self.files)
        if field := trips.find_trips_field(batch):
            rows = trips.expand_trips(batch.rows, field)
            if trips.SINCE_START in rows.columns and "end" not in rows.columns:
                self._assumed_trip_interval = True
            batch = replace(batch, rows=rows)
        return prepare(batch)

    def _finish(self) -> None:
        """Raise if no file could be read. Otherwise log what was skipped or assumed."""
        problems = [problem for problem in self.skipped if problem.reason != "empty"]
        if problems and not self.files:
            # Report the file that lacks the fewest columns: it is most likely the intended one.
            raise min(problems, key=lambda e: ("column" not in e.reason, e.reason.count(",")))
        if self.files and self.skipped:
            ordered = sorted(self.skipped, key=lambda problem: problem.reason == "empty")
            names = [f"{_short_name(problem.name)} ({problem.reason})" for problem in ordered]
            logger.warning("Skipped %s: %s.", plural(len(names), "file"), join_first(names))
        if self._assumed_trip_interval:
            logger.info("Each row is a trip with no end time: its points are taken as 15 s apart.")
        for code_page, name in self._guessed_encodings.items():
            message = "%s isn't UTF-8, so it was read as %s. If names look wrong, give --encoding."
            logger.warning(message, name, code_page)

    def _read_chunks(self, progress: Progress | None) -> Generator[tuple[int, Chunk]]:
        """Yield (index in `files`, chunk) for every chunk of the source."""
        # A frame with neither rows nor columns is like an empty file.
        if self._frame is not None and getattr(self._frame, "shape", None) != (0, 0):
            chunks = dataframes.read_frame(self._frame, self.label, self._matcher)
            yield from self._register(self.label, chunks)
        shapefiles: dict[tuple[str, bool], dict[str, bytes]] = {}
        for file in open_files(self.paths, progress):
            if not (shapefile := split_shapefile_name(file.name)):
                yield from self._register_or_skip(file.name, file.explicit, self._read_file(file))
                continue
            stem, extension = shapefile
            # An archive may have a Shapefile's files in any order, so they are collected first.
            if extension in SHAPEFILE_SUFFIXES:
                shapefiles.setdefault((stem, file.explicit), {})[extension] = file.read()
        for name, chunk in self._snapshots.flush():
            yield from self._register(name, [chunk])
        for (stem, explicit), parts in shapefiles.items():
            from mcs_hybrid.readers.formats.gis.gdal import read_shapefile

            name = f"{stem}.shp"
            chunks = read_shapefile(name, parts, self._matcher, self._encoding, self.skipped.append)
            yield from self._register_or_skip(name, explicit, chunks)

    def _register_or_skip(
        self, name: str, explicit: bool, chunks: Iterable[Chunk]
    ) -> Iterator[tuple[int, Chunk]]:
        """As `_register`, but skip a file that is empty, or isn't a table and wasn't named."""
        try:
            yield from self._register(name, chunks)
        except NotATable as problem:
            if explicit and problem.reason != "empty":
                raise
            self.skipped.append(problem)

    def _register(self, name: str, chunks: Iterable[Chunk]) -> Iterator[tuple[int, Chunk]]:
        """Add the file, or each of its sheets or layers, to `files`, and yield (index, chunk)."""
        part = None
        for chunk in chunks:
            if chunk.part != part:
                part = chunk.part
                self.files.append(name + part)
            yield len(self.files) - 1, chunk

    def _read_file(self, file: SourceFile) -> Iterator[Chunk]:
        format_name = detect_format(file, self._matcher)
        if format_name in ("text", "JSON Lines"):
            yield from self._read_text(file, json=format_name != "text")
        elif format_name == "GTFS-realtime":
            yield from self._snapshots.add(parse_snapshot(file.name, file.read()))
        else:
            from mcs_hybrid.readers.formats.dispatch import read_format

            encoding = decoding.detect_bom_encoding(file.head) or self._encoding
            yield from read_format(format_name, file, self._matcher, encoding, self.skipped.append)

    def _read_text(self, file: SourceFile, *, json: bool) -> Iterator[Chunk]:
        decoder = decoding.TextDecoder(file, self._encoding)
        blocks = decoder.blocks()
        first = next((item for item in blocks if not item[2].isspace()), None)
        if first is None:
            raise NotATable(file.name, "empty")
        line, line_count, block = first
        layout, start = self._find_layout(block, file.name, json=json)
        header_lines = block.count(b"\n", 0, start)
        first = line + header_lines, line_count - header_lines, block[start:]
        yield from split_text_at_headers(layout, chain([first], blocks), self._matcher, file.name)
        if decoder.guessed_encoding:
            self._guessed_encodings.setdefault(decoder.guessed_encoding, file.name)

    def _find_layout(self, block: bytes, name: str, *, json: bool) -> tuple[TextLayout, int]:
        """Return the layout of a file that starts with `block`, and the offset of its first row.

        Sniffing costs as much as parsing a small file, so recent layouts are tried first.
        """
        for recent in self._recent:
            if (start := recent.rows_start(block)) is not None:
                return recent, start
        layout, start = self._sniff(block, name, json=json)
        self._recent = [layout, *self._recent[:3]]
        return layout, start

    def _sniff(self, block: bytes, name: str, *, json: bool) -> tuple[TextLayout, int]:
        matcher = self._matcher
        if json:
            return sniff_json(block, name, matcher), 0
        try:
            return sniff_delimited(block, name, matcher)
        except NotATable:
            if not matcher.infers_from_values:
                raise
            dataset = None if matcher.named_columns else sniff_public_dataset(block, self._recent)
            if sniffed := dataset or sniff_headerless(block, name, matcher):
                return sniffed
            raise


def _source_paths(source: Any) -> list[str]:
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


def _short_name(path: str) -> str:
    if path == "-":
        return "standard input"
    return printable(Path(os.path.abspath(path)).name or path)  # noqa: PTH100 - keeps links.
