"""Identifies the code that a run uses, so that results of different code are never mixed."""

import hashlib
import inspect
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.plugins import Named, base_name, import_class


class CodeMismatch(InputError):
    """A worker doesn't have the same code as the coordinator, so its results can't be used."""


def source_digest(spec: Any) -> str:
    """A hash of a user's policy or predictor as first loaded. It is empty for a built-in one."""
    if isinstance(spec, Named | partial):
        return source_digest(spec.spec if isinstance(spec, Named) else spec.func)
    if spec is None or (isinstance(spec, str) and ":" not in base_name(spec)):
        return ""
    if isinstance(spec, str):
        return _file_digest(import_class("class", base_name(spec), {}, "__init__"))
    if isinstance(spec, type) or inspect.isfunction(spec):
        return _code_digest(spec)
    its_class: Any = type(spec)
    state = [_describe(value) for value in getattr(spec, "__dict__", {}).values()]
    return _digest(repr([_code_digest(its_class), state]).encode())


@cache
def _file_digest(loaded: type) -> str:
    try:
        return _digest(Path(inspect.getfile(loaded)).read_bytes().replace(b"\r\n", b"\n"))
    except (OSError, TypeError):
        return _code_digest(loaded)


@cache
def _code_digest(loaded: Any) -> str:
    try:
        return _digest(inspect.getsource(loaded).encode())
    except (OSError, TypeError):  # A notebook's class has no source, so its bytecode is used.
        owners = [vars(each) for each in getattr(loaded, "__mro__", [])]
        members = [each for own in owners for each in own.items() if each[0] != "__firstlineno__"]
        return _digest(repr([(k, _describe(v)) for k, v in members or [("", loaded)]]).encode())


def _describe(value: Any) -> Any:
    """What a function or a constant does, without its file, its lines or its address."""
    if inspect.isfunction(value := getattr(value, "__func__", getattr(value, "fget", value))):
        # An agent's weights may be in its closure, or in variables of its module.
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = [value.__globals__.get(name) for name in value.__code__.co_names] + cells
        data = [each for each in used if isinstance(each, np.ndarray | int | float)]
        return _describe((value.__code__, value.__defaults__, data))
    if isinstance(value, np.ndarray):
        return _digest(value.tobytes())
    if inspect.iscode(value):
        return value.co_code, value.co_names, _describe(value.co_consts)
    if isinstance(value, tuple | list):
        return [_describe(item) for item in value]
    return value if isinstance(value, int | float | str) else None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def code_version(options: ExperimentOptions) -> tuple[str, ...]:
    """This package's version, then the hash of each policy and predictor that is given by name."""
    named = [spec for spec in (*options.policies, options.predictor) if isinstance(spec, str)]
    return (_core.__version__, *map(source_digest, named))


def check_code_version(options: ExperimentOptions, expected: tuple[str, ...]) -> None:
    """On a worker, raise `CodeMismatch` unless its `code_version` equals the coordinator's."""
    try:
        actual = code_version(options)
    except InputError as error:
        raise CodeMismatch(f"On a worker: {error}") from None
    if actual[0] != expected[0]:
        raise CodeMismatch(
            f"A worker has mcs-hybrid {actual[0]}, and this is {expected[0]}. "
            "Install the same version everywhere."
        )
    if actual != expected:
        raise CodeMismatch(
            "A worker has another version of your policy's or predictor's module. Give every "
            "worker the same file, and restart any Python process that loaded the old one."
        )
