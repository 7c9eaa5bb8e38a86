"""The files on disk that paths, folders and patterns stand for."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import printable

# The files of a Shapefile: those that hold something, then indexes and notes.
SHAPEFILE_PARTS = ("shp", "shx", "dbf", "prj", "cpg")
_SHAPEFILE = re.compile(
    rf"(?is)(.*?)\.({'|'.join(SHAPEFILE_PARTS)}|qix|sbn|sbx|qpj|qmd|shp\.xml)(\.(gz|bz2|xz))?"
)


class Entry(NamedTuple):
    """A file, and whether the user named it or it was found in a folder or by a pattern."""

    path: str
    size: int
    named: bool


def list_files(paths: Sequence[str]) -> list[Entry]:
    """Each file once. "-" stands for standard input."""
    try:
        return list({entry.path: entry for path in paths for entry in _expand(path)}.values())
    except OSError as error:
        raise InputError(f"Can't read {printable(error.filename)}: {error.strerror}.") from None


def is_hidden(name: str) -> bool:
    """Whether this is something that systems and office programs leave beside a user's files."""
    return name.startswith((".", "~$", "__MACOSX")) and name not in (".", "..")


def shapefile_part(name: str) -> tuple[str, str] | None:
    """The shared name and the extension of a file that belongs to a Shapefile."""
    found = _SHAPEFILE.fullmatch(name) if _SHAPEFILE.fullmatch(name[-12:]) else None
    return (found[1], found[2].lower()) if found else None


def _expand(path: str) -> Iterator[Entry]:
    place = Path(os.path.expanduser(path))  # noqa: PTH111 - Path's raises on an unknown user.
    if path == "-":
        yield Entry(path, 0, named=True)
    elif path and place.exists():
        yield from _visit(place, named=True)
    elif path and (matches := glob.glob(str(place), recursive=True)):  # noqa: PTH207
        for match in map(Path, sorted(matches)):
            if match.is_dir() or match.is_file():
                yield from _visit(match, named=False)
    else:
        raise InputError(f"No file or folder matches '{printable(path)}'. Check the path.")


def _visit(place: Path, *, named: bool) -> Iterator[Entry]:
    if place.is_dir():
        yield from _walk(str(place), set())
    else:
        yield Entry(str(place), place.stat().st_size, named)
        if part := shapefile_part(place.name):
            for other in sorted(place.parent.glob(f"{glob.escape(part[0])}.*")):
                if other != place and (shapefile_part(other.name) or [""])[0] == part[0]:
                    yield Entry(str(other), other.stat().st_size, named)


def _walk(folder: str, seen: set[Path]) -> Iterator[Entry]:
    real = Path(folder).resolve()
    if real in seen:  # Links can form a loop.
        return
    seen.add(real)
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if is_hidden(entry.name):
            continue
        if entry.is_dir():
            yield from _walk(entry.path, seen)
        elif entry.is_file():
            yield Entry(entry.path, entry.stat().st_size, named=False)
