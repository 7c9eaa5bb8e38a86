"""Derives vehicle ids from the names of files and folders, for files with no vehicle column."""

import re
from collections.abc import Sequence


def stem(name: str) -> str:
    """A file's name without folders or extensions."""
    return re.sub(r"(?i)(\.[a-z]\w{0,7})?(\.(gz|bz2|xz))?$", "", re.split(r"[/\\]", name)[-1])


def vehicle_from_file_name(name: str) -> str:
    """The file's stem, or its folder's name if the stem is a date, as with daily files."""
    *folders, _ = re.split(r"[/\\]", name)
    is_dated = re.fullmatch(r"(19|20)\d\d([-_.]\d\d){2}([-_T ][-_.:\d]+)?", stem(name))
    return folders[-1] if is_dated and folders and folders[-1].strip(".") else stem(name)


def folder_above(name: str, levels: int) -> str:
    """The name of the folder that is `levels` levels above a file; blank if there is none."""
    parts = re.split(r"[/\\]", name)[::-1] if levels else []
    return parts[levels].strip(".") if levels < len(parts) else ""


def first_differing_level(names: Sequence[str]) -> int:
    """The first level above these files at which their folders differ; 0 if they never do."""
    levels = range(1, max((len(re.findall(r"[/\\]", name)) for name in names), default=0) + 1)
    differing = (level for level in levels if len({folder_above(n, level) for n in names}) > 1)
    return next(differing, 0)
