"""Converts the values that a user gives for an experiment's options, one option at a time."""

import re
from collections.abc import Callable, Mapping
from datetime import time
from functools import partial
from numbers import Real
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.uniform import Uniform
from mcs_hybrid.model.grid import parse_shape
from mcs_hybrid.options import parse_box, parse_days, parse_list
from mcs_hybrid.plugins import Named
from mcs_hybrid.tasks.money import MAX_AMOUNT
from mcs_hybrid.tasks.task_file import MAX_RADIUS_M, MAX_VALUE
from mcs_hybrid.times import format_duration, parse_duration

ALL_USERS = 100_000
"""The most vehicles that may be asked for. `users="all"` means this."""


def _parse_start(value: Any) -> time:
    text = str(value).strip()
    try:
        start = time.fromisoformat(f"0{text}" if text[1:2] in ("", ":") else text)
    except ValueError:
        start = None
    if start is None or start.tzinfo is not None or not text:
        raise InputError(f"--start must be a local time of day such as 08:00, not {text!r}.")
    return start


def _parse_users(value: Any) -> Any:
    if isinstance(value, str):
        return ALL_USERS if value == "all" else int(value) if value.isdecimal() else value
    return value


def parse_specs(value: Any) -> tuple[Any, ...]:
    """Policies or predictors from a list, from text with commas, or from a dict by name."""
    if isinstance(value, Mapping):
        return tuple(
            spec if spec == name else Named(str(name), spec) for name, spec in value.items()
        )
    return tuple(parse_list(value))


def _parse_costs(value: Any) -> Any:
    """A range of prices, or else the source of a table of them."""
    ends = value if isinstance(value, list | tuple) else [value]
    is_text = isinstance(value, str) and re.fullmatch(r"[\d.\s-]*\d\s*", value)
    if not (is_text or all(isinstance(end, Real) for end in ends)):
        return value
    if not (prices := Uniform.parse(value, "--costs", 1, MAX_AMOUNT, whole=True)).whole:
        raise InputError(f"--costs must be a file, or whole prices such as 1..3, not {value!r}.")
    return prices


def _parse_duration(flag: str, value: Any) -> str:
    return format_duration(parse_duration(value, flag))


PARSERS: Mapping[str, Callable[[Any], Any]] = {
    "box": parse_box,
    "grid": parse_shape,
    "days": parse_days,
    "start": _parse_start,
    "users": _parse_users,
    "policies": parse_specs,
    "stint": partial(_parse_duration, "--stint"),
    "notice": partial(_parse_duration, "--notice"),
    "radius_m": lambda value: Uniform.parse(value, "--radius-m", 1, MAX_RADIUS_M, whole=False),
    "values": lambda value: Uniform.parse(value, "--values", 0, MAX_VALUE, whole=True),
    "costs": _parse_costs,
    "accept_rate": lambda value: Uniform.parse(value, "--accept-rate", 0, 1, whole=False),
}
