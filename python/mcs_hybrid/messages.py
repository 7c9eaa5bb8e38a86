"""Formats counts, lists and text from users' files for use in messages."""

from collections.abc import Sequence
from itertools import zip_longest


def printable(text: str) -> str:
    """Escape control characters, so that the text is safe to print to a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def excerpt(value: object, limit: int = 120) -> str:
    """The first `limit` characters of a value, with control characters escaped."""
    text = str(value)
    return printable(text[:limit]) + ("..." if len(text) > limit else "")


def join_first(names: Sequence[str], limit: int = 5) -> str:
    """Join the first `limit` names with commas, and say how many more there are."""
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def describe_group(
    noun: str, problem: str, names: Sequence[str], limit: int = 5, notes: Sequence[str] = ()
) -> str:
    """A sentence that counts and names the items that have a problem.

    For example: "7 tasks far from the fleet: a, b, c, d, e and 2 more." Each of `notes` is appended
    to the name at the same index.
    """
    first = zip_longest(names[:limit], notes[:limit], fillvalue="")
    shown = [*(excerpt(name, 40) + note for name, note in first), *names[limit:]]
    return f"{plural(len(names), noun)} {problem}: {join_first(shown, limit)}."


def plural(number: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
