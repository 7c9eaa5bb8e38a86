"""`Sweep`, one figure of a study, and how it is read from a study file."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.experiment.options import PARAMETER, ExperimentOptions
from mcs_hybrid.experiment.stats import METRICS
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.study.settings_table import read_settings, read_value, setting_keys
from mcs_hybrid.study.toml_file import TomlFile

_MAX_VALUES = 100
"""The most values that one sweep may have."""
CLAIMS = (
    "order",
    "all-rise",
    "all-but-random-rise",
    "all-fall",
    "linear",
    "converge",
    "gas-leads-most-when-small",
    "gas-lead-shrinks",
)
"""The claims of the paper that a figure can ask the report to check."""

_FIGURE_KEYS = ("title", "sweep", "in_proportion", "settings", "y", "claims")
_SCALABLE = ("users", "tasks", "budget", "duration", "period", "history")
"""The options that `in_proportion` may name."""


@dataclass(frozen=True)
class Sweep:
    """One figure. The fields' names are stored in `study.json`.

    Attributes:
        x: The option on the x axis.
        also: The other options that change together with `x`.
        y: The quantity on the y axis, one of `METRICS`.
        points: The full options at each value of `x`.
    """

    title: str
    x: str
    also: tuple[str, ...]
    y: str
    claims: tuple[str, ...]
    points: tuple[ExperimentOptions, ...]


def read_sweep(
    file: TomlFile, name: str, base: dict[str, Any], swept: dict[str, list[Any]]
) -> Sweep:
    """The figure `name`, given the base settings and its `read_swept_values`."""
    keys = ("figures", name)
    fixed = base | read_settings(file, *keys, "settings")
    x = next(iter(swept))
    scalable = [option for option in _SCALABLE if option not in swept]
    scaled = file.names(scalable, *keys, "in_proportion")
    claims = file.names(CLAIMS, *keys, "claims")
    with file.errors_at(*keys):
        if (scaled or claims) and not all(isinstance(value, Real) for value in swept[x]):
            raise InputError(f"in_proportion and claims need a sweep of numbers, which {x} isn't.")
        changes = [dict(zip(swept, row, strict=True)) for row in zip(*swept.values(), strict=True)]
        points = tuple(_make_point(fixed, values, x, scaled) for values in changes)
        if len({str(point.as_json()) for point in points}) < len(points):
            raise InputError(f"sweep.{x} has the same value twice.")
    y = file.get(str, *keys, "y")
    y = y or ("value" if any(point.has_values for point in points) else "fulfilled")
    with file.errors_at(*keys, "y"):
        _check_metric(y, points)
    title = f"Parameter {x.removeprefix(PARAMETER)}" if x.startswith(PARAMETER) else x
    title = title[0].upper() + title[1:].replace("_", " ")
    also = (*list(swept)[1:], *scaled)
    return Sweep(file.get(str, *keys, "title") or title, x, also, y, claims, points)


def _check_metric(y: str, points: tuple[ExperimentOptions, ...]) -> None:
    if y not in METRICS:
        raise unknown_name("y", y, METRICS)
    if y == "percent_of_optimum" and OPTIMUM not in points[0].policies:
        raise InputError(f"{y} needs {OPTIMUM} among the policies.")
    if y == "worst_districts" and any(point.districts is None for point in points):
        raise InputError(f"{y} needs districts.")
    if y == "percent_wasted" and not all(point.is_beyond_paper for point in points):
        raise InputError(f"{y} isn't recorded in the paper's model. Give a stint, for example.")


def read_swept_values(file: TomlFile, keys: tuple[str, str]) -> dict[str, list[Any]]:
    """The lists of values of the figure at `keys`, by the settings' names."""
    file.table(_FIGURE_KEYS, *keys)
    swept: dict[str, list[Any]] = {}
    for name, path in setting_keys(file, *keys, "sweep").items():
        values = file.get(list, *path)
        with file.errors_at(*path):
            if not 1 <= len(values) <= _MAX_VALUES:
                raise InputError(f"sweep.{name} needs from 1 to {_MAX_VALUES} values.")
            if any(len(other) != len(values) for other in swept.values()):
                raise InputError("a figure's sweeps change together: give them equal lengths.")
            swept[name] = [read_value(file, name, value, in_figure=True) for value in values]
    with file.errors_at(*keys):
        if not swept:
            raise InputError(f"figure {keys[1]} needs a sweep, such as sweep.budget = [10, 20].")
    return swept


def _make_point(
    fixed: dict[str, Any], values: dict[str, Any], x: str, scaled: Iterable[str]
) -> ExperimentOptions:
    """The options at one point of a sweep, with those in `scaled` in proportion to `x`."""
    base = ExperimentOptions.parse_each(**fixed).as_json()
    for name in scaled:
        if not (isinstance(base.get(x), Real) and base[x] and isinstance(base[name], Real)):
            raise InputError(
                f"{name} can't be in proportion to {x} unless both have numbers as their base "
                f"values, and that of {x} isn't 0."
            )
        values[name] = max(round(base[name] * values[x] / base[x]), min(base[name], 1))
    point = ExperimentOptions.parse(**fixed | values)
    # Of the two ways to give a radius, the one that is swept counts.
    unswept = {"radius", "radius_m"} - values.keys()
    return replace(point, given=point.given - unswept) if len(unswept) == 1 else point
