"""Exceptions for bad input, and shared checks that raise them."""

import difflib
import importlib
from collections.abc import Iterable
from numbers import Integral
from types import ModuleType


class InputError(ValueError):
    """Something that the caller supplied can't be used. The message names the cause and the fix."""


class NotATable(InputError):
    """A file isn't a table that can be read. Inside a folder or an archive, it is skipped."""

    def __init__(self, name: str, reason: str, advice: str = "") -> None:
        super().__init__(f"{name}: {reason}. {advice}".strip())
        self.name, self.reason, self.advice = name, reason, advice

    def __reduce__(self) -> tuple[type["NotATable"], tuple[str, str, str]]:
        return NotATable, (self.name, self.reason, self.advice)


def check_integer(name: str, value: object, minimum: int, maximum: int) -> None:
    """Raise `InputError` unless `value` is a whole number from `minimum` to `maximum`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if not minimum <= int(value) <= maximum:
        raise InputError(f"{name} must be from {minimum:,} to {maximum:,}, not {int(value):,}.")


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Build the error for a name that isn't in `known`. It suggests the most similar name."""
    names = list(known)
    nearest = difflib.get_close_matches(name, names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module of an optional extra. If it is missing, the error says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the {extra!r} extra. In a clone of mcs-hybrid, "
            f'run: pip install ".[{extra}]"'
        ) from error
