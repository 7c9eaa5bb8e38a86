"""Identifies the code that a run uses, so that results of different code are never mixed."""

import hashlib
import inspect
from functools import cache
from pathlib import Path
from typing import Any

from mcs_hybrid import _core
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.plugins import Named, base_name, import_class
from mcs_hybrid.study.runners.describe import describe


class CodeMismatch(InputError):
    """A worker doesn't have the same code as the coordinator, so its results can't be used."""


def source_digest(spec: Any) -> str:
    """A hash of a user's policy or predictor. It is empty for the name of a built-in one."""
    if isinstance(spec, Named):  # The user chose its name, so even a built-in spec is hashed.
        return _digest(repr([describe(spec.spec), source_digest(spec.spec)]).encode())
    if spec is None or (isinstance(spec, str) and ":" not in base_name(spec)):
        return ""
    if isinstance(spec, str):
        return _file_digest(import_class("class", base_name(spec), {}, "__init__"))
    return _digest(repr(describe(spec)).encode())


@cache
def _file_digest(loaded: type) -> str:
    """The hash of a class's file, as it was when the class was first asked about."""
    try:
        return _digest(Path(inspect.getfile(loaded)).read_bytes().replace(b"\r\n", b"\n"))
    except (OSError, TypeError):
        return source_digest(loaded)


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
