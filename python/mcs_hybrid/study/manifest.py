"""`study.json`: what a study's folder was made from, and whether another command may add to it."""

from pathlib import Path
from typing import Any

from mcs_hybrid import _core
from mcs_hybrid.errors import InputError
from mcs_hybrid.outputs import FolderFormat

FORMAT = FolderFormat("study", 1, "study.json")
_OUTPUTS = ("runs.sqlite", "results.csv", "failures.csv", "report.html", "figure-*", "base-*")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The folder's manifest; None if it has none."""
    about = FORMAT.read(folder)
    if about is None and (marker := folder / FORMAT.marker).exists():
        raise InputError(f"{marker} is damaged or isn't from a study. Give --out another folder.")
    return about


def check_folder(folder: Path) -> None:
    """Refuse a folder where a study would overwrite files that aren't a study's."""
    if read_manifest(folder) is None:
        for path in (path for pattern in _OUTPUTS for path in folder.glob(pattern)):
            raise FORMAT.refusal(path)


def write_manifest(folder: Path, about: dict[str, Any]) -> None:
    """Claim the folder for this study, unless it holds a different one."""
    stored = read_manifest(folder)
    if stored and (difference := _difference(stored, about)):
        raise InputError(
            f"{folder} holds a study {difference}. Nothing was changed. Repeat its command to "
            "carry it on, or give --out another folder."
        )
    FORMAT.write(folder, about)


def _difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """What keeps two studies apart. Titles may change and figures may be added."""
    if stored["version"] != _core.__version__:
        return f"run by mcs-hybrid {stored['version']}, not {_core.__version__}"
    data = stored["data"]
    if data["sha256"] != wanted["data"]["sha256"]:
        return f"of other traces: {data['label']}, {data['fixes']:,} fixes in {data['zone']}"
    before, now = (about["settings"][about["base"]] for about in (stored, wanted))
    if changed := [name for name in before if before[name] != now[name]]:
        return "with " + "; ".join(f"{name} {before[name]}, not {now[name]}" for name in changed)
    for name, figure in stored["figures"].items():
        if name not in wanted["figures"]:
            return f"with figure {name} too (figures can be added, but not dropped)"
        if figure["points"] != wanted["figures"][name]["points"]:
            return f"whose figure {name} has other values or settings"
    return None
