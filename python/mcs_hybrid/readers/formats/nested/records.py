"""Chooses the level of nested documents that holds the records, and converts it to a chunk."""

import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.columns_by_name import ColumnMatcher, check_width, sample_indices
from mcs_hybrid.readers.file_names import folder_above, vehicle_from_file_name
from mcs_hybrid.readers.formats.nested.columns import Column, ColumnLister
from mcs_hybrid.readers.formats.nested.levels import FIX_LIST, OTHER_LIST, Level
from mcs_hybrid.readers.layout import IS_MALFORMED, LINE, Chunk, Layout, frame_by_position
from mcs_hybrid.readers.time.resolve_to_utc import approximate_micros
from mcs_hybrid.times import SECOND

logger = logging.getLogger(__name__)

_MAX_TRIES = 3  # The most levels whose values are examined.
_MAX_LEVELS = 1_000  # The most levels whose names are examined.
# A fix's age in seconds, counted back from the time of the response, as NextBus gives it.
_AGE = re.compile(r"(?i)@?(sec(ond)?s_?(since\w*|ago)|age_?s(ec(ond)?s?)?)")
# Keys that remain when a response has no records. XML has no empty lists to show this.
_EMPTY_RESPONSE = re.compile("(?i)VehicleMonitoringDelivery|lastTime")
_RECORD_LIST = re.compile("(?i)data|items|results|vehicle.*")


@dataclass(frozen=True)
class _Candidate:
    """A level that may hold the records, and the fields that its own headings name."""

    level: Level
    fields: frozenset[str]
    has_position: bool
    is_complete: bool  # It has every required field, and no two columns for the position.

    @property
    def rank(self) -> tuple[int, ...]:
        is_other = bool(OTHER_LIST.fullmatch(self.level.name)) and self.has_position
        is_fix_list = bool(FIX_LIST.fullmatch(self.level.name)) and self.has_position
        return self.is_complete, self.has_position, not is_other, is_fix_list, len(self.level)


class RecordFinder:
    """Finds the records of one file. `read` takes its documents, in groups of any size."""

    def __init__(self, name: str, format_name: str, matcher: ColumnMatcher) -> None:
        self._name, self._format_name, self._matcher = name, format_name, matcher
        self._lister = ColumnLister(matcher)
        self._candidates: dict[Level, _Candidate] = {}

    def are_records(self, documents: list[dict[str, Any]]) -> bool:
        """Whether each of these documents is itself a record, going by its keys."""
        root = Level(documents, is_list=True)
        best = self._ranked(root)[0]
        has_lists = any(self._other_lists(root)) or root.empty_lists()
        return best.level is root and (best.is_complete or (len(root) > 1 and not has_lists))

    def has_positions(self, documents: list[dict[str, Any]]) -> bool:
        """Whether these documents have keys for a position, at any level."""
        return self._ranked(Level(documents))[0].has_position

    def read(self, groups: Iterable[list[dict[str, Any]]]) -> Iterator[Chunk]:
        """Yield a chunk for each group that has records. It is an error if none has."""
        problem: NotATable | None = None
        found = False
        for documents in groups:
            root = Level(documents)
            self._candidates = {}
            try:
                chunk = self._to_chunk(root, *self._choose(root))
            except RecursionError:
                raise NotATable(self._name, "lists that are nested too deeply") from None
            except NotATable as error:
                problem = problem if error.reason == "empty" else error
            else:
                found = True
                yield chunk
        if not found:
            raise problem or NotATable(self._name, "empty")
        if problem:
            logger.warning("Part of %s was left out: %s.", self._name, problem.reason)

    def _candidate(self, level: Level) -> _Candidate:
        if level not in self._candidates:
            headings = [column.heading for column in self._lister.own(level)]
            found = self._matcher.match(headings) if len(self._candidates) < _MAX_LEVELS else {}
            places = [found.get(field, []) for field in ("lat", "point", "latlon")]
            is_tied = any(len(columns) > 1 for columns in places)
            is_complete = not self._matcher.missing(found) and not is_tied
            has_position = any(places) and not is_tied
            self._candidates[level] = _Candidate(level, frozenset(found), has_position, is_complete)
        return self._candidates[level]

    def _ranked(self, level: Level) -> list[_Candidate]:
        """The candidates at or below a level, best first, without a record's own lists."""
        inner = [candidate for child in level.children for candidate in self._ranked(child)]
        inner.sort(key=lambda candidate: candidate.rank, reverse=True)
        own = self._candidate(level)
        if own.is_complete:
            return inner if inner and self._holds_the_fixes(inner[0], own) else [own]
        if level.is_list or level.parent is None:
            return sorted([own, *inner], key=lambda candidate: candidate.rank, reverse=True)
        return inner

    def _holds_the_fixes(self, inner: _Candidate, outer: _Candidate) -> bool:
        """Whether to read `inner`, although the level above it has a time and a position too."""
        name = inner.level.name
        if not (self._lister.for_fixes and inner.has_position) or OTHER_LIST.fullmatch(name):
            return False
        if inner.level.is_list and FIX_LIST.fullmatch(name):
            return True
        is_vehicles = inner.is_complete or "user" not in outer.fields
        return len(outer.level) == 1 and "user" in inner.fields and is_vehicles

    def _choose(self, root: Level) -> tuple[Level, list[Column], dict[str, int]]:
        """Return the records, their columns, and the column of each field."""
        problems = []
        candidates = self._ranked(root)
        for candidate in candidates[:_MAX_TRIES]:
            level, header = candidate.level, list[str]()
            for inherit_fields in (False, True):
                columns = self._lister.all(level, inherit_fields=inherit_fields)
                previous, header = header, [column.heading for column in columns]
                if not header or header == previous:
                    continue

                def sample(level: Level = level, columns: list[Column] = columns) -> pl.DataFrame:
                    rows = sample_indices(len(level)).to_list()
                    return frame_by_position(column.cells(level, rows) for column in columns)

                try:
                    check_width(header, self._name)
                    return level, columns, self._matcher.choose(header, self._name, sample)
                except NotATable as problem:
                    problems.append(problem)
            if candidate.has_position:
                break
        if not problems and any(IS_MALFORMED in document for document in root.objects):
            raise NotATable(self._name, "not well-formed JSON", "Remove any text around it.")
        if not problems or (not candidates[0].has_position and _is_empty(root)):
            raise NotATable(self._name, "empty")
        raise problems[0]

    def _to_chunk(
        self, root: Level, records: Level, columns: list[Column], positions: dict[str, int]
    ) -> Chunk:
        chosen = {field: columns[position] for field, position in positions.items()}
        cells = {field: column.cells(records) for field, column in chosen.items()}
        if self._lister.for_fixes and "time" in chosen:
            cells["time"] = _subtract_age(cells["time"], chosen["time"], columns, records)
        own = [field for field in chosen if chosen[field].level is records] or list(chosen)
        lines = _line_numbers(records)
        rows = pl.DataFrame(cells).with_columns(
            pl.Series(LINE, lines or range(1, len(records) + 1), pl.Int64),
            pl.all_horizontal(pl.col(own).is_null()).alias(IS_MALFORMED),
        )
        if records is not root:
            broken = [item.get(LINE) for item in root.objects if IS_MALFORMED in item]
            extra = pl.DataFrame(
                {LINE: pl.Series([n for n in broken if type(n) is int], dtype=pl.Int64)}
            )
            rows = pl.concat([rows, extra.with_columns(**{IS_MALFORMED: True})], how="diagonal")
        for level in self._other_lists(records):
            if self._candidate(level).is_complete and self._lister.for_fixes:
                _warn_of_list(self._matcher, self._name, level.name)
        layout = Layout(
            format=self._format_name,
            columns={field: column.heading for field, column in chosen.items()},
            vehicle_from_name=_vehicle_from_name,
            row_noun="line" if lines else "item",
        )
        return Chunk(layout, rows)

    def _other_lists(self, records: Level) -> Iterator[Level]:
        """The lists that are neither the records nor on the way to them."""
        lineage = records.lineage()
        levels = lineage[-1].descendants()
        return (each for each in levels if each.is_list and not each.keys and each not in lineage)


@lru_cache(maxsize=16)  # A file of many documents, or a polled feed, is warned of only once.
def _warn_of_list(_: ColumnMatcher, file_name: str, list_name: str) -> None:
    message = "In %s, the list '%s' also has times and positions. It was not read."
    logger.warning(message, file_name, excerpt(list_name, 40))


def _is_empty(root: Level) -> bool:
    """Whether the documents show that they would hold records, but have none."""
    levels = list(root.descendants())
    names = {key for level in levels for key, value in level.objects[0].items() if value != []}
    if any(map(_EMPTY_RESPONSE.fullmatch, names)):
        has_error = any(re.match("(?i)error", name) for name in names)
        return not has_error and "VehicleActivity" not in names
    empty = [key for level in levels for key in level.empty_lists()]
    if any(level.is_list for level in levels):
        return any(FIX_LIST.fullmatch(key) or _RECORD_LIST.fullmatch(key) for key in empty)
    return bool(empty)


def _line_numbers(records: Level) -> list[int | None] | None:
    """The line of each record, or of its nearest ancestor that has one."""
    for level in records.lineage():
        lines = Column(LINE, level, (LINE,)).values(records)
        if int in map(type, lines):  # A document's own numbers are text.
            return [line if type(line) is int else None for line in lines]
    return None


def _subtract_age(
    times: pl.Series, time: Column, columns: list[Column], records: Level
) -> pl.Series:
    """If the time is that of the response and each record has an age, return the records' times."""
    for age in columns:
        if age.level is records and age.path and _AGE.fullmatch(age.path[-1]):
            is_beside = time.level is records and (time.path or ())[:-1] == age.path[:-1]
            if not is_beside and times.str.contains(r"^[\d.]+$|(Z|[-+]\d\d:?\d\d)$").all():
                seconds = age.cells(records).cast(pl.Float64, strict=False).fill_null(0)
                micros = approximate_micros(times) - (seconds * SECOND).cast(pl.Int64, strict=False)
                return micros.cast(pl.String)
    return times


def _vehicle_from_name(name: str) -> str:
    """OwnTracks Recorder keeps a phone's fixes in files such as USER/DEVICE/2025-04.rec."""
    is_monthly = re.search(r"[/\\]\d{4}-\d\d\.rec$", name)
    return (is_monthly and folder_above(name, 2)) or vehicle_from_file_name(name)
