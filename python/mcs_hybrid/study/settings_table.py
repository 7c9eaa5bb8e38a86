"""Reads a study file's tables whose keys are settings: `[settings]`, and those of a figure."""

from collections.abc import Container
from pathlib import Path
from typing import Any

from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.experiment.options import FILE_OPTIONS, OPTION_NAMES, PARAMETER, ExperimentOptions
from mcs_hybrid.model.stints.predictors import load_predictor
from mcs_hybrid.study.toml_file import TomlFile

_PARAMETER_ADVICE = f"For an argument k of your policy, write {PARAMETER}k."


def read_settings(file: TomlFile, *keys: str, skip: Container[str] = ()) -> dict[str, Any]:
    """The values in the table at `keys`, by the settings' names."""
    settings = {}
    for name, path in setting_keys(file, *keys).items():
        if name not in skip:
            value = file.get(object, *path)
            with file.errors_at(*path):
                settings[name] = read_value(file, name, value, in_figure=len(keys) > 1)
    return settings


def setting_keys(file: TomlFile, *keys: str) -> dict[str, tuple[str, ...]]:
    """For each setting in the table at `keys`, the keys that lead to its value."""
    paths: dict[str, tuple[str, ...]] = {}
    for key in file.get(dict, *keys):
        name, path = key.replace("-", "_"), (*keys, key)
        if name == "parameters":
            paths |= {PARAMETER + each: (*path, each) for each in file.get(dict, *path)}
        elif name in OPTION_NAMES or name.startswith(PARAMETER):
            paths[name] = path
        else:
            with file.errors_at(*path):
                raise InputError(f"{unknown_name('key', key, OPTION_NAMES)} {_PARAMETER_ADVICE}")
    return paths


def read_value(file: TomlFile, name: str, value: Any, *, in_figure: bool) -> Any:
    """Check a setting's value. The path of a file is taken from the study file's folder."""
    if name == "policies" and in_figure:
        raise InputError(
            "every figure compares the same policies. Name them under [settings]. "
            + _PARAMETER_ADVICE
        )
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
