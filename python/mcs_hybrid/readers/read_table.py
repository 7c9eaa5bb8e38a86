"""Reads small tables, such as tasks and costs, from which no row may be dropped."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.all_columns import AllColumnsMatcher, join_geometry
from mcs_hybrid.readers.any_source import Reader
from mcs_hybrid.readers.columns_by_name import ColumnMatcher, Columns, Field
from mcs_hybrid.readers.layers import LayerChoice, junction_layers
from mcs_hybrid.readers.layout import IS_MALFORMED, Batch
from mcs_hybrid.readers.table import Table

MAX_ROWS = 1_000_000


def read_table(
    source: Any,
    fields: Sequence[Field],
    *,
    columns: Columns = None,
    encoding: str | None = None,
    max_rows: int = MAX_ROWS,
    all_columns: bool = False,
) -> Table:
    """Read the given fields from any source that traces can be read from.

    The path may end with the name of a layer. If it doesn't, the junctions of a street graph are
    left out.
    """
    layers = LayerChoice(source)
    matcher = (
        AllColumnsMatcher(fields, columns, layers)
        if all_columns
        else ColumnMatcher(fields, columns)
    )
    reader = Reader(layers.source, matcher, encoding=encoding)
    too_many = InputError(f"{reader.label} has more rows than the limit of {max_rows:,}.")
    # Layers of junctions are known only at the end, and don't count towards the limit.
    named = read_batches(reader, layers, 2 * max_rows, too_many)
    headings = {name: list(batch.layout.columns.values()) for name, batch in named}
    unused = set() if layers.text else junction_layers(headings)
    batches = [batch for name, batch in named if name not in unused]
    if not batches or not len(table := Table(batches, reader.label)):
        needed = ", ".join(field.name for field in fields if field.required)
        raise InputError(f"{reader.label} has no rows. It needs a header ({needed}) and a row.")
    if len(table) > max_rows:
        raise too_many
    if len(reader.paths) == 1 and (unused or table.from_gis):
        layers.log_used(reader.label, [name for name in headings if name not in unused])
    return table


def read_batches(
    reader: Reader, layers: LayerChoice, max_rows: int, too_many: InputError
) -> list[tuple[str, Batch]]:
    """Read the chosen layers' batches, each with its layer's name. Reject a malformed row."""
    named = []
    row_count = 0
    for name, batch in layers.select(reader.batches(join_geometry), reader.label):
        for row in batch.rows[IS_MALFORMED].arg_true().head(1):
            raise InputError(
                f"{batch.quote(row)} doesn't fit the header. "
                "Put quotes around a value that contains the separator."
            )
        if (row_count := row_count + len(batch.rows)) > max_rows:
            raise too_many
        named.append((name, batch))
    return named


@contextmanager
def without_columns_advice() -> Iterator[None]:
    """Replace the advice to use --columns in errors, since that flag applies only to traces."""
    try:
        yield
    except InputError as error:
        advice = r"(Say which is which|Choose one)[^:]*: --columns.*"
        raise InputError(re.sub(advice, "Rename the columns.", str(error))) from None
