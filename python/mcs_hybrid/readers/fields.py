"""Finds the wanted fields among a table's columns."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import polars as pl

from mcs_hybrid.errors import InputError, NotATable, unknown_name
from mcs_hybrid.messages import excerpt

Columns: TypeAlias = str | Mapping[str, str | int] | None

MAX_COLUMNS = 2_000
SAMPLE_ROWS = 20_000
GROUP = "group"  # A label kept beside the other fields. It may share a column with one of them.

_PLAIN = r"[\w.,=-]*"  # What no shell needs quoted.


@dataclass(frozen=True)
class Field:
    """A column that a reader wants, and the other names it goes by, best first.

    Names match whatever their case, accents, spaces, punctuation or units in brackets.
    A required field may be absent if one of the fields in `unless` is there. An optional one isn't
    looked for if they all are.
    """

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    unless: tuple[str, ...] = ()


LAT = Field("lat", ("latitude", "position_latitude", "position_lat", "gps_lat", "lat_deg", "y"))
LON = Field(
    "lon",
    ("lng", "longitude", "long", "position_longitude", "position_long", "gps_lon", "lon_deg", "x"),
)


class Wanted:
    """The fields to find, and the columns that the user named for some of them."""

    by_values = False  # Whether `choose` can tell columns whose names aren't known.

    def __init__(self, fields: Sequence[Field], columns: Columns) -> None:
        self.fields = fields
        self.named = _parse_columns(columns, fields)
        self._ranks = {
            field.name: {_key(name): rank for rank, name in enumerate(_names(field))}
            for field in fields
        }

    def stored(self) -> "Wanted":
        """The same fields in a converted file, where each column has its field's name."""
        return Wanted(
            [Field(GROUP, required=False) if f.name == GROUP else f for f in self.fields], None
        )

    def choose(
        self, header: Sequence[str], name: str, sample: Callable[[], pl.DataFrame]
    ) -> dict[str, int]:
        """Each field's column. `sample` gives the `sampled` rows of every column."""
        # A table with no header has blank headings, and its columns go by number.
        return self.find_header([header if any(header) else ["?"] * len(header)], name)[1]

    def numbered(self) -> dict[str, int] | None:
        """Each field's column, if the user's numbers are enough to do without a header."""
        found = {name: _position(column) for name, column in self.named.items() if column}
        return None if -1 in found.values() or self.missing(found) else found

    def missing(self, found: Mapping[str, int]) -> list[str]:
        """The required fields that aren't among `found`."""
        return [
            field.name
            for field in self.fields
            if field.required and not any(name in found for name in (field.name, *field.unless))
        ] or [name for name, column in self.named.items() if column and name not in found]

    def match(self, header: Sequence[str]) -> dict[str, list[int]]:
        """For each field in this header, the columns with the best claim to it."""
        keys = [_suffixes(name) for name in header]
        found = {
            name: columns
            for name, column in self.named.items()
            if column and (columns := _named(column, header))
        }
        if self.named.get(GROUP) and GROUP not in found:  # A route is often in `route_id`.
            columns = _named(f"{self.named[GROUP]}_id", header)
            found |= {GROUP: columns} if columns else {}
        taken = {column for name in found.keys() - {GROUP} for column in found[name]}
        for field in self.fields:
            name, ranks = field.name, self._ranks[field.name]
            if not field.required and field.unless and found.keys() >= set(field.unless):
                continue
            claims = sorted(
                ((ranks[key], dropped), column)
                for column, suffixes in enumerate(keys)
                for dropped, key in enumerate(suffixes)
                if key in ranks and column not in taken
            )
            if claims and name not in self.named:
                found[name] = [column for claim, column in claims if claim == claims[0][0]]
                taken.update(found[name])
        return found

    def find_header(self, rows: Iterable[Sequence[str]], name: str) -> tuple[int, dict[str, int]]:
        """The first of `rows` that names every required field, and each field's column in it."""
        nearest: tuple[int, int] = (-1, 0)
        problem = NotATable(name, "empty")
        for index, row in enumerate(rows):
            if not any(cell.strip() for cell in row):
                continue
            check_width(row, name)
            claims = self.match(row)
            found = {field: columns[0] for field, columns in claims.items()}
            if not self.missing(found):
                self._refuse_ties(claims, row, name)
                return index, found
            if (len(found), len(row) > 1) > nearest:
                nearest, problem = (len(found), len(row) > 1), self._lacking(found, row, name)
        raise problem

    def _lacking(self, found: Mapping[str, int], row: Sequence[str], name: str) -> NotATable:
        missing = self.missing(found)
        wanted = [f"{f} ({self.named[f]!r})" if self.named.get(f) else f for f in missing]
        cells = ", ".join(f"'{excerpt(cell, 40)}'" for cell in row)
        return NotATable(
            name,
            f"no column for {', '.join(wanted)}",
            f"Its columns are {cells}. Say which is which, by name or by number from 1: "
            + flag(self.named | dict.fromkeys(missing, "COLUMN")),
        )

    def _refuse_ties(self, claims: Mapping[str, list[int]], row: Sequence[str], name: str) -> None:
        ties = {field: columns for field, columns in claims.items() if len(columns) > 1}
        problems = [
            f"columns {first + 1} ('{excerpt(row[first])}') and {second + 1} "
            f"('{excerpt(row[second])}') could both be {field}"
            for field, (first, second, *_) in ties.items()
        ]
        if problems:
            firsts = {field: str(columns[0] + 1) for field, columns in ties.items()}
            whole = flag(self.named | firsts)
            raise InputError(f"{name}: {'; '.join(problems)}. Choose one: {whole}")


def sampled(size: int) -> pl.Series:
    """The rows to tell columns by: both ends, since the first may all be one vehicle's."""
    half = SAMPLE_ROWS // 2
    ends = [(0, min(size, half)), (max(half, size - half), size)]
    return pl.concat(pl.int_range(*end, dtype=pl.UInt32, eager=True) for end in ends)


def check_width(header: Sequence[str], name: str) -> None:
    """Refuse a table with too many columns."""
    if len(header) > MAX_COLUMNS:
        raise NotATable(name, f"{len(header):,} columns; the limit is {MAX_COLUMNS:,}")


def flag(columns: Mapping[str, str]) -> str:
    """The flag that names these columns, as it can be pasted into a shell."""
    text = ",".join(f"{name}={excerpt(col)}" for name, col in columns.items() if name != GROUP)
    return f"--columns {text if re.fullmatch(_PLAIN, text) else shlex.quote(text)}"


def spelled(position: int, header: Sequence[str]) -> str:
    """A column as `--columns` takes it: by name, unless that needs quotes or means another."""
    heading = header[position].strip()
    plain = re.fullmatch(r"[\w.-]{1,40}", heading) and _named(heading, header) == [position]
    return heading if plain else str(position + 1)


def answers_to(heading: str, by: str) -> bool:
    """Whether `--by` means the column with this heading."""
    return _key(heading) in (_key(by), _key(f"{by}_id"))


def says_utc(column: str) -> bool:
    """Whether a column's name, such as `time_utc`, says that its times are not local."""
    return bool(re.search(r"(utc|gmt)\W*$|^(utc|gmt)(?![+-])", column, re.IGNORECASE))


def _parse_columns(columns: Columns, fields: Sequence[Field]) -> dict[str, str]:
    if isinstance(columns, str):
        pairs = [part.partition("=") for part in re.split(r",(?=[^,=]*=)", columns)]
        if not all(equals for _, equals, _ in pairs):
            raise InputError(
                f"--columns {columns!r} isn't a list of FIELD=COLUMN, such as lat=Y,lon=3. "
                f"The fields are {', '.join(field.name for field in fields)}."
            )
        columns = {name: column for name, _, column in pairs}
    known = {_key(name): field.name for field in fields[::-1] for name in _names(field)}
    named = {}
    for name, column in (columns or {}).items():
        if _key(name) not in known:
            raise unknown_name("field in --columns", name, [field.name for field in fields])
        named[known[_key(name)]] = str(column).strip()
    given = [column for name, column in named.items() if column and name != GROUP]
    if given.count("COLUMN") > 1:
        raise InputError("In --columns, put a column's name or number in place of each COLUMN.")
    if len(set(given)) < len(given):
        raise InputError("--columns gives one column to two fields. Give each its own.")
    return named


def _names(field: Field) -> tuple[str, ...]:
    """A field's own name comes first, unless it has a place among its aliases."""
    return field.aliases if field.name in field.aliases else (field.name, *field.aliases)


def _named(column: str, header: Sequence[str]) -> list[int]:
    exact = [index for index, name in enumerate(header) if name.strip() == column]
    if exact:
        return exact
    if _position(column) >= 0:
        return [_position(column)] if _position(column) < len(header) else []
    return [index for index, name in enumerate(header) if _key(name) == _key(column)]


def _position(column: str) -> int:
    return int(column) - 1 if re.fullmatch("[0-9]{1,6}", column) else -1


def _key(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name[:100]).casefold()
    return re.sub(r"\([^)]*\)|\[[^\]]*\]|[\W_]", "", plain)


def _suffixes(name: str) -> list[str]:
    """`vehicle.position.lat` also answers to `position.lat` and to `lat`."""
    parts = name.split(".", 5)
    return [_key("".join(parts[start:])) for start in range(len(parts))]
