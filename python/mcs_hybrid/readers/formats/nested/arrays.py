"""Converts the tables that JSON holds as arrays into lists of objects."""

import re
from typing import Any

from mcs_hybrid.readers.columns_by_name import ColumnMatcher

_HEADER_KEYS = ("columns", "fields", "header", "headers")
_MAX_DEPTH = 8  # Deeper tables aren't searched for.
_SAMPLE_ITEMS = 100  # If this many items of a list hold no table, the others aren't searched.
_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d.*|1\d{9}(\d{3})?(\.\d+)?")


def arrays_to_objects(value: Any, matcher: ColumnMatcher, depth: int = _MAX_DEPTH) -> Any:
    """Convert the tables at any depth. A value that holds none is returned as the same object."""
    if depth and type(value) is list:
        items = []
        is_changed = False
        for index, item in enumerate(value):
            if index == _SAMPLE_ITEMS and not is_changed:
                break
            items.append(arrays_to_objects(item, matcher, depth - 1))
            is_changed |= items[-1] is not item
        return items if is_changed else value
    if not depth or type(value) is not dict:
        return value
    nested = {key: item for key, item in value.items() if type(item) in (dict, list)}
    if nested and (table := _from_rows(value, matcher) or _from_columns(value, matcher)):
        return table
    inner = {key: arrays_to_objects(item, matcher, depth - 1) for key, item in nested.items()}
    return value if all(inner[key] is nested[key] for key in nested) else value | inner


def _from_rows(item: dict[str, Any], matcher: ColumnMatcher) -> dict[str, Any] | None:
    """Convert the members that have an array for each row.

    Their headings are in another member or in the first row. Fixes need none.
    """
    header_key = next((key for key in _HEADER_KEYS if _is_flat(item.get(key))), None)
    tables = {}
    for key, rows in item.items():
        if type(rows) is not list or not rows or type(rows[0]) is not list:
            continue
        first = [cell for cell in rows[0] if type(cell) is str]
        if header_key and len(item[header_key]) == len(rows[0]):
            tables[key] = _to_objects(item[header_key], rows)
        elif _is_flat(rows[0]) and not matcher.missing(matcher.match(first)):
            tables[key] = _to_objects(rows[0], rows[1:])
        elif matcher.infers_from_values and key != "coordinates" and _is_fix(first, item, matcher):
            tables[key] = _to_objects([f"item {n + 1}" for n in range(len(rows[0]))], rows)
    return {key: item[key] for key in item if key != header_key} | tables if tables else None


def _from_columns(item: dict[str, Any], matcher: ColumnMatcher) -> dict[str, Any] | None:
    """Convert members that have an array for each column, or an object by row number as pandas'."""
    first = next(iter(item.values()))
    if type(first) is dict and first and all(map(str.isdigit, first)):
        is_table = all(type(each) is dict and each.keys() == first.keys() for each in item.values())
        if is_table and dict not in map(type, first.values()):
            return {"": [{name: cells[row] for name, cells in item.items()} for row in first]}
    columns = {key: cells for key, cells in item.items() if _is_flat(cells)}
    found = matcher.match([*columns]) if len(columns) > 1 else {}
    if not found.keys() >= {"lat", "lon"}:
        return None
    size = len([*columns.values()][found["lat"][0]])
    columns = {key: cells for key, cells in columns.items() if len(cells) == size}
    rows = _to_objects([*columns], [*map(list, zip(*columns.values(), strict=True))])
    return {key: item[key] for key in item if key not in columns} | {"points": rows}


def _is_fix(cells: list[str], parent: dict[str, Any], matcher: ColumnMatcher) -> bool:
    """Whether an array has a time, and isn't a point of a trip, which `expand_trips` reads."""
    if not any(map(_TIME.fullmatch, cells)):
        return False
    starts = (value for value in parent.values() if type(value) is str and _TIME.fullmatch(value))
    has_start = any(starts) or "time" in matcher.match([*parent])
    return not (has_start and cells[-1].replace(".", "").isdigit())


def _is_flat(value: Any) -> bool:
    """Whether it is a list that starts with a plain value."""
    return type(value) is list and bool(value) and type(value[0]) not in (dict, list)


def _to_objects(header: list[Any], rows: list[Any]) -> list[Any]:
    """A row that isn't an array becomes None, which is later counted as malformed."""
    names = [str(name) for name in header]
    return [dict(zip(names, row, strict=False)) if type(row) is list else None for row in rows]
