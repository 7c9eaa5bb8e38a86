"""Gives each task of a file an id of its own."""

import logging
import re
from collections import Counter

from mcs_hybrid.csv_export import unescape_formulas
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.readers.fields import Field
from mcs_hybrid.readers.table import Table

log = logging.getLogger(__name__)

MAX_ID = 200
ID = Field("id", ("task_id", "task", "name", "label", "osm_id", "fid", "objectid"), required=False)


def read_ids(table: Table, *, may_repeat: bool = False) -> list[str]:
    """The ids as typed. Where there is none, the row's number; a repeated name is numbered too."""
    are_ids = all(re.fullmatch(r"(?i)\W*(task)?[\W_]*(id)?", each) for each in table.headings("id"))
    typed = "id" in table and are_ids and not table.from_gis
    ids = table.text("id", default=None if typed else "")
    if not table.from_gis:
        ids = unescape_formulas(ids)
    elif len(ids) > 1 and set(ids) == {"0"}:  # A new shapefile's Id, which nobody filled in.
        ids = [""] * len(ids)
    firsts: dict[str, int] = {}
    for row, each in enumerate(ids):
        if len(each) > MAX_ID:
            raise InputError(
                f"{table.where(row)}: the id is longer than the limit of {MAX_ID} characters."
            )
        if each and firsts.setdefault(each, row) != row and are_ids and not may_repeat:
            raise repeated(table, each, firsts[each], row)
    return ids if may_repeat and all(ids) else _distinct(ids)


def repeated(table: Table, name: str, first: int, row: int) -> InputError:
    """The error for two rows with one id."""
    return InputError(
        f"{table.where(row)}: the id '{excerpt(name)}' is also that of {table.where(first)}. "
        "Give each task its own."
    )


def _distinct(names: list[str]) -> list[str]:
    """No made id is one that another row has, or will get, by its own name."""
    reserved, given, copies, ids = set(names), set[str](), Counter[str](), []
    for number, name in enumerate(names, 1):
        stem = each = name or str(number)
        while each in given or (each != name and each in reserved):
            copies[stem] += 1
            each = f"{stem[: MAX_ID - 10]} ({copies[stem] + 1})"
        given.add(each)
        ids.append(each)
    if renamed := [each for name, each in zip(names, ids, strict=True) if name and name != each]:
        log.info(
            "Numbered %s whose name is taken, such as '%s'.",
            plural(len(renamed), "task"),
            excerpt(renamed[0], 60),
        )
    return ids
