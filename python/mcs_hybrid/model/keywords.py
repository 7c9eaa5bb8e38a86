"""Settings given as keywords, as Python has them or as they are typed on the command line."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mcs_hybrid.errors import unknown
from mcs_hybrid.geo import Box
from mcs_hybrid.model.grid import parse_shape


def parse_keywords(
    kind: Any, keywords: Mapping[str, Any], **parsers: Callable[[Any], Any]
) -> dict[str, Any]:
    """The fields of the dataclass `kind` that have a value, with the box and grid parsed."""
    names = [field.name for field in dataclasses.fields(kind)]
    for name in keywords:
        if name not in names:
            raise unknown("setting", name, names)
    parsers = {"box": _box, "grid": _grid, **parsers}
    given = {name: value for name, value in keywords.items() if value is not None}
    return given | {name: parse(given[name]) for name, parse in parsers.items() if name in given}


def items(value: Any) -> list[Any]:
    """The parts of a list, or of text with commas."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return list(value) if isinstance(value, Iterable) else [value]


def _box(value: Any) -> Box:
    return value if isinstance(value, Box) else Box.parse(",".join(map(str, items(value))))


def _grid(value: Any) -> tuple[int, int]:
    return parse_shape(value if isinstance(value, str) else "x".join(map(str, items(value))))
