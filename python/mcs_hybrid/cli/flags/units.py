"""Flags whose value is a plain number in one unit, or is written with a unit of its own."""

from collections.abc import Callable
from typing import Any

from typer import BadParameter

from mcs_hybrid.cli.flags import flag
from mcs_hybrid.errors import InputError


def length_flag(help: str, default: object = None) -> Any:
    """Declare a flag in metres, which also takes 200m or 0.2km."""

    def metres(text: str) -> float:
        from mcs_hybrid.readers.values.lengths import parse_length

        return parse_length(text, "")

    return flag("METRES", help, default, parser=_number_or(metres))


def duration_flag(unit: str, help: str) -> Any:
    """Declare a flag in MINUTES or HOURS, which also takes 30s, 5m or 6h."""

    def in_unit(text: str) -> float:
        from mcs_hybrid.times import SECOND, parse_duration

        return parse_duration(text, "") / ({"MINUTES": 60, "HOURS": 3600}[unit] * SECOND)

    return flag(unit, help, parser=_number_or(in_unit))


def _number_or(with_unit: Callable[[str], float]) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            return float(text)
        except ValueError:
            try:
                return with_unit(text)
            except InputError as error:  # Typer puts the flag's name before the message.
                raise BadParameter(str(error).strip()) from None

    return parse
