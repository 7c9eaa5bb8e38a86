"""A study file as TOML, with errors that point at its lines."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from mcs_hybrid.errors import InputError, unknown_name

MAX_BYTES = 1_000_000
_KINDS = {dict: "a table", list: "a list in [brackets]", str: 'text in "quotes"', int: "a number"}
_T = TypeVar("_T")


class StudyFile:
    """The parsed file, as `top`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = _read_text(path)
        self._lines = text.splitlines()
        try:
            self.top = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} isn't valid TOML: {error}.") from None

    @contextmanager
    def at(self, *keys: str) -> Iterator[None]:
        """Put the file and the line of a nested key before any `InputError`."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}, line {self._line(keys)}: {error}") from None

    def get(self, kind: type[_T], *keys: str) -> _T:
        """The value at a nested key, or an empty one of its kind."""
        value = (self.get(dict, *keys[:-1]) if keys[:-1] else self.top).get(keys[-1], kind())
        with self.at(*keys):
            if not isinstance(value, kind):
                raise InputError(f"{'.'.join(keys)} must be {_KINDS[kind]}, not {value!r}.")
        return value

    def table(self, known: Iterable[str], *keys: str) -> dict[str, Any]:
        """The table at a nested key, which may hold only `known` keys."""
        table: dict[str, Any] = self.get(dict, *keys) if keys else self.top
        for key in table:
            with self.at(*keys, key):
                if key not in known:
                    raise unknown_name("key", key, known)
        return table

    def names(self, known: Iterable[str], *keys: str) -> tuple[str, ...]:
        """The list at a nested key, which may hold only `known` names."""
        names = tuple(map(str, self.get(list, *keys)))
        with self.at(*keys):
            for name in names:
                if name not in known:
                    raise unknown_name("name", name, known)
        return names

    def _line(self, keys: tuple[str, ...]) -> int:
        # tomllib keeps no positions, so follow the keys down the text.
        line = 0
        for key in keys:
            pattern = re.compile(
                rf"""^(?:[^#=]*[\[.]|[^#]*[{{,])?[\s"']*{re.escape(key)}[\s"']*[.=\]]"""
            )
            later = range(line, len(self._lines))
            line = next((at for at in later if pattern.match(self._lines[at])), line)
        return line + 1


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Can't read the study file {path}: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} passes {MAX_BYTES:,} bytes. Give --study a TOML file.")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        import charset_normalizer

        return str(charset_normalizer.from_bytes(raw).best() or raw.decode("cp1252", "replace"))
