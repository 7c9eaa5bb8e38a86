"""Reads a TOML file, and adds the file's name and the line to errors about its values."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from mcs_hybrid.errors import InputError, unknown_name

_MAX_BYTES = 1_000_000
"""The size of the largest study file that is read."""
_TYPE_NAMES: dict[type, str] = {
    dict: "a table",
    list: "a list in [brackets]",
    str: 'text in "quotes"',
}
_T = TypeVar("_T")


class TomlFile:
    """A parsed file, whose top-level table is `root`. `keys` is a path such as "figures", "a"."""

    def __init__(self, path: Path | None) -> None:
        """Without a path, it is empty."""
        self.path = path
        text = _read_text(path) if path else ""
        self._lines = text.splitlines()
        self._added: set[tuple[str, ...]] = set()
        try:
            self.root = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} isn't valid TOML: {error}.") from None

    def add(self, table: str, key: str, value: Any) -> None:
        """Add a value that isn't from the file. Errors about it have no line."""
        self.root[table] = self.get(dict, table) | {key: value}
        self._added.add((table, key))

    @contextmanager
    def errors_at(self, *keys: str) -> Iterator[None]:
        """Prefix any `InputError` from the block with the file's name and the line of `keys`."""
        try:
            yield
        except InputError as error:
            if self.path is None or keys[:2] in self._added:
                raise
            raise InputError(f"{self.path}, line {self._find_line(keys)}: {error}") from None

    def get(self, kind: type[_T], *keys: str) -> _T:
        """The value at `keys`, which must have the type `kind`. A missing value is `kind()`."""
        value = (self.get(dict, *keys[:-1]) if keys[:-1] else self.root).get(keys[-1], kind())
        with self.errors_at(*keys):
            if not isinstance(value, kind):
                raise InputError(f"{'.'.join(keys)} must be {_TYPE_NAMES[kind]}, not {value!r}.")
        return value

    def table(self, known: Iterable[str], *keys: str) -> dict[str, Any]:
        """The table at `keys`, which may contain only the keys in `known`."""
        table: dict[str, Any] = self.get(dict, *keys) if keys else self.root
        for key in table:
            with self.errors_at(*keys, key):
                if key not in known:
                    raise unknown_name("key", key, known)
        return table

    def names(self, known: Iterable[str], *keys: str) -> tuple[str, ...]:
        """The list at `keys`, which may contain only the names in `known`."""
        names = tuple(map(str, self.get(list, *keys)))
        with self.errors_at(*keys):
            for name in names:
                if name not in known:
                    raise unknown_name("name", name, known)
        return names

    def _find_line(self, keys: tuple[str, ...]) -> int:
        # tomllib records no positions, so each key is searched for from the previous key's line.
        line = 0
        for key in keys:
            name = re.escape(key).replace("_", "[-_]")
            pattern = rf"""^(?:[^#=]*[\[.]|[^#]*[{{,])?[\s"']*{name}[\s"']*[.=\]]"""
            later = range(line, len(self._lines))
            line = next((index for index in later if re.match(pattern, self._lines[index])), line)
        return line + 1


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Can't read the study file {path}: {error.strerror}.") from None
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{path} is larger than {_MAX_BYTES:,} bytes. Give --study a TOML file.")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        import charset_normalizer

        return str(charset_normalizer.from_bytes(raw).best() or raw.decode("cp1252", "replace"))
