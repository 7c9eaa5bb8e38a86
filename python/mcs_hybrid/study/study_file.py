"""Parses and validates a study file: the base setting, and the sweep of each figure."""

import dataclasses
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.stats import METRICS
from mcs_hybrid.plugins import display_name
from mcs_hybrid.policies import OPTIMUM, POLICIES
from mcs_hybrid.study.toml_file import TomlFile

PAPER = Path(__file__).with_name("paper.toml")
"""The default study file."""
FORMAT_VERSION = 1
BASE = "base"
"""The value of the results' `figure` column for the runs of the base setting."""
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

_OPTION_NAMES = tuple(field.name for field in dataclasses.fields(ExperimentOptions))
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


@dataclass(frozen=True)
class StudySpec:
    """A validated study file. `hide` names policies that are run but not drawn in the figures."""

    title: str
    base: ExperimentOptions
    figures: dict[str, Sweep]
    hide: tuple[str, ...]


def read_study_file(
    path: str | PathLike[str] | None,
    figures: str | int | Iterable[str | int] | None,
    overrides: dict[str, Any],
    defaults: dict[str, Any] | None = None,
) -> StudySpec:
    """Read a study file, by default the paper's.

    `overrides` replace its base settings, and `defaults` apply where it has none.
    """
    overrides = {name: value for name, value in overrides.items() if value is not None}
    ExperimentOptions.parse(**overrides)  # A bad override must not be reported as the file's.
    file = TomlFile(PAPER if path is None else Path(path))
    with file.errors_at("format_version"):
        if file.root.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(
                f"this mcs-hybrid reads format_version {FORMAT_VERSION} only. Upgrade it."
            )
    file.table(("format_version", "title", "hide", "settings", "figures"))
    options = (defaults or {}) | _read_settings(file, "settings", skip=overrides) | overrides
    base = ExperimentOptions.parse(**options)
    names = _figure_names(file)
    policies = dict.fromkeys((OPTIMUM, *POLICIES, *map(display_name, base.policies)))
    sweeps = {name: _read_sweep(file, name, options) for name in names}
    return StudySpec(
        title=file.get(str, "title") or file.path.stem,
        base=base,
        figures={name: sweeps[name] for name in _select_figures(names, figures)},
        hide=() if "policies" in overrides else file.names(policies, "hide"),
    )


def _read_settings(file: TomlFile, *keys: str, skip: Iterable[str] = ()) -> dict[str, Any]:
    table = file.table(_OPTION_NAMES, *keys)
    options = {name: value for name, value in table.items() if name not in skip}
    for name, value in options.items():
        with file.errors_at(*keys, name):
            _check_value(name, value, in_figure=len(keys) > 1)
    return options


def _check_value(name: str, value: Any, *, in_figure: bool) -> None:
    if name == "policies" and in_figure:
        raise InputError("every figure compares the same policies. Name them under [settings].")
    if name == "predictor" and not isinstance(value, str):
        raise InputError(f'predictor must be a name in "quotes", not {value!r}.')
    ExperimentOptions.parse(**{name: value})


def _figure_names(file: TomlFile) -> list[str]:
    names = list(file.get(dict, "figures"))
    taken = {BASE}
    for name in names:
        with file.errors_at("figures", name):
            if not re.fullmatch(r"[\w-]{1,50}", name) or name.casefold() in taken:
                raise InputError(
                    f"a figure can't be called {name!r}. Its name goes into file names: use up to "
                    f"50 letters, digits, - and _, unlike any other figure's and not {BASE!r}."
                )
        taken.add(name.casefold())
    return names


def _select_figures(names: list[str], figures: str | int | Iterable[str | int] | None) -> list[str]:
    if figures is None:
        return names
    listed = str(figures).split(",") if isinstance(figures, str | int) else figures
    requested = [str(name).strip() for name in listed]
    for name in requested:
        if name not in names:
            raise unknown_name("figure", name, names)
    return [name for name in names if name in requested]


def _read_sweep(file: TomlFile, name: str, base: dict[str, Any]) -> Sweep:
    keys = ("figures", name)
    file.table(_FIGURE_KEYS, *keys)
    fixed = base | _read_settings(file, *keys, "settings")
    swept = _read_swept_values(file, keys)
    x = next(iter(swept))
    scalable = [option for option in _SCALABLE if option not in swept]
    scaled = file.names(scalable, *keys, "in_proportion")
    claims = file.names(CLAIMS, *keys, "claims")
    y = file.get(str, *keys, "y") or "fulfilled"
    with file.errors_at(*keys, "y"):
        if y not in METRICS:
            raise unknown_name("measure", y, METRICS)
        if y == "percent_of_optimum" and OPTIMUM not in ExperimentOptions.parse(**fixed).policies:
            raise InputError(f"{y} needs {OPTIMUM} among the policies.")
    with file.errors_at(*keys):
        if (scaled or claims) and not all(isinstance(value, Real) for value in swept[x]):
            raise InputError(f"in_proportion and claims need a sweep of numbers, which {x} isn't.")
        changes = [dict(zip(swept, row, strict=True)) for row in zip(*swept.values(), strict=True)]
        points = tuple(_make_point(fixed, values, x, scaled) for values in changes)
        if len({getattr(point, x) for point in points}) < len(points):
            raise InputError(f"sweep.{x} has the same value twice.")
    title = file.get(str, *keys, "title") or x.replace("_", " ").capitalize()
    return Sweep(title, x, (*list(swept)[1:], *scaled), y, claims, points)


def _read_swept_values(file: TomlFile, keys: tuple[str, str]) -> dict[str, list[Any]]:
    swept = file.table(_OPTION_NAMES, *keys, "sweep")
    with file.errors_at(*keys):
        if not swept:
            raise InputError(f"figure {keys[1]} needs a sweep, such as sweep.budget = [10, 20].")
    for name in swept:
        values = file.get(list, *keys, "sweep", name)
        with file.errors_at(*keys, "sweep", name):
            if not 1 <= len(values) <= _MAX_VALUES:
                raise InputError(f"sweep.{name} needs from 1 to {_MAX_VALUES} values.")
            if len(values) != len(next(iter(swept.values()))):
                raise InputError("a figure's sweeps change together: give them equal lengths.")
            for value in values:
                _check_value(name, value, in_figure=True)
    return swept


def _make_point(
    fixed: dict[str, Any], values: dict[str, Any], x: str, scaled: Iterable[str]
) -> ExperimentOptions:
    """The options at one point of a sweep, with those in `scaled` in proportion to `x`."""
    base = ExperimentOptions.parse(**fixed)
    for name in scaled:
        if not getattr(base, x):
            raise InputError(f"nothing can be in proportion to {x} while its base value is 0.")
        count = getattr(base, name)
        values[name] = max(round(count * values[x] / getattr(base, x)), min(count, 1))
    return ExperimentOptions.parse(**fixed | values)
