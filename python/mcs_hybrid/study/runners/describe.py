"""Turns a user's policy or predictor into plain values, so that a study can tell if it changed.

A notebook's code has no source file, so bytecode is used. It leaves out files, lines and addresses.
"""

import dis
import hashlib
import inspect
import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np

_MAX_DEPTH = 12
"""References are followed only this far."""
_IGNORED_MEMBERS = {"__doc__", "__firstlineno__", "__module__", "__slotnames__", "_abc_impl"}


def describe(value: Any) -> Any:
    """The code and the data of `value`, and of the user's own code and variables that it uses."""
    kind = value.func if isinstance(value, partial) else value
    return _Description(getattr(kind, "__module__", "")).of(value)


class _Description:
    """Describes values recursively. `module` counts as the user's own, even if it is installed."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._seen: dict[int, Any] = {}

    def of(self, value: Any, depth: int = 0) -> Any:
        if value is None or isinstance(value, int | float | str | bytes):
            return value
        if id(value) in self._seen or depth > _MAX_DEPTH:
            return ...
        if not isinstance(value, tuple):  # Python may or may not share equal tuples.
            self._seen[id(value)] = value
        if isinstance(value, set | frozenset):
            return sorted(repr(self.of(item, depth + 1)) for item in value)
        return [self.of(part, depth + 1) for part in self._parts(value)]

    def _parts(self, value: Any) -> list[Any]:
        """The values that say what `value` is."""
        if isinstance(value, tuple | list):
            return list(value)
        if isinstance(value, Mapping):
            return [part for item in value.items() for part in item]
        if isinstance(value, type | FunctionType) and not self._is_own(value.__module__):
            return [value.__qualname__]
        if isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if k not in _IGNORED_MEMBERS}
            return [*value.__bases__, members]
        if isinstance(value, FunctionType):
            return [value.__code__, value.__defaults__, value.__kwdefaults__, *_variables(value)]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, *value.co_consts]
        if inspect.ismodule(value) or isinstance(value, logging.Logger):
            return []
        if isinstance(value, np.ndarray) and value.dtype != object:
            return [value.shape, hashlib.sha256(value.tobytes()).digest()]
        if hasattr(type(value), "tolist"):  # A NumPy number, or another library's tensor.
            return [repr(value.tolist())]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, property | cached_property):
            return [value.fget if isinstance(value, property) else value.func]
        if inspect.ismethod(value) or isinstance(value, staticmethod | classmethod):
            return [value.__func__, getattr(value, "__self__", None)]
        slots = [getattr(value, name, None) for name in getattr(type(value), "__slots__", ())]
        return [type(value), getattr(value, "__dict__", None), *slots]

    def _is_own(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if package == "mcs_hybrid" or package in sys.stdlib_module_names:
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return module == self._module or "-packages" not in file


def _variables(function: FunctionType) -> Iterator[Any]:
    """The values of the variables from outside a function that it reads, such as its weights."""
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            yield cell.cell_contents
    codes = [function.__code__]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
        for each in dis.get_instructions(code):
            if each.opname == "LOAD_GLOBAL":
                yield function.__globals__.get(each.argval)
