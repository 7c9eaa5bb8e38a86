"""The base class of the commands' options, and parsers that several commands share."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import date, timedelta
from typing import Any, ClassVar, Self

from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.geo import Box
from mcs_hybrid.messages import excerpt

MAX_DAYS = 3660
"""The maximum number of days in one range such as 2008-05-24..2008-05-31."""


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class CommandOptions:
    """The validated options of one command. A subclass has a field for each flag.

    A field whose `default_factory` is a dataclass, such as `ReadOptions`, is a group: the fields of
    that dataclass are flags of the command too. Checks go in `__post_init__`.
    """

    parsers: ClassVar[Mapping[str, Callable[[Any], Any]]] = {}
    """For each field that needs one, the function that converts the value that a user gave."""

    @classmethod
    def parse(cls, **keywords: Any) -> Self:
        """Make options from Python values or from text as it is typed. None means the default."""
        groups: dict[str, Any] = {}
        group_of: dict[str, str | None] = {}
        for field in dataclasses.fields(cls):
            if dataclasses.is_dataclass(group := field.default_factory):
                groups[field.name] = group
                group_of |= {flag.name: field.name for flag in dataclasses.fields(group)}
            else:
                group_of[field.name] = None
        for flag in keywords:
            if flag not in group_of:
                raise unknown_name("setting", flag, group_of)
        values = {flag: value for flag, value in keywords.items() if value is not None}
        values |= {
            flag: parse(values[flag]) for flag, parse in cls.parsers.items() if flag in values
        }

        def values_of(name: str | None) -> dict[str, Any]:
            return {flag: value for flag, value in values.items() if group_of[flag] == name}

        parsed_groups = {name: group(**values_of(name)) for name, group in groups.items()}
        return cls(**values_of(None), **parsed_groups)


def parse_list(value: Any) -> list[Any]:
    """The items of a list, or of text with commas between them. Brackets keep their commas."""
    if isinstance(value, str):
        items, depth = [""], 0
        for character in value:
            depth = max(0, depth + (character == "(") - (character == ")"))
            if character == "," and not depth:
                items.append("")
            else:
                items[-1] += character
        return [item.strip() for item in items if item.strip()]
    return list(value) if isinstance(value, Iterable) else [value]


def parse_box(value: Any) -> Box:
    """A box from four numbers, or from the text WEST,SOUTH,EAST,NORTH."""
    return value if isinstance(value, Box) else Box.parse(",".join(map(str, parse_list(value))))


def parse_days(value: Any, flag: str = "--days") -> tuple[date, ...]:
    """The sorted days in a list of dates and of ranges such as 2008-05-24..2008-05-31."""
    days: set[date] = set()
    for item in parse_list(value):
        first, _, last = str(item).partition("..")
        try:
            start, end = date.fromisoformat(first), date.fromisoformat(last or first)
        except ValueError:
            raise InputError(
                f"{flag} can't read {str(item)!r}. Give days such as 2008-05-24, or ranges such "
                "as 2008-05-24..2008-05-31, with commas between."
            ) from None
        if not 0 <= (end - start).days < MAX_DAYS:
            raise InputError(f"{flag} {item} must run forwards, for at most {MAX_DAYS:,} days.")
        days.update(start + timedelta(step) for step in range((end - start).days + 1))
    if not days:
        raise InputError(f"{flag} names no day. Leave it out to use every day that can be used.")
    return tuple(sorted(days))


def parse_target(value: Any) -> float:
    """Parse `--target` to a share from 0 to 1. 70%, 70 and 0.7 all give 0.7."""
    text = str(value).strip()
    with suppress(ValueError):
        number = float(text.removesuffix("%"))
        if 0 < (share := number / 100 if text.endswith("%") or number > 1 else number) <= 1:
            return share
    raise InputError(
        f"--target must be a share of up to 100%, such as 70%, not {excerpt(text, 40)}."
    )
