"""Identifies the code that a run uses, so that results of different code are never mixed."""

import hashlib
import inspect
from functools import cache
from pathlib import Path
from typing import Any

from mcs_hybrid import _core
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.plugins import load_class


class CodeMismatch(InputError):
    """A worker doesn't have the same code as the coordinator, so its results can't be used."""


@cache
def source_digest(spec: Any) -> str:
    """A hash of a user's policy or predictor as first loaded. It is empty for a built-in one."""
    if spec is None or (isinstance(spec, str) and ":" not in spec):
        return ""
    try:
        if isinstance(spec, str):
            loaded = load_class("class", spec, (), "__init__")
            source = Path(inspect.getfile(loaded)).read_bytes().replace(b"\r\n", b"\n")
        else:
            source = inspect.getsource(spec).encode()
    except (OSError, TypeError):  # A class typed at a prompt has no source.
        return ""
    return hashlib.sha256(source).hexdigest()[:12]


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
