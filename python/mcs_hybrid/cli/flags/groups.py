"""Groups of flags. A group is a dataclass, which a command takes as a single parameter."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Decorate a command, so that typer treats the fields of its dataclass parameters as flags."""
    groups: dict[str, Any] = {}
    flags: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        annotation = parameter.annotation
        if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
            groups[name] = annotation
            flags += inspect.signature(annotation).parameters.values()
        else:
            flags.append(parameter)

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        for name, group in groups.items():
            fields = {field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            values[name] = group(**fields)
        command(**values)

    keywords = [flag.replace(kind=inspect.Parameter.KEYWORD_ONLY) for flag in flags]
    wrapper.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return wrapper


def to_keywords(*groups: Any) -> dict[str, Any]:
    """The groups' flags as keyword arguments for the library, without those that are None."""
    values = {name: value for group in groups for name, value in dataclasses.asdict(group).items()}
    return {name: value for name, value in values.items() if value is not None}
