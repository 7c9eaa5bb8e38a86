"""Looks at a source before the table readers do, for the two formats that aren't tables."""

import os
import sys
from pathlib import Path

from mcs_hybrid.wording import printable

_HEAD = 4096


def head(source: object) -> bytes:
    """The start of one plain file or of standard input, which stays unread; otherwise nothing."""
    if not isinstance(source, str | os.PathLike):
        return b""
    if source == "-":
        peek = getattr(getattr(sys.stdin, "buffer", None), "peek", None)
        return peek(_HEAD) if peek else b""
    if not os.path.isfile(source):  # noqa: PTH113 - Path's raises on a name that is too long.
        return b""
    with Path(source).open("rb") as file:
        return file.read(_HEAD)


def whole(source: str | os.PathLike[str]) -> tuple[str, bytes]:
    """The name and the content of a source that has a `head`."""
    if source == "-":
        return "standard input", sys.stdin.buffer.read()
    return printable(os.fspath(source)), Path(source).read_bytes()
