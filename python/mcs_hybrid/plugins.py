"""Loads a user's own policy or predictor class, given as `module:Class`."""

import importlib
import inspect
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from mcs_hybrid.errors import InputError, unknown_name


def load_class(kind: str, spec: str, built_in: Iterable[str], method: str) -> Callable[[], Any]:
    """Import `module:Class`, and check that it has `method` and needs no arguments.

    The module may also be in the current folder. `kind` (such as "policy") and the `built_in` names
    are only used in error messages.
    """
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
    loaded = getattr(module, class_name, None)
    if not isinstance(loaded, type) or not hasattr(loaded, method):
        raise InputError(
            f"Can't load the {kind} {spec!r}: {module_name} needs a class {class_name} "
            f"with a method `{method}`."
        )
    try:
        inspect.signature(loaded).bind()
    except TypeError as error:
        raise InputError(f"The {kind} {spec!r} must need no arguments to make: {error}.") from None
    return loaded


def display_name(spec: str | Callable[[], Any]) -> str:
    """The name that results show for a policy or predictor, given by name or as a class."""
    return spec if isinstance(spec, str) else getattr(spec, "__name__", type(spec).__name__)
