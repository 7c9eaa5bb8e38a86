"""Expands paths, folders and glob patterns into a list of files."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import printable

# The files of a Shapefile that are read. The pattern below also matches its indexes and metadata.
SHAPEFILE_SUFFIXES = ("shp", "shx", "dbf", "prj", "cpg")
_SHAPEFILE = re.compile(
    rf"(?is)(.*?)\.({'|'.join(SHAPEFILE_SUFFIXES)}|qix|sbn|sbx|qpj|qmd|shp\.xml)(\.(gz|bz2|xz))?"
)


class FileEntry(NamedTuple):
    """A file on disk. `explicit` says that the user named it, not its folder or a pattern."""

    path: str
    size: int
    explicit: bool


def list_files(paths: Sequence[str]) -> list[FileEntry]:
    """List every file under the paths, each once. "-" stands for standard input."""
    try:
        return list({entry.path: entry for path in paths for entry in _expand(path)}.values())
    except OSError as error:
        raise InputError(f"Can't read {printable(error.filename)}: {error.strerror}.") from None


def is_hidden(name: str) -> bool:
    """Whether the name is that of a hidden or temporary file of a system or an office program."""
    return name.startswith((".", "~$", "__MACOSX")) and name not in (".", "..")


def split_shapefile_name(name: str) -> tuple[str, str] | None:
    """Return (stem, extension) if the file belongs to a Shapefile, and None otherwise."""
    match = _SHAPEFILE.fullmatch(name) if _SHAPEFILE.fullmatch(name[-12:]) else None
    return (match[1], match[2].lower()) if match else None


def _expand(path: str) -> Iterator[FileEntry]:
    expanded = Path(os.path.expanduser(path))  # noqa: PTH111 - Path's raises on an unknown user.
    if path == "-":
        yield FileEntry(path, 0, explicit=True)
    elif path and expanded.exists():
        yield from _list_path(expanded, explicit=True)
    elif path and (matches := glob.glob(str(expanded), recursive=True)):  # noqa: PTH207
        for match in map(Path, sorted(matches)):
            if match.is_dir() or match.is_file():
                yield from _list_path(match, explicit=False)
    else:
        raise InputError(f"No file or folder matches '{printable(path)}'. Check the path.")


def _list_path(path: Path, *, explicit: bool) -> Iterator[FileEntry]:
    """List a folder's files, or one file together with the other files of its Shapefile."""
    if path.is_dir():
        yield from _list_folder(str(path), set())
    else:
        yield FileEntry(str(path), path.stat().st_size, explicit)
        if part := split_shapefile_name(path.name):
            for sibling in sorted(path.parent.glob(f"{glob.escape(part[0])}.*")):
                if sibling != path and (split_shapefile_name(sibling.name) or [""])[0] == part[0]:
                    yield FileEntry(str(sibling), sibling.stat().st_size, explicit)


def _list_folder(folder: str, seen: set[Path]) -> Iterator[FileEntry]:
    resolved = Path(folder).resolve()
    if resolved in seen:  # Links can form a loop.
        return
    seen.add(resolved)
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        # The log of an open GeoPackage is read with it.
        if is_hidden(entry.name) or entry.name.endswith((".gpkg-wal", ".gpkg-shm")):
            continue
        if entry.is_dir():
            yield from _list_folder(entry.path, seen)
        elif entry.is_file():
            yield FileEntry(entry.path, entry.stat().st_size, explicit=False)
