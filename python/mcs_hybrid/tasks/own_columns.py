"""Reads a task's own columns: its measure, its requester, and whatever else its file has."""

import json
import logging
from collections.abc import Collection, Sequence

import polars as pl

from mcs_hybrid.csv_export import unescape_formulas
from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.readers.table import Table
from mcs_hybrid.readers.values.text import as_ids, as_text

log = logging.getLogger(__name__)

MAX_COLUMNS_LENGTH = 20_000
"""The limit on the characters in one task's other columns, as JSON."""

# For each of our exports: the columns by which it is recognised, and its other result columns.
_EXPORTS: tuple[tuple[set[str], set[str]], ...] = (
    ({"chance", "status", "recruit"}, {"covered", "served_by", "served_at", "distance_m"}),
    ({"budget", "policy", "status", "reason", "covered"}, set()),
    ({"budget", "policy", "status", "reason", "user", "time"}, {"nearest_m", "chance"}),
)


def result_headings(table: Table, *, has_streets: bool) -> set[str]:
    """The columns that hold results, if the table is one of our own exports."""
    headings = set(table.properties.columns)
    results = {name for marks, rest in _EXPORTS if marks <= headings for name in marks | rest}
    return results | {"street"} if results and has_streets else results


def read_label(table: Table, name: str) -> list[str | None]:
    """The text in the column called `name`, in any case. A blank cell is None."""
    columns = [as_text(cells) for cells in table.properties if cells.name.casefold() == name]
    if not columns:
        return [None] * len(table)
    cells = pl.select(pl.coalesce(columns)).to_series()
    return as_ids(_unescape(table, cells)).to_list()


def resolve_measures(
    table: Table, given: list[str | None], measures: Sequence[Measure]
) -> list[str | None]:
    """Replace each row's measure with the name that --measure gives it. Blank means the first."""
    names: dict[str | None, str] = {None: measures[0].name}
    for row, text in enumerate(given):
        if text is None or text in names:
            continue
        if not (matches := [each.name for each in measures if each.matches(text)]):
            known = ", ".join(each.name for each in measures)
            raise InputError(
                f"{table.where(row)}: the measure '{excerpt(text, 40)}' isn't one of the "
                f"campaign's ({known}). Correct it, or add it with --measure."
            )
        names[text] = text if text in matches else matches[0]
    return [names[text] for text in given]


def read_other_columns(table: Table, used: Collection[str]) -> list[str | None]:
    """Each row's cells as a JSON object, without blank cells and the columns in `used`."""
    members = [
        _json_members(table, cells)
        for cells in table.properties
        if cells.name not in used and cells.name.casefold() not in ("measure", "requester")
    ]
    objects: list[str | None] = [None] * len(table)
    if not members:
        return objects
    by_row = pl.concat(members).group_by("row").agg(pl.col("member").str.join(","))
    too_long = []
    for row, text in by_row.iter_rows():
        objects[row] = whole = f"{{{text}}}"
        if len(whole) > MAX_COLUMNS_LENGTH:
            objects[row], heading = _without_longest_cells(whole)
            too_long.append((row, heading))
    if too_long:
        row, heading = min(too_long)
        log.warning(
            "Left out the longest cells of %s, such as '%s' in %s. A task keeps at most %s "
            "characters of other columns.",
            *(plural(len(too_long), "task"), excerpt(heading, 40), table.where(row)),
            f"{MAX_COLUMNS_LENGTH:,}",
        )
    return objects


def _json_members(table: Table, cells: pl.Series) -> pl.DataFrame:
    """The `row` of each cell that isn't blank, and the cell as a `member` such as "lanes":2."""
    key = json.dumps(cells.name, ensure_ascii=False)
    cells = cells.rename("")  # polars takes a heading such as * for a pattern.
    rows, values = cells.is_not_null().arg_true(), _unescape(table, cells.drop_nulls())
    encoded = values.to_frame("v").select(pl.struct("v").struct.json_encode()).to_series()
    members = key + encoded.str.strip_prefix('{"v"').str.strip_suffix("}")
    return pl.DataFrame({"row": rows, "member": members})


def _unescape(table: Table, cells: pl.Series) -> pl.Series:
    if table.from_gis or cells.dtype != pl.String or not cells.str.starts_with("'").any():
        return cells
    return pl.Series(unescape_formulas(cells.to_list()), dtype=pl.String)


def _without_longest_cells(text: str) -> tuple[str | None, str]:
    """Shorten a JSON object to the limit. Also return the heading of its longest cell."""
    cells = json.loads(text)
    sizes = {heading: len(_to_json({heading: cell})) - 1 for heading, cell in cells.items()}
    longest_first = sorted(sizes, key=lambda heading: -sizes[heading])
    length = sum(sizes.values()) + 1
    for heading in longest_first:
        if length > MAX_COLUMNS_LENGTH:
            length -= sizes[heading]
            del cells[heading]
    return _to_json(cells) if cells else None, longest_first[0]


def _to_json(cells: dict[str, object]) -> str:
    return json.dumps(cells, ensure_ascii=False, separators=(",", ":"))
