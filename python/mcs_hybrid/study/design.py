"""What a study asks for: base settings, and figures that each sweep some of them."""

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
from mcs_hybrid.experiment.stats import MEASURES
from mcs_hybrid.plugins import name_of
from mcs_hybrid.policies import OPTIMUM, POLICIES
from mcs_hybrid.study.study_file import StudyFile

PAPER = Path(__file__).with_name("paper.toml")
FORMAT_VERSION = 1
BASE = "base"
"""What results call the base settings, where they name a figure."""
MAX_VALUES = 100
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

_SETTINGS = tuple(field.name for field in dataclasses.fields(ExperimentOptions))
_FIGURE_KEYS = ("title", "sweep", "in_proportion", "settings", "y", "claims")
_COUNTS = ("users", "tasks", "budget", "duration", "period", "history")


@dataclass(frozen=True)
class Sweep:
    """One figure: the measure `y` against the setting `x`, with the full settings of each point."""

    title: str
    x: str
    also: tuple[str, ...]
    y: str
    claims: tuple[str, ...]
    points: tuple[ExperimentOptions, ...]


@dataclass(frozen=True)
class Design:
    """A study, checked. `hide` names policies that are run but not drawn in the sweeps."""

    title: str
    base: ExperimentOptions
    figures: dict[str, Sweep]
    hide: tuple[str, ...]


def read_design(
    path: str | PathLike[str] | None,
    figures: str | int | Iterable[str | int] | None,
    overrides: dict[str, Any],
) -> Design:
    """Read a study file, by default the paper's. `overrides` replace its base settings."""
    overrides = {name: value for name, value in overrides.items() if value is not None}
    ExperimentOptions.parse(**overrides)  # So that a fault in these isn't blamed on the file.
    file = StudyFile(PAPER if path is None else Path(path))
    with file.at("format_version"):
        if file.top.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(
                f"this mcs-hybrid reads format_version {FORMAT_VERSION} only. Upgrade it."
            )
    file.table(("format_version", "title", "hide", "settings", "figures"))
    options = _options(file, "settings", skip=overrides) | overrides
    base = ExperimentOptions.parse(**options)
    names = _figure_names(file)
    policies = dict.fromkeys((OPTIMUM, *POLICIES, *map(name_of, base.policies)))
    sweeps = {name: _sweep(file, name, options) for name in names}
    return Design(
        title=file.get(str, "title") or file.path.stem,
        base=base,
        figures={name: sweeps[name] for name in _chosen(names, figures)},
        hide=() if "policies" in overrides else file.names(policies, "hide"),
    )


def _options(file: StudyFile, *keys: str, skip: Iterable[str] = ()) -> dict[str, Any]:
    table = file.table(_SETTINGS, *keys)
    options = {name: value for name, value in table.items() if name not in skip}
    for name, value in options.items():
        with file.at(*keys, name):
            _check(name, value, in_figure=len(keys) > 1)
    return options


def _check(name: str, value: Any, *, in_figure: bool) -> None:
    if name == "policies" and in_figure:
        raise InputError("every figure compares the same policies. Name them under [settings].")
    if name == "predictor" and not isinstance(value, str):
        raise InputError(f'predictor must be a name in "quotes", not {value!r}.')
    ExperimentOptions.parse(**{name: value})


def _figure_names(file: StudyFile) -> list[str]:
    names = list(file.get(dict, "figures"))
    taken = {BASE}
    for name in names:
        with file.at("figures", name):
            if not re.fullmatch(r"[\w-]{1,50}", name) or name.casefold() in taken:
                raise InputError(
                    f"a figure can't be called {name!r}. Its name goes into file names: use up to "
                    f"50 letters, digits, - and _, unlike any other figure's and not {BASE!r}."
                )
        taken.add(name.casefold())
    return names


def _chosen(names: list[str], figures: str | int | Iterable[str | int] | None) -> list[str]:
    if figures is None:
        return names
    listed = str(figures).split(",") if isinstance(figures, str | int) else figures
    wanted = [str(name).strip() for name in listed]
    for name in wanted:
        if name not in names:
            raise unknown_name("figure", name, names)
    return [name for name in names if name in wanted]


def _sweep(file: StudyFile, name: str, base: dict[str, Any]) -> Sweep:
    here = ("figures", name)
    file.table(_FIGURE_KEYS, *here)
    fixed = base | _options(file, *here, "settings")
    swept = _swept(file, here)
    x = next(iter(swept))
    scaled = file.names([count for count in _COUNTS if count not in swept], *here, "in_proportion")
    claims = file.names(CLAIMS, *here, "claims")
    y = file.get(str, *here, "y") or "fulfilled"
    with file.at(*here, "y"):
        if y not in MEASURES:
            raise unknown_name("measure", y, MEASURES)
        if y == "percent_of_optimum" and OPTIMUM not in ExperimentOptions.parse(**fixed).policies:
            raise InputError(f"{y} needs {OPTIMUM} among the policies.")
    with file.at(*here):
        if (scaled or claims) and not all(isinstance(value, Real) for value in swept[x]):
            raise InputError(f"in_proportion and claims need a sweep of numbers, which {x} isn't.")
        steps = (
            dict(zip(swept, values, strict=True)) for values in zip(*swept.values(), strict=True)
        )
        points = tuple(_point(fixed, step, x, scaled) for step in steps)
        if len({getattr(point, x) for point in points}) < len(points):
            raise InputError(f"sweep.{x} has the same value twice.")
    title = file.get(str, *here, "title") or x.replace("_", " ").capitalize()
    return Sweep(title, x, (*list(swept)[1:], *scaled), y, claims, points)


def _swept(file: StudyFile, here: tuple[str, str]) -> dict[str, list[Any]]:
    swept = file.table(_SETTINGS, *here, "sweep")
    with file.at(*here):
        if not swept:
            raise InputError(f"figure {here[1]} needs a sweep, such as sweep.budget = [10, 20].")
    for name in swept:
        values = file.get(list, *here, "sweep", name)
        with file.at(*here, "sweep", name):
            if not 1 <= len(values) <= MAX_VALUES:
                raise InputError(f"sweep.{name} needs from 1 to {MAX_VALUES} values.")
            if len(values) != len(next(iter(swept.values()))):
                raise InputError("a figure's sweeps move in step: give each as many values.")
            for value in values:
                _check(name, value, in_figure=True)
    return swept


def _point(
    fixed: dict[str, Any], step: dict[str, Any], x: str, scaled: Iterable[str]
) -> ExperimentOptions:
    usual = ExperimentOptions.parse(**fixed)
    for name in scaled:
        if not getattr(usual, x):
            raise InputError(f"nothing can be in proportion to {x} while its base value is 0.")
        count = getattr(usual, name)
        step[name] = max(round(count * step[x] / getattr(usual, x)), min(count, 1))
    return ExperimentOptions.parse(**fixed | step)
