"""Puts counts, lists and users' text into messages."""

from collections.abc import Sequence
from itertools import zip_longest


def printable(text: str) -> str:
    """Text from a file, with nothing left in it that a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def excerpt(value: object, most: int = 120) -> str:
    """The start of a value, safe to print."""
    text = str(value)
    return printable(text[:most]) + ("..." if len(text) > most else "")


def join_first(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def describe_group(
    noun: str, problem: str, names: Sequence[str], most: int = 5, notes: Sequence[str] = ()
) -> str:
    """'7 tasks far from the fleet: a, b, c, d, e and 2 more.' A name may be followed by a note."""
    shown = [excerpt(name, 40) + note for name, note in zip_longest(names, notes, fillvalue="")]
    return f"{plural(len(names), noun)} {problem}: {join_first(shown, most)}."


def plural(number: int, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
