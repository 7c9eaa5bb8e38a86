"""The columns of the records at one level: their own values, and those of their ancestors.

Columns are named so that the matcher, which knows only tables, finds the vehicle where it lies.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.nested.levels import OTHER_LIST, Level, Path
from mcs_hybrid.readers.values.text import text_series

# Objects with optional ids, which could outrank the right one. TCX's are the same for all the users
# of an app, and only some of Samsara's vehicles have them.
_OPTIONAL_IDS = frozenset(("Creator", "Author", "externalIds"))
_PLAIN_IDS = ("id", "name", "label", "serial", "number", "code", "ref", "uuid")  # Best first.
# Levels whose ids aren't those of vehicles.
_NOT_VEHICLES = re.compile(
    r"(?i).*(trip|track|journey|ride|route|line|segment|session|lap|day|batch|page|message)e?s?"
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_CLOCK = re.compile(r"\d\d?:\d\d[\d:.]*( ?[AP]M)?")
_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d.*|1\d{9}(\d{3})?|\d\d:\d\d(:\d\d)?")


@dataclass(frozen=True)
class Column:
    """A value of each object of a level. If `path` is None, it is the object's key in a map."""

    heading: str
    level: Level
    path: Path | None

    def cells(self, records: Level, rows: Sequence[int] | None = None) -> pl.Series:
        """The text for each of `records`, which is this level or lies below it, or for `rows`."""
        values = self.values(records)
        values = values if rows is None else [values[row] for row in rows]
        if set(map(type, values)) - {str, type(None)}:
            values = [v if v is None or type(v) is str else json.dumps(v) for v in values]
        return text_series(values)

    def values(self, records: Level) -> list[Any]:
        """The value for each of `records`, as it was parsed."""
        if records is self.level:
            return records.keys or [] if self.path is None else records.values(self.path)
        assert records.parent is not None
        inherited = self.values(records.parent)
        return [inherited[row] for row in records.parent_rows]

    def starts_with(self, pattern: re.Pattern[str]) -> bool:
        """Whether the first object's value matches the pattern."""
        return bool(pattern.fullmatch(str(self.values(self.level)[0])))


class ColumnLister:
    """Lists the columns of a level for one matcher."""

    def __init__(self, matcher: ColumnMatcher) -> None:
        self.for_fixes = matcher.infers_from_values
        self._uses_optional_ids = matcher.uses_optional_ids
        self._named = set(matcher.named_columns.values())
        # It ignores --columns, so that the columns' numbers don't depend on that flag.
        self._by_name = ColumnMatcher(matcher.fields, None)

    def own(self, level: Level, *, optional_ids: bool = False) -> list[Column]:
        """The values in the level's own objects, and their keys if they are in a map."""

        def is_listed(path: Path) -> bool:
            if _OPTIONAL_IDS.isdisjoint(path[:-1]) or ".".join(path) in self._named:
                return True
            return optional_ids and all(level.values(path))

        headings = {self._heading(path): path for path in level.paths if path and is_listed(path)}
        if "tst" in headings:
            renamed = _owntracks_headings(level)
            headings = {
                h if h in self._named else renamed.get(h, h): p for h, p in headings.items()
            }
        columns = [Column(heading, level, path) for heading, path in headings.items()]
        if level.keys:
            key = Column("key", level, None)
            if key.starts_with(_DATE) or key.starts_with(_TIME):
                heading = "date" if key.starts_with(_DATE) else "time"
            elif level.parent and level.parent.keys:
                heading = "key"
            else:  # pandas writes its index as the keys of a whole document.
                heading = "key" if not level.name and level.keys[0].isdigit() else "id"
            if self.for_fixes or heading == "id":
                columns.append(replace(key, heading="key" if heading in headings else heading))
        return columns

    def all(self, records: Level, *, inherit_fields: bool) -> list[Column]:
        """The records' own columns, and then those of their ancestors.

        An ancestor's `time` or `id` is seldom that of the records. So ancestors give the vehicle,
        the date and the columns that the user named, but other fields only if `inherit_fields`.
        """
        columns = self.own(records, optional_ids=self._uses_optional_ids)
        found = self._by_name.match([column.heading for column in columns])
        taken = found.keys() - {"time"} | ({"user"} if self.for_fixes else set())
        has_no_date = "time" in found and columns[found["time"][0]].starts_with(_CLOCK)
        vehicle = self._vehicle(records, columns) if self.for_fixes else None
        columns += [vehicle] if vehicle else []
        headings, named = {column.heading for column in columns}, list[Column]()
        for column in self._inherited(records):
            prefixed = f"{column.level.name or 'document'}.{column.heading}"
            if column.heading in headings or prefixed in self._named:
                column = replace(column, heading=prefixed)
            fields = self._by_name.match([column.heading]).keys()
            if fields == {"user"} and not (vehicle or "user" in found or _holds_times(column)):
                # Tracks may be vehicles, if the values show it.
                column = replace(column, heading=f"{column.heading} of {column.level.name}")
                wanted = len(column.level) > 1
            elif inherit_fields:
                wanted = not fields & taken
            else:
                wanted = fields == {"date"} and has_no_date if fields else len(column.level) > 1
            if column.heading not in headings and (wanted or column.heading in self._named):
                headings.add(column.heading)
                (columns if wanted else named).append(column)
        return columns + named

    def _heading(self, path: Path) -> str:
        heading = ".".join(path)
        if self.for_fixes and heading not in self._named:
            return heading.removesuffix(".value")  # As in {"VehicleRef": {"value": "7"}}.
        return heading

    def _inherited(self, records: Level) -> Iterator[Column]:
        """The ancestors' columns, nearest first, without those on the way to the records."""
        below = records
        for level in records.lineage()[1:]:
            for column in self.own(level):
                if not column.path or column.path[0] not in below.branch:
                    yield column
            below = level

    def _vehicle(self, records: Level, own: list[Column]) -> Column | None:
        """An added column for the vehicle, if the records' own headings don't show it."""
        headings = [column.heading for column in own]
        has_vehicle = self._vehicle_index(headings) is not None
        if not has_vehicle and (by_list_name := self._named_vehicle(records, own)):
            return by_list_name
        inherited = [c for c in self._inherited(records) if not _holds_times(c)]
        keys = [c for c in inherited if c.path is None and not _is_not_vehicles(c.level)]
        for level in records.lineage()[1:]:
            columns = [column for column in inherited if column.level is level]
            if plain_id := _plain_id(level, columns):
                columns = [
                    c for c in columns if not any(v in (None, "") for v in c.values(records))
                ]
            if found := self._named_vehicle(level, columns) or plain_id:
                break
        else:
            if not keys:
                return None
            found = replace(keys[0], heading="key")
        name = found.heading.rpartition(".")[2]
        ids = [column for column in own if column.heading.lower() in ("id", "_id")]
        repeats = any(column.cells(records).is_duplicated().any() for column in ids)
        if (has_vehicle or repeats) and len(found.level) == 1:
            return None
        if has_vehicle or ids:
            # Both may be the vehicle. With this heading, the matcher decides by the values.
            return replace(found, heading=f"{name} of vehicle")
        is_clear = self._vehicle_index([found.heading]) is not None
        return found if is_clear else replace(found, heading=f"vehicle_id ({name})")

    def _named_vehicle(self, level: Level, columns: list[Column]) -> Column | None:
        """The column that names a vehicle, alone or with its list's name, as `vehicle.id`."""
        if (index := self._vehicle_index([column.heading for column in columns])) is not None:
            return columns[index]
        if _is_not_vehicles(level):
            return None
        singular = re.sub(r"(?<=us)es$|(?<!u)s$", "", level.name)
        headings = [f"{singular}.{column.heading}" for column in columns]
        index = self._vehicle_index(headings)
        return None if index is None else replace(columns[index], heading=headings[index])

    def _vehicle_index(self, headings: list[str]) -> int | None:
        """The heading that says more clearly than a plain `id` that it is the vehicle."""
        best = self._by_name.match([*headings, "id"]).get("user", [len(headings)])
        return None if len(headings) in best else best[0]


def _owntracks_headings(level: Level) -> dict[str, str]:
    """Headings for the keys that may name an OwnTracks phone. Many call their device `phone`."""
    phones = set(
        zip(*(map(str, level.values((key,))) for key in ("device", "username")), strict=True)
    )
    is_shared = len(dict(phones)) < len(phones)
    return {"tid": "tid of tracker"} | ({"username": "user (username)"} if is_shared else {})


def _plain_id(level: Level, columns: list[Column]) -> Column | None:
    """The `id` or `name` of the objects in a list. That of a whole document may be anything."""
    if _is_not_vehicles(level) or not (level.is_list or len(level) > 1):
        return None
    by_name = {column.heading.lstrip("@_").lower(): column for column in columns if column.path}
    return next((by_name[name] for name in _PLAIN_IDS if name in by_name), None)


def _is_not_vehicles(level: Level) -> bool:
    return not level.keys and bool(
        _NOT_VEHICLES.fullmatch(level.name) or OTHER_LIST.fullmatch(level.name)
    )


def _holds_times(column: Column) -> bool:
    if column.path is None:
        return column.heading in ("date", "time")
    return column.heading.lower() in _PLAIN_IDS and column.starts_with(
        re.compile(_DATE.pattern + ".*")
    )
