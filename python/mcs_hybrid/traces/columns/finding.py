"""Finds the fields of a fix in each file, says what was chosen, and asks where it can't choose."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.fields import GROUP, Columns, Field, Wanted, check_width, flag, spelled
from mcs_hybrid.readers.layout import Layout
from mcs_hybrid.traces.columns.names import ANY_ID, FIELDS, RADIUS, TRIP, VEHICLE, WINDOW
from mcs_hybrid.traces.columns.profiles import Column
from mcs_hybrid.traces.columns.telling import Teller, Telling

logger = logging.getLogger(__name__)

_ORDER = ("user", "time", "date", "lat", "lon", "point", "latlon")


@dataclass(frozen=True)
class _Table:
    """The header and the first cells of a file, for messages."""

    header: Sequence[str]
    examples: list[str]

    def name(self, position: int) -> str:
        heading = self.header[position].strip()
        return f"'{excerpt(heading, 40)}'" if heading else f"column {position + 1}"

    def listed(self) -> str:
        cells = (
            f"{position + 1}{f' {self.name(position)}' if heading.strip() else ''} ({example})"
            for position, (heading, example) in enumerate(
                zip(self.header, self.examples, strict=True)
            )
        )
        return f"Its columns are {', '.join(cells)}."


class WantedFix(Wanted):
    """The fields of a fix. `zone` is the local one, if the user gave it."""

    by_values = True

    def __init__(self, columns: Columns, by: str | None = None, zone: str | None = None) -> None:
        named = Wanted(FIELDS, columns).named
        if named.get("point") or named.get("latlon"):  # It wins over any lat and lon.
            named = {"lat": "", "lon": "", "point": ""} | named
        if by is not None and not by.strip():
            raise InputError("--by needs the name or the number of a column.")
        kept = {} if by is None else {GROUP: by}
        super().__init__((*FIELDS, *map(Field, kept)), named | kept)
        self._zone = zone
        self._chosen: dict[tuple[str, ...], dict[str, int]] = {}
        self._spare: tuple[_Table, dict[str, int], int | None] | None = None

    def choose(
        self, header: Sequence[str], name: str, sample: Callable[[], pl.DataFrame]
    ) -> dict[str, int]:
        """Files with one header are read alike, so the first of them decides."""
        if (known := self._chosen.get(tuple(header))) is not None:
            return dict(known)
        found = {field: claims[0] for field, claims in self.match(header).items()}
        if complete := not self.missing(found):
            found = super().choose(header, name, sample)
            bare = [Column(at, heading, pl.Series()) for at, heading in enumerate(header)]
            if len(set(found.values())) == len(header) and not self._in_doubt(bare, found):
                return found
        check_width(header, name)
        rows = sample()
        if rows.is_empty():
            return super().choose(header, name, sample)
        columns = [Column(at, header[at], values) for at, values in enumerate(rows)]
        believed = self._believed(columns, found)
        sure = complete and believed == found and not self._in_doubt(columns, found)
        fields = {field: columns[position] for field, position in found.items()}
        if not sure or Teller(columns, fields, self.named.keys()).is_jumbled():
            found = self._tell(columns, believed, name)
        self._chosen[tuple(header)] = found
        return dict(found)

    def ask_for_ids(self, *, spare: bool) -> str:
        """How to name the vehicle: by the likeliest `spare` column, or else by the file."""
        if self._spare is None:
            return (
                "Give each vehicle an id, a track or a file of its own. "
                "If each file is one vehicle after all, give --columns user="
            )
        table, found, likeliest = self._spare
        found = {field: position for field, position in found.items() if field != "user"}
        if spare and likeliest is not None:
            advice = "Leave user= blank if each file is one vehicle. The likeliest is"
            found["user"] = likeliest
        else:
            advice = "Put the vehicle's column after user=, or take each file as one vehicle with"
        return f"{table.listed()} {advice} {self._flag(table, found)}"

    def ask_to_swap(self, layout: Layout) -> str:
        """How to read this layout with latitude and longitude the other way round."""
        columns = {field: excerpt(column, 100) for field, column in layout.columns.items()}
        if "lat" in columns and "lon" in columns:
            swap = {"lat": columns["lon"], "lon": columns["lat"]}
        elif "latlon" in columns:
            swap = {"point": columns["latlon"]}
        else:
            swap = {"latlon": columns["point"]}
        rest = {field: column for field, column in self.named.items() if field not in _ORDER[3:]}
        return f"Latitude and longitude look swapped. To swap them back, give {flag(swap | rest)}"

    def _believed(self, columns: Sequence[Column], found: Mapping[str, int]) -> dict[str, int]:
        """Without the names that mislead, such as x and y in metres beside a pair in degrees."""
        spare = [column for column in columns if column.position not in found.values()]
        own = {field: columns[at] for field, at in found.items() if field not in self.named}
        wrong = set[str]()
        if "time" in own and not own["time"].has_times and any(c.has_times for c in spare):
            wrong |= set() if "date" in found or own["time"].is_clock else {"time"}
        places = {field: own[field] for field in _ORDER[3:] if field in own}
        usable = (c.in_degrees if f in ("lat", "lon") else c.points for f, c in places.items())
        if places and not all(usable):
            others = sum(2 if c.points else c.is_angle and c.is_fine for c in spare)
            wrong |= places.keys() if others >= 2 else set()
        return {field: at for field, at in found.items() if field not in wrong}

    def _in_doubt(self, columns: Sequence[Column], found: Mapping[str, int]) -> bool:
        """Whether names that give every field should still be checked against the values."""
        spare = [column for column in columns if column.position not in found.values()]
        if "time" not in found:
            return bool(spare)
        if "time" not in self.named and columns[found["time"]].says(WINDOW):
            return True
        if any(columns[found[field]].is_trips for field in found.keys() & {"point", "latlon"}):
            return True
        if "user" in self.named or "user" not in found:
            return "user" not in self.named and bool(spare)
        user = columns[found["user"]]
        return user.says(TRIP) or user.says(ANY_ID) or any(c.says(VEHICLE) for c in spare)

    def _tell(self, columns: list[Column], found: dict[str, int], name: str) -> dict[str, int]:
        examples = [excerpt(next(iter(column.cells), "blank"), 30) for column in columns]
        table = _Table([column.heading for column in columns], examples)
        fields = {field: columns[position] for field, position in found.items()}
        if "time" not in self.named and _is_window(fields, columns):
            fields = {field: c for field, c in fields.items() if field not in ("time", "end")}
        kept = {GROUP: fields.pop(GROUP).position} if GROUP in fields else {}
        absent = [f"{f} ({c!r})" for f, c in self.named.items() if c and f not in found]
        teller = Teller(columns, fields, self.named.keys() - ({"user"} if absent else set()))
        clockless = "time" not in fields and "date" in fields and fields["date"].is_date
        lacking = self.missing(dict.fromkeys([*fields, *kept], 0))
        if lacking or (clockless and any(column.is_clock for column in columns)):
            telling = teller.everything(self._zone)
        else:
            telling = Telling(fields) if self.named.keys() >= {"user", "time"} else teller.vehicle()
        if absent:
            telling.doubt = f"no column for {', '.join(absent)}"
        chosen = _positions(telling.fields)
        if telling.doubt:
            raise self._question(table, telling, name)
        if self._spare is None:
            self._spare = table, chosen, telling.spare_id.position if telling.spare_id else None
        self._announce(table, telling, found, name)
        return chosen | kept

    def _announce(
        self, table: _Table, telling: Telling, by_name: Mapping[str, int], name: str
    ) -> None:
        chosen = _positions(telling.fields)
        told = [f"{f} is {table.name(at)}" for f, at in chosen.items() if by_name.get(f) != at]
        notes = [f"going by the values, {', '.join(told)}."] if told else []
        if (told or telling.runners_up) and "user" not in chosen:
            notes.append("The file's name gives the id.")
        if telling.why:
            notes.append(f"The other way round, the fixes {telling.why}.")
        for field, column in telling.runners_up.items():
            opening = "The" if notes else f"{field} is {table.name(chosen[field])}. The"
            notes.append(f"{opening} runner-up for {field} is {table.name(column.position)}.")
        if notes:
            whole = self._flag(table, chosen)
            logger.warning("%s: %s To change that, edit %s", name, " ".join(notes), whole)

    def _question(self, table: _Table, telling: Telling, name: str) -> InputError:
        chosen, advice = _positions(telling.fields), table.listed()
        if telling.swapped:
            other = self._flag(table, _positions(telling.swapped)).removeprefix("--columns ")
            advice += f" With the coordinates the other way round, it would be {other}."
        if lacking := Wanted(FIELDS, None).missing(chosen):
            advice += f" None seems to hold {' or '.join(lacking)}. If one does, name it in"
        else:
            advice += " Check the likeliest reading against them, and give it:"
        advice += f" {self._flag(table, chosen, lacking)}"
        # Among other files, a table that is plainly traces mustn't be passed over.
        if telling.swapped and all(c.is_fine for f, c in telling.fields.items() if f in _ORDER[3:]):
            return InputError(f"{name}: {telling.doubt}. {advice}")
        return NotATable(name, telling.doubt, advice)

    def _flag(self, table: _Table, found: Mapping[str, int], lacking: Sequence[str] = ()) -> str:
        columns = {field: spelled(position, table.header) for field, position in found.items()}
        blank = {field: "" for field, column in self.named.items() if not column}
        if columns.keys() & {"point", "latlon"}:
            blank = {field: "" for field in blank if field not in _ORDER[3:]}
        whole = blank | {"user": ""} | columns | dict.fromkeys(lacking, "COLUMN")
        return flag({field: whole[field] for field in _in_order(whole)})


def _positions(fields: Mapping[str, Column]) -> dict[str, int]:
    return {field: fields[field].position for field in _in_order(fields)}


def _in_order(fields: Mapping[str, object]) -> list[str]:
    return sorted(fields, key=lambda field: (*_ORDER, field).index(field))


def _is_window(fields: Mapping[str, Column], columns: Sequence[Column]) -> bool:
    """A `start` is the time of a trip's points, but not of one place, nor of a task."""
    if "time" not in fields or not fields["time"].says(WINDOW):
        return False
    is_task = any(column.says(RADIUS) for column in columns)
    return is_task or not any(column.is_trips for column in columns)
