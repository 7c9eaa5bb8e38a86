"""Parses and validates a study file: the base setting, and the sweep of each figure."""

import re
from collections.abc import Iterable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.experiment.options import FILE_OPTIONS, OPTION_NAMES, PARAMETER, ExperimentOptions
from mcs_hybrid.experiment.stats import METRICS
from mcs_hybrid.model.stints.predictors import load_predictor
from mcs_hybrid.options import parse_list
from mcs_hybrid.plugins import display_name
from mcs_hybrid.policies import OPTIMUM, POLICIES
from mcs_hybrid.study.toml_file import TomlFile

BUILT_IN = Path(__file__).with_name("built_in")
"""The folder of the study files that run by name."""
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
    more_sweeps: Mapping[str, Iterable[Any]] | None = None,
) -> StudySpec:
    """Read a study file. By default it is the paper's, or an empty one if there are `more_sweeps`.

    `overrides` replace its base settings, and `defaults` apply where it has none.
    """
    overrides = {name: value for name, value in overrides.items() if value is not None}
    given = ExperimentOptions.parse_each(**overrides)  # Its errors must not be the file's.
    file = TomlFile(None if more_sweeps and path is None else _find(path or "paper"))
    with file.errors_at("format_version"):
        if file.root.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(
                f"this mcs-hybrid reads format_version {FORMAT_VERSION} only. Upgrade it."
            )
    file.table(("format_version", "title", "needs", "hide", "settings", "figures"))
    for name, values in (more_sweeps or {}).items():
        sweep = {"sweep": _nested({name: parse_list(values)})}
        file.add("figures", name.removeprefix(PARAMETER), sweep)
    overrides = _flat(overrides)
    options = (defaults or {}) | _read_settings(file, "settings", skip=overrides) | overrides
    for name in file.names(OPTION_NAMES, "needs"):
        if name not in options:
            raise InputError(f"The study {path} needs --{name.replace('_', '-')}.")
    names = _figure_names(file)
    swept = {name: _read_swept_values(file, ("figures", name)) for name in names}
    base = _parse_base(file, options, swept.values(), given)
    policies = dict.fromkeys((OPTIMUM, *POLICIES, *map(display_name, base.policies)))
    options = _flat({"parameters": base.parameters or {}}) | options
    sweeps = {name: _read_sweep(file, name, options, swept[name]) for name in names}
    return StudySpec(
        title=file.get(str, "title") or (file.path.stem if file.path else "Study"),
        base=base,
        figures={name: sweeps[name] for name in _select_figures(names, figures)},
        hide=() if "policies" in overrides else file.names(policies, "hide"),
    )


def _find(study: str | PathLike[str]) -> Path:
    """The file of that name or else the built-in study."""
    built_in = {file.stem: file for file in sorted(BUILT_IN.glob("*.toml"))}
    if Path(study).is_file() or not re.fullmatch(r"[\w-]+", name := str(study)):
        return Path(study)
    if name not in built_in:
        raise unknown_name("study file or built-in study", name, built_in)
    return built_in[name]


def _flat(table: dict[str, Any]) -> dict[str, Any]:
    """The table with each entry of its `parameters` as a key such as "parameters.k"."""
    if not isinstance(parameters := table.get("parameters"), Mapping):
        return table
    others = {name: value for name, value in table.items() if name != "parameters"}
    return others | {PARAMETER + name: value for name, value in parameters.items()}


def _nested(table: dict[str, Any]) -> dict[str, Any]:
    """The reverse of `_flat`, for a table with one key."""
    [(name, value)] = table.items()
    is_parameter = name.startswith(PARAMETER)
    return {"parameters": {name.removeprefix(PARAMETER): value}} if is_parameter else table


def _parse_base(
    file: TomlFile,
    options: dict[str, Any],
    sweeps: Iterable[dict[str, list[Any]]],
    given: ExperimentOptions,
) -> ExperimentOptions:
    """The base setting. A parameter that has no default takes the first of its swept values."""
    first = {k: v[0] for sweep in sweeps for k, v in sweep.items() if k.startswith(PARAMETER)}
    with suppress(InputError):
        return ExperimentOptions.parse(**options)
    is_of_file = bool(options.keys() - given.given) and "policies" not in given.given
    with file.errors_at("settings", "policies") if is_of_file else nullcontext():
        return ExperimentOptions.parse(**first | options)


def _read_settings(file: TomlFile, *keys: str, skip: Iterable[str] = ()) -> dict[str, Any]:
    table = _flat(file.table(OPTION_NAMES, *keys))
    options = {}
    for name in [name for name in table if name not in skip]:
        with file.errors_at(*keys, name):
            options[name] = _read_value(file, name, table[name], in_figure=len(keys) > 1)
    return options


def _read_value(file: TomlFile, name: str, value: Any, *, in_figure: bool) -> Any:
    """Check an option's value. The path of a file is taken from the study file's folder."""
    if name == "policies" and in_figure:
        raise InputError("every figure compares the same policies. Name them under [settings].")
    if name == "predictor":
        if not (isinstance(value, str) or callable(value) or hasattr(value, "fit")):
            raise InputError(f'predictor must be a name in "quotes", not {value!r}.')
        if isinstance(value, str) and ":" not in value:
            load_predictor(value)
    parsed = ExperimentOptions.parse_each(**{name: value})
    if name in FILE_OPTIONS and isinstance(getattr(parsed, name), str) and file.path:
        beside = file.path.parent / value
        return str(beside) if Path(str(beside).partition("#")[0]).exists() else value
    return value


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


def _read_sweep(
    file: TomlFile, name: str, base: dict[str, Any], swept: dict[str, list[Any]]
) -> Sweep:
    keys = ("figures", name)
    fixed = base | _read_settings(file, *keys, "settings")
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
    title = x.removeprefix(PARAMETER).replace("_", " ").capitalize()
    also = (*list(swept)[1:], *scaled)
    return Sweep(file.get(str, *keys, "title") or title, x, also, y, claims, points)


def _check_metric(y: str, points: tuple[ExperimentOptions, ...]) -> None:
    if y not in METRICS:
        raise unknown_name("measure", y, METRICS)
    if y == "percent_of_optimum" and OPTIMUM not in points[0].policies:
        raise InputError(f"{y} needs {OPTIMUM} among the policies.")
    if y == "worst_districts" and any(point.districts is None for point in points):
        raise InputError(f"{y} needs districts.")
    if y == "percent_wasted" and not all(point.is_beyond_paper for point in points):
        raise InputError(f"{y} isn't recorded in the paper's model. Give a stint, for example.")


def _read_swept_values(file: TomlFile, keys: tuple[str, str]) -> dict[str, list[Any]]:
    file.table(_FIGURE_KEYS, *keys)
    swept = _flat(file.table(OPTION_NAMES, *keys, "sweep"))
    with file.errors_at(*keys):
        if not swept:
            raise InputError(f"figure {keys[1]} needs a sweep, such as sweep.budget = [10, 20].")
    result = {}
    for name in swept:
        values = file.get(list, *keys, "sweep", *name.split(".", 1))
        with file.errors_at(*keys, "sweep", *name.split(".", 1)):
            if not 1 <= len(values) <= _MAX_VALUES:
                raise InputError(f"sweep.{name} needs from 1 to {_MAX_VALUES} values.")
            if len(values) != len(next(iter(swept.values()))):
                raise InputError("a figure's sweeps change together: give them equal lengths.")
            result[name] = [_read_value(file, name, value, in_figure=True) for value in values]
    return result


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
    return ExperimentOptions.parse(**fixed | values)
