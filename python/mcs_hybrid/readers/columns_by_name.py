"""`ColumnMatcher`: matches the fields that a caller needs to a table's columns, by name."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import polars as pl

from mcs_hybrid.errors import InputError, NotATable, unknown_name
from mcs_hybrid.messages import excerpt

Columns: TypeAlias = str | Mapping[str, str | int] | None  # The value of --columns.

MAX_COLUMNS = 2_000
SAMPLE_ROWS = 20_000  # Rows that are examined to infer columns from their values.
# The field for the label that --by selects. It may share its column with another field.
GROUP = "group"
# With an `AllColumnsMatcher`, every column is also a field: this prefix and the column's heading.
PROPERTY = "property:"
# The field of a measure's own column is this prefix and the measure's name.
MEASURE = "measure:"
# The fields of a long table, which has a row for each measurement.
LONG_NAME, LONG_VALUE, LONG_UNIT = "long:measure", "long:value", "long:unit"

_SHELL_SAFE = r"[\w.,=-]*"  # Text that needs no quotes in any shell.


@dataclass(frozen=True)
class Field:
    """A column that a caller needs, with the other names that it may have, best first.

    Matching ignores case, accents, spaces, punctuation and units in brackets.

    A required field may be absent if any of the fields in `unless` is present. An optional field is
    not searched for if all of them are present.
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
LONG_FIELDS = (
    Field(LONG_NAME, ("measure", "parameter", "quantity", "pollutant", "variable"), required=False),
    Field(LONG_VALUE, ("value",), required=False),
    Field(LONG_UNIT, ("unit", "units"), required=False),
)


class ColumnMatcher:
    """Finds the column of each field. `named_columns` has the user's choices, from --columns.

    In the methods, `name` is the file's name, for messages, and columns are numbered from 0.
    """

    infers_from_values = False  # Whether `choose` can infer columns whose names it doesn't know.
    # Whether the caller reads a map: it gets every column with its own type, and the geometries of
    # GIS features as WKB, which is empty where a geometry can't be read.
    keeps_all_columns = False
    # Whether an optional id, such as Samsara's `externalIds`, may be used if every record has it.
    uses_optional_ids = True

    def __init__(self, fields: Sequence[Field], columns: Columns) -> None:
        self.fields = fields
        self.named_columns = _parse_columns(columns, fields)
        self._ranks = {
            field.name: {_normalise(name): rank for rank, name in enumerate(_accepted_names(field))}
            for field in fields
        }

    def for_converted_file(self) -> "ColumnMatcher":
        """A matcher for a converted file, in which every column is named after its field."""
        optional_group = Field(GROUP, required=False)
        fields = [optional_group if field.name == GROUP else field for field in self.fields]
        return ColumnMatcher([*fields, *LONG_FIELDS], None)

    def choose(
        self, header: Sequence[str], name: str, sample: Callable[[], pl.DataFrame]
    ) -> dict[str, int]:
        """Return each field's column. `sample()` returns every column's `sample_indices` rows."""
        # A table with no header has blank headings, so its columns are chosen by number.
        return self.find_header([header if any(header) else ["?"] * len(header)], name)[1]

    def positions_by_number(self) -> dict[str, int] | None:
        """Each field's column, if the user gave enough column numbers to need no header."""
        named = self.named_columns
        positions = {name: _parse_position(column) for name, column in named.items() if column}
        return None if -1 in positions.values() or self.missing(positions) else positions

    def missing(self, present: Collection[str]) -> list[str]:
        """The absent required fields or, if there are none, the absent ones that the user named."""
        required = (field for field in self.fields if field.required)
        absent = [
            field.name for field in required if {field.name, *field.unless}.isdisjoint(present)
        ]
        named = self.named_columns
        return absent or [name for name in named if named[name] and name not in present]

    def check_format_has(self, fields: Collection[str], name: str, format_name: str) -> None:
        """Reject a file whose format has only these `fields` and a vehicle, if more are needed."""
        if missing := self.missing([*fields, "user"]):
            reason = f"{format_name} has no {', '.join(missing)}"
            raise NotATable(name, reason, "Use a table instead.")

    def match(self, header: Sequence[str], reserved: Iterable[int] = ()) -> dict[str, list[int]]:
        """Return the best-matching columns for each field in the header: several if they tie.

        A `reserved` column is matched only if the user named it.
        """
        keys = [_dotted_suffixes(name) for name in header]
        named = {name: column for name, column in self.named_columns.items() if column}
        matches = {name: found for name in named if (found := _find_columns(named[name], header))}
        if (by := self.named_columns.get(GROUP)) and GROUP not in matches:
            columns = _find_columns(f"{by}_id", header)  # A route is often in `route_id`.
            matches |= {GROUP: columns} if columns else {}
        taken = {column for name in matches.keys() - {GROUP} for column in matches[name]}
        taken.update(reserved)
        for field in self.fields:
            name = field.name
            ranks = self._ranks[name]
            if not field.required and field.unless and matches.keys() >= set(field.unless):
                continue
            candidates = sorted(
                ((ranks[key], parts_dropped), column)
                for column, suffixes in enumerate(keys)
                for parts_dropped, key in enumerate(suffixes)
                if key in ranks and column not in taken
            )
            if candidates and name not in self.named_columns:
                best_score = candidates[0][0]
                matches[name] = [column for score, column in candidates if score == best_score]
                taken.update(matches[name])
        return matches

    def find_header(self, rows: Iterable[Sequence[str]], name: str) -> tuple[int, dict[str, int]]:
        """Find the first row that names every required field. Return its index and the columns."""
        # The error describes the row that comes closest to being a header.
        best_score = (-1, False)
        problem = NotATable(name, "empty")
        for index, row in enumerate(rows):
            if not any(cell.strip() for cell in row):
                continue
            check_width(row, name)
            matches = self.match(row)
            positions = {field: columns[0] for field, columns in matches.items()}
            if not self.missing(positions):
                self._reject_ties(matches, row, name)
                return index, positions
            if (score := (len(positions), len(row) > 1)) > best_score:
                best_score = score
                problem = self._missing_columns_error(positions, row, name)
        raise problem

    def _missing_columns_error(
        self, positions: Mapping[str, int], row: Sequence[str], name: str
    ) -> NotATable:
        missing = self.missing(positions)
        named = self.named_columns
        labels = [f"{field} ({named[field]!r})" if named.get(field) else field for field in missing]
        cells = ", ".join(f"'{excerpt(cell, 40)}'" for cell in row)
        flag = format_columns_flag(named | dict.fromkeys(missing, "COLUMN"))
        advice = f"Its columns are {cells}. Say which is which, by name or by number from 1: {flag}"
        return NotATable(name, f"no column for {', '.join(labels)}", advice)

    def _reject_ties(self, matches: Mapping[str, list[int]], row: Sequence[str], name: str) -> None:
        ties = {field: columns for field, columns in matches.items() if len(columns) > 1}
        problems = [
            f"columns {first + 1} ('{excerpt(row[first])}') and {second + 1} "
            f"('{excerpt(row[second])}') could both be {field}"
            for field, (first, second, *_) in ties.items()
        ]
        if problems:
            first_choices = {field: str(columns[0] + 1) for field, columns in ties.items()}
            suggestion = format_columns_flag(self.named_columns | first_choices)
            raise InputError(f"{name}: {'; '.join(problems)}. Choose one: {suggestion}")


def sample_indices(size: int) -> pl.Series:
    """The indices of the rows from which columns are inferred, in a table of `size` rows.

    They come from both ends, since the first rows may all belong to one vehicle.
    """
    half = SAMPLE_ROWS // 2
    ends = [(0, min(size, half)), (max(half, size - half), size)]
    return pl.concat(pl.int_range(*end, dtype=pl.UInt32, eager=True) for end in ends)


def check_width(header: Sequence[str], name: str) -> None:
    """Reject a table with too many columns."""
    if len(header) > MAX_COLUMNS:
        raise NotATable(name, f"{len(header):,} columns; the limit is {MAX_COLUMNS:,}")


def format_columns_flag(columns: Mapping[str, str]) -> str:
    """Format a --columns flag that can be pasted into a shell."""
    text = ",".join(f"{name}={excerpt(columns[name])}" for name in columns if is_in_flag(name))
    return f"--columns {text if re.fullmatch(_SHELL_SAFE, text) else shlex.quote(text)}"


def has_measures(fields: Iterable[str]) -> bool:
    """Whether any of these fields holds measurements."""
    return any(field.startswith(MEASURE) or field == LONG_NAME for field in fields)


def is_in_flag(field: str) -> bool:
    """Whether --columns names this field. --by and --measure name the others."""
    return field != GROUP and ":" not in field


def format_column(position: int, header: Sequence[str]) -> str:
    """A column for --columns: its name, or its number if the name needs quotes or is ambiguous."""
    heading = header[position].strip()
    usable = re.fullmatch(r"[\w.-]{1,40}", heading) and _find_columns(heading, header) == [position]
    return heading if usable else str(position + 1)


def matches_by_option(heading: str, by: str) -> bool:
    """Whether the value of `--by` refers to the column with this heading."""
    return _normalise(heading) in (_normalise(by), _normalise(f"{by}_id"))


def name_implies_utc(column: str) -> bool:
    """Whether a column's name, such as `time_utc`, says that its times are not local."""
    return bool(re.search(r"(utc|gmt)\W*$|^(utc|gmt)(?![+-])", column, re.IGNORECASE))


def _parse_columns(columns: Columns, fields: Sequence[Field]) -> dict[str, str]:
    """Validate --columns, and return the column, as the user typed it, for each field."""
    if isinstance(columns, str):
        pairs = [part.partition("=") for part in re.split(r",(?=[^,=]*=)", columns)]
        if not all(equals for _, equals, _ in pairs):
            raise InputError(
                f"--columns {columns!r} isn't a list of FIELD=COLUMN, such as lat=Y,lon=3. "
                f"The fields are {', '.join(field.name for field in fields)}."
            )
        columns = {name: column for name, _, column in pairs}
    field_by_key = {
        _normalise(name): field.name for field in fields[::-1] for name in _accepted_names(field)
    }
    named = {}
    for name, column in (columns or {}).items():
        if _normalise(name) not in field_by_key:
            raise unknown_name("field in --columns", name, [field.name for field in fields])
        named[field_by_key[_normalise(name)]] = str(column).strip()
    chosen = [column for name, column in named.items() if column and name != GROUP]
    if chosen.count("COLUMN") > 1:
        raise InputError("In --columns, put a column's name or number in place of each COLUMN.")
    if len(set(chosen)) < len(chosen):
        raise InputError("--columns gives one column to two fields. Give each its own.")
    return named


def _accepted_names(field: Field) -> tuple[str, ...]:
    """A field's names, best first. Its own name is first, unless the aliases rank it."""
    return field.aliases if field.name in field.aliases else (field.name, *field.aliases)


def _find_columns(column: str, header: Sequence[str]) -> list[int]:
    """The positions that the user's `column` means: by exact name, number, or normalised name."""
    if exact := [index for index, name in enumerate(header) if name.strip() == column]:
        return exact
    if (position := _parse_position(column)) >= 0:
        return [position] if position < len(header) else []
    return [index for index, name in enumerate(header) if _normalise(name) == _normalise(column)]


def _parse_position(column: str) -> int:
    """Convert a column number, counted from 1, to a position. Return -1 for other text."""
    return int(column) - 1 if re.fullmatch("[0-9]{1,6}", column) else -1


def _normalise(name: str) -> str:
    """Remove case, accents, spaces, punctuation and anything in brackets from a name."""
    folded = unicodedata.normalize("NFKD", name[:100]).casefold()
    return re.sub(r"\([^)]*\)|\[[^\]]*\]|[\W_]", "", folded)


def _dotted_suffixes(name: str) -> list[str]:
    """The normalised names that match `a.b.c`: those of `a.b.c`, `b.c` and `c`."""
    parts = name.split(".", 5)
    return [_normalise("".join(parts[start:])) for start in range(len(parts))]
