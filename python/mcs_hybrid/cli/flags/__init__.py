"""The flags that several commands share, and helpers for declaring flags."""

from typing import Any

from typer import Option


def flag(metavar: str, help: str, default: object = None, **settings: Any) -> Any:
    """Declare a flag that takes a value.

    `default` is only shown in the help. It is for a flag that is None when it is left out, so that
    the library applies its own default. `settings` are passed to typer's `Option`.
    """
    suffix = "" if default is None else f"  [default: {default}]"
    return Option(metavar=metavar, help=help + suffix, **settings)
