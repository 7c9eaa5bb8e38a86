"""Loads and names a policy or a predictor, whether it is built in or a user's own.

A *spec* is what the user gave: a built-in name or `module:Class`, with or without arguments as in
`mine:Top(k=3)`; or from Python a class, a `functools.partial`, another factory, or an object.
"""

import ast
import copy
import importlib
import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.messages import excerpt

Factory: TypeAlias = partial[Any]
"""Makes a new object each time that it is called, with no arguments."""


@dataclass(frozen=True)
class Named:
    """A spec with the name that results show for it."""

    name: str
    spec: Any


def load_plugin(
    kind: str,
    spec: Any,
    built_in: Mapping[str, Callable[..., Any]],
    method: str,
    parameters: Mapping[str, Any] | None = None,
) -> Factory:
    """The factory of a spec, whose objects must have `method`. `kind` is for error messages.

    The factory gets those of `parameters` that it takes, unless the spec gives them itself.
    """
    if isinstance(spec, Named):
        return load_plugin(kind, spec.spec, built_in, method, parameters)
    if isinstance(spec, str):
        if spec in built_in and not parameters:  # Reading a signature can take a millisecond.
            return partial(built_in[spec])
        name, values, keywords = _parse_call(kind, spec)
        found = built_in.get(name) or import_class(kind, name, built_in, method)
        factory = partial(found, *values, **keywords)
    elif hasattr(spec, method) and not isinstance(spec, type):
        return partial(copy.deepcopy, spec)
    elif callable(spec) and (hasattr(spec, method) or not isinstance(spec, type)):
        factory = partial(spec)
    else:
        raise InputError(
            f"A {kind} is a name, or a class or an object with a method `{method}`, not "
            f"{excerpt(repr(spec), 60)}."
        )
    try:
        signature = inspect.signature(factory.func)
        taken = signature.parameters.keys() - given_arguments(factory)
        factory = partial(factory, **{k: v for k, v in (parameters or {}).items() if k in taken})
        signature.bind(*factory.args, **factory.keywords)
    except TypeError as error:
        if not isinstance(factory.func, type) and not (factory.args or factory.keywords):
            raise InputError(
                f"The {kind} {display_name(spec)} is a function with arguments. Make it the "
                f"method `{method}` of a class, and give the class."
            ) from None
        takes = ", ".join(signature.parameters) or "no arguments"
        raise InputError(
            f"Can't make the {kind} {display_name(spec)!r}: {error}. It takes {takes}. "
            "Write arguments as in 'mine:Top(k=3)'."
        ) from None
    return factory


def given_arguments(factory: Factory) -> set[str]:
    """The names of the arguments that a factory has values for."""
    bound = inspect.signature(factory.func).bind_partial(*factory.args, **factory.keywords)
    return {*bound.arguments, *factory.keywords}


def make_plugin(kind: str, spec: Any, factory: Factory) -> Any:
    """Call a spec's factory. If the class refuses its arguments, the error says which spec did."""
    try:
        return factory()
    except (TypeError, ValueError) as error:
        if not (factory.args or factory.keywords):
            raise
        raise InputError(f"Can't make the {kind} {display_name(spec)!r}: {error}") from error


def display_name(spec: Any) -> str:
    """The name that results show for a spec, such as `Top(k=3)`."""
    if isinstance(spec, str | Named):
        return spec if isinstance(spec, str) else spec.name
    if isinstance(spec, partial):
        return _call_text(display_name(spec.func), spec.args, spec.keywords)
    if hasattr(spec, "__name__"):
        return str(spec.__name__)
    # An object usually keeps its arguments in attributes of the same names.
    kept = {}
    for name, parameter in inspect.signature(type(spec)).parameters.items():
        value = getattr(spec, name, getattr(spec, f"_{name}", None))
        if isinstance(value, int | float | str | np.number) and value != parameter.default:
            kept[name] = value
    return _call_text(type(spec).__name__, (), kept)


def importable_name(kind: str, spec: Any, built_in: Mapping[str, Callable[..., Any]]) -> str:
    """The text from which another process can make the same objects as from this spec."""
    if isinstance(spec, str):
        return spec
    call = spec if isinstance(spec, partial) else partial(spec) if callable(spec) else None
    if call and isinstance(found := call.func, type) and found.__module__ != "__main__":
        names = [name for name, each in built_in.items() if each is found]
        name = names[0] if names else f"{found.__module__}:{found.__name__}"
        text = _call_text(name, call.args, call.keywords)
        is_top_level = found.__qualname__.isidentifier()
        if is_top_level and _parse_call(kind, text)[1:] == (call.args, call.keywords):
            return text
    raise InputError(
        f"A campaign is stored, and later processes must be able to import its {kind}. Put the "
        f"class in a file of its own, and give it by name, such as 'mine:Top(k=3)'."
    )


def base_name(spec: str) -> str:
    """A spec's text without its arguments."""
    return spec.partition("(")[0].strip()


def _call_text(name: str, values: tuple[Any, ...], keywords: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, np.generic):
            return repr(value.item())
        return display_name(value) if isinstance(value, type) else repr(value)

    arguments = [*map(text, values), *(f"{key}={text(value)}" for key, value in keywords.items())]
    return f"{name}({', '.join(arguments)})" if arguments else name


def _parse_call(kind: str, spec: str) -> tuple[str, tuple[Any, ...], dict[str, Any]]:
    """Split `name(1, k=2)` into its parts. Nothing is run: the arguments must be literals."""

    def value(node: ast.expr) -> Any:
        if isinstance(node, ast.Name):  # A shell takes the quotes off a word.
            return {"true": True, "false": False}.get(node.id, node.id)
        return ast.literal_eval(node)

    if "(" not in spec:
        return spec, (), {}
    try:
        call = ast.parse(f"f({spec.partition('(')[2]}", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            keywords = {each.arg or "": value(each.value) for each in call.keywords}
            return base_name(spec), tuple(map(value, call.args)), keywords
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise InputError(
        f"Can't read the arguments of the {kind} '{excerpt(spec, 60)}'. Give numbers, words, "
        "True, False or lists, as in 'mine:Top(k=3, rule=fast)'."
    )


def import_class(kind: str, spec: str, built_in: Mapping[str, Any], method: str) -> type:
    """Import `module:Class`, whose module may also be in the current folder."""
    module_name, colon, class_name = spec.partition(":")
    if not (colon and module_name and class_name) or module_name.startswith("."):
        raise unknown_name(kind, spec, [*built_in, "module:Class"])
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    if module_name not in sys.modules:
        importlib.invalidate_caches()  # A notebook may have just written the file.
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
    return loaded
