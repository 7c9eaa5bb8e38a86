"""The notices and errors that explain which columns were chosen, and how to change that."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.columns_by_name import ColumnMatcher, format_column, format_columns_flag
from mcs_hybrid.traces.columns.infer_from_values import ColumnGuess
from mcs_hybrid.traces.columns.names import FIELDS, POSITION_FIELDS
from mcs_hybrid.traces.columns.sample import ColumnSample

logger = logging.getLogger(__name__)

_FIELD_ORDER = ("user", "time", "date", *POSITION_FIELDS)  # As messages list them.


@dataclass(frozen=True)
class TablePreview:
    """A file's headings, an example cell of each column, and the user's --columns."""

    header: Sequence[str]
    examples: list[str]
    named_columns: Mapping[str, str]

    def name(self, position: int) -> str:
        """A column's heading in quotes, or its number."""
        heading = self.header[position].strip()
        return f"'{excerpt(heading, 40)}'" if heading else f"column {position + 1}"

    def describe_columns(self) -> str:
        """A sentence that lists every column with an example."""
        cells = []
        for position, example in enumerate(self.examples):
            heading = f" {self.name(position)}" if self.header[position].strip() else ""
            cells.append(f"{position + 1}{heading} ({example})")
        return f"Its columns are {', '.join(cells)}."

    def log_choice(self, guess: ColumnGuess, by_name: Mapping[str, int], name: str) -> None:
        """Log how the guess differs from the columns that were found by name, if it does."""
        chosen = column_numbers(guess.fields)
        changed = [field for field in chosen if by_name.get(field) != chosen[field]]
        inferred = [f"{field} is {self.name(chosen[field])}" for field in changed]
        notes = [f"going by the values, {', '.join(inferred)}."] if inferred else []
        if guess.row_number:
            notes.append(f"{self.name(guess.row_number.position)} numbers the rows.")
        if (notes or guess.runners_up) and "user" not in chosen:
            notes.append("The file's name gives the id.")
        if guess.order_reason:
            notes.append(f"The other way round, the fixes {guess.order_reason}.")
        for field, column in guess.runners_up.items():
            opening = "The" if notes else f"{field} is {self.name(chosen[field])}. The"
            notes.append(f"{opening} runner-up for {field} is {self.name(column.position)}.")
        if notes:
            whole = self.columns_flag(chosen)
            logger.warning("%s: %s To change that, edit %s", name, " ".join(notes), whole)

    def ambiguity_error(self, guess: ColumnGuess, name: str, optional: Sequence[str]) -> InputError:
        """The error for a guess in doubt. It doesn't ask for the `optional` fields."""
        chosen, advice = column_numbers(guess.fields), self.describe_columns()
        if guess.swapped:
            swapped = self.columns_flag(column_numbers(guess.swapped))
            other = swapped.removeprefix("--columns ")
            advice += f" With the coordinates the other way round, it would be {other}."
        if missing := ColumnMatcher(FIELDS, None).missing([*chosen, *optional]):
            advice += f" None seems to hold {' or '.join(missing)}. If one does, name it in"
        else:
            advice += " Check the likeliest choice against them, and give it:"
        advice += f" {self.columns_flag(chosen, missing)}"
        # A read of many files skips a `NotATable`, but must not skip a file that clearly has fixes.
        coordinates = (column for field, column in guess.fields.items() if field in POSITION_FIELDS)
        if guess.row_number or (guess.swapped and all(column.is_precise for column in coordinates)):
            return InputError(f"{name}: {guess.doubt}. {advice}")
        return NotATable(name, guess.doubt, advice)

    def columns_flag(self, found: Mapping[str, int], missing: Sequence[str] = ()) -> str:
        """The --columns flag that selects `found`, with a placeholder for each missing field."""
        columns = {field: format_column(index, self.header) for field, index in found.items()}
        blank = {field: "" for field, column in self.named_columns.items() if not column}
        if columns.keys() & {"point", "latlon"}:
            blank = {field: "" for field in blank if field not in POSITION_FIELDS}
        whole = blank | {"user": ""} | columns | dict.fromkeys(missing, "COLUMN")
        return format_columns_flag({field: whole[field] for field in _in_order(whole)})


def column_numbers(fields: Mapping[str, ColumnSample]) -> dict[str, int]:
    """The position of each field's column, in the order of messages."""
    return {field: fields[field].position for field in _in_order(fields)}


def _in_order(fields: Mapping[str, object]) -> list[str]:
    return sorted(fields, key=lambda field: (*_FIELD_ORDER, field).index(field))
