"""Parses and validates a study file: the base setting, and the sweep of each figure."""

import re
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any

from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.experiment.options import OPTION_NAMES, PARAMETER, ExperimentOptions
from mcs_hybrid.options import parse_list
from mcs_hybrid.plugins import display_name
from mcs_hybrid.policies import OPTIMUM, POLICIES
from mcs_hybrid.study.settings_table import read_settings
from mcs_hybrid.study.sweep import Sweep, read_sweep, read_swept_values
from mcs_hybrid.study.toml_file import TomlFile

BUILT_IN = Path(__file__).with_name("built_in")
"""The folder of the study files that run by name."""
FORMAT_VERSION = 1
BASE = "base"
"""The value of the results' `figure` column for the runs of the base setting."""
_NEEDED_BY_OTHERS = ("stint", "districts")
"""The settings that others, such as `recorded` and `fair`, can't be given without."""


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
    # The overrides are checked first, so that an error in them doesn't name a line of the file.
    ExperimentOptions.parse_each(**overrides)
    file = TomlFile(None if more_sweeps and path is None else _find(path or "paper"))
    with file.errors_at("format_version"):
        if file.root.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(
                f"this mcs-hybrid reads format_version {FORMAT_VERSION} only. Upgrade it."
            )
    file.table(("format_version", "title", "needs", "hide", "settings", "figures"))
    for name, values in (more_sweeps or {}).items():
        file.add("figures", name.removeprefix(PARAMETER), {"sweep": {name: parse_list(values)}})
    overrides = _flat(overrides)
    of_file = read_settings(file, "settings", skip=overrides)
    options = (defaults or {}) | of_file | overrides
    for name in file.names(OPTION_NAMES, "needs"):
        if name not in options:
            raise InputError(f"The study {path} needs --{name.replace('_', '-')}.")
    names = _figure_names(file)
    swept = {name: read_swept_values(file, ("figures", name)) for name in names}
    options = _complete_base(file, options, of_file, swept.values())
    base = ExperimentOptions.parse(**options)
    policies = dict.fromkeys((OPTIMUM, *POLICIES, *map(display_name, base.policies)))
    sweeps = {name: read_sweep(file, name, options, swept[name]) for name in names}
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


def _flat(overrides: dict[str, Any]) -> dict[str, Any]:
    """The settings with each entry of their `parameters` as a key such as "parameters.k"."""
    others = {name: value for name, value in overrides.items() if name != "parameters"}
    return others | {PARAMETER + k: v for k, v in overrides.get("parameters", {}).items()}


def _complete_base(
    file: TomlFile,
    options: dict[str, Any],
    of_file: Iterable[str],
    sweeps: Iterable[dict[str, list[Any]]],
) -> dict[str, Any]:
    """The base setting, with the first swept value of any setting that it can't do without.

    `of_file` names those of `options` that are from the file.
    """
    first = {name: values[0] for sweep in sweeps for name, values in sweep.items()}
    groups = [{name: first[name]} for name in _NEEDED_BY_OTHERS if name in first]
    groups.append({name: first[name] for name in first if name.startswith(PARAMETER)})
    for count in range(len(groups) + 1):
        for chosen in combinations(groups, count):
            if _is_valid(base := {k: v for group in chosen for k, v in group.items()} | options):
                return base
    # The error gets the line of a setting without which the rest would be valid.
    at_fault = [name for name in of_file if _is_valid(base | {name: None})]
    with file.errors_at("settings", *at_fault[-1].split(".")) if at_fault else nullcontext():
        ExperimentOptions.parse(**base)
    return base


def _is_valid(options: dict[str, Any]) -> bool:
    try:
        ExperimentOptions.parse(**{k: v for k, v in options.items() if v is not None})
    except InputError:
        return False
    return True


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
