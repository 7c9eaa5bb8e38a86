"""Finds a class by its built-in name or as `module:Class`."""

import importlib
import inspect
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from mcs_hybrid.errors import InputError, unknown_name


def load_class(kind: str, spec: str, built_in: Iterable[str], method: str) -> Callable[[], Any]:
    """Import `module:Class`, looking in the current folder too, and check that it has `method`."""
    module_name, colon, class_name = spec.partition(":")
    if not (colon and module_name and class_name) or module_name.startswith("."):
        raise unknown_name(kind, spec, [*built_in, "module:Class"])
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except (ImportError, SyntaxError) as error:
        raise InputError(
            f"Can't load the {kind} {spec!r}: {error}. Its module must be in the current folder "
            "or installed, and named without .py."
        ) from error
    found = getattr(module, class_name, None)
    if not isinstance(found, type) or not hasattr(found, method):
        raise InputError(
            f"Can't load the {kind} {spec!r}: {module_name} needs a class {class_name} "
            f"with a method `{method}`."
        )
    try:
        inspect.signature(found).bind()
    except TypeError as error:
        raise InputError(f"The {kind} {spec!r} must need no arguments to make: {error}.") from None
    return found


def name_of(spec: str | Callable[[], Any]) -> str:
    """What results call a policy or predictor that was given by name or as a class."""
    return spec if isinstance(spec, str) else getattr(spec, "__name__", type(spec).__name__)
