"""Reads the ids of a task file, and makes them unique."""

import logging
import re
from collections import Counter

from mcs_hybrid.csv_export import unescape_formulas
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.readers.columns_by_name import Field
from mcs_hybrid.readers.table import Table

log = logging.getLogger(__name__)

MAX_ID_LENGTH = 200
ID = Field("id", ("task_id", "task", "name", "label", "osm_id", "fid", "objectid"), required=False)


def is_id_heading(heading: str) -> bool:
    """Whether this is a true id column, as opposed to a column of names, which may repeat."""
    return bool(re.fullmatch(r"(?i)\W*(task)?[\W_]*(id)?", heading))


def read_ids(table: Table, numbers: list[int], *, may_repeat: bool = False) -> list[str]:
    """Read the id of each row. A row without one gets its row number, from `numbers`.

    A repeated name gets a suffix such as " (2)", and a repeated true id is an error. With
    `may_repeat`, repeats are returned unchanged as long as no id is blank.
    """
    is_id_column = all(map(is_id_heading, table.headings("id")))
    is_required = "id" in table and is_id_column and not table.from_gis
    ids = table.text("id", default=None if is_required else "")
    if not table.from_gis:
        ids = unescape_formulas(ids)
    elif len(ids) > 1 and set(ids) == {"0"}:  # A new shapefile has an Id column of zeros.
        ids = [""] * len(ids)
    if not is_id_column:  # A street that was merged from many ways has a long list of names.
        ids = [name[:MAX_ID_LENGTH] for name in ids]
    if all(ids) and len(set(ids)) == len(ids) and max(map(len, ids), default=0) <= MAX_ID_LENGTH:
        return ids
    first_row: dict[tuple[str, str], int] = {}
    layers = table.layers()  # Each layer of a file may number its features from the start.
    for row, name in enumerate(ids):
        if len(name) > MAX_ID_LENGTH:
            raise InputError(
                f"{table.where(row)}: the id is longer than the limit of {MAX_ID_LENGTH} "
                "characters."
            )
        first = first_row.setdefault((layers[row], name), row)
        if name and first != row and is_id_column and not may_repeat:
            raise duplicate_id_error(table, name, first, row)
    return ids if may_repeat and all(ids) else _make_unique(ids, numbers)


def duplicate_id_error(table: Table, name: str, first_row: int, row: int) -> InputError:
    """Build the error for two rows with the same id."""
    return InputError(
        f"{table.where(row)}: the id '{excerpt(name)}' is also that of {table.where(first_row)}. "
        "Give each task its own."
    )


def _make_unique(names: list[str], numbers: list[int]) -> list[str]:
    """Number the blank and repeated names. A generated id never equals the name of another row."""
    reserved = set(names)
    used = set[str]()
    copies = Counter[str]()
    ids = []
    for number, name in zip(numbers, names, strict=True):
        stem = unique = name or str(number)
        while unique in used or (unique != name and unique in reserved):
            copies[stem] += 1
            unique = f"{stem[: MAX_ID_LENGTH - 10]} ({copies[stem] + 1})"
        used.add(unique)
        ids.append(unique)
    if renamed := [new for old, new in zip(names, ids, strict=True) if old and old != new]:
        log.info(
            "Numbered %s whose name is taken, such as '%s'.",
            plural(len(renamed), "task"),
            excerpt(renamed[0], 60),
        )
    return ids
