"""`study.json`: what a study's folder was made from, and whether another command may add to it."""

import json
from pathlib import Path
from typing import Any

from mcs_hybrid import _core
from mcs_hybrid.errors import InputError

FORMAT = "mcs-hybrid study"
FORMAT_VERSION = 1
MANIFEST = "study.json"
_OUTPUTS = ("runs.sqlite", "results.csv", "failures.csv", "report.html", "figure-*", "base-*")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The folder's manifest; None if it has none."""
    path = folder / MANIFEST
    if not path.exists():
        return None
    try:
        about: dict[str, Any] = json.loads(path.read_bytes())
        known, version = about["format"] == FORMAT, about["format_version"]
    except (ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise InputError(f"{path} is damaged or isn't from a study. Give --out another folder.")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this mcs-hybrid reads {FORMAT_VERSION}. "
            "Upgrade it, or give --out another folder."
        )
    return about


def check_folder(folder: Path) -> None:
    """Refuse a folder where a study would overwrite files that aren't a study's."""
    if file := next((path for path in (folder, *folder.parents) if path.is_file()), None):
        raise InputError(f"{file} is a file. Give --out a folder.")
    if read_manifest(folder) is None:
        for path in (path for pattern in _OUTPUTS for path in folder.glob(pattern)):
            raise InputError(f"{path} exists and isn't from a study. Give --out another folder.")


def write_manifest(folder: Path, about: dict[str, Any]) -> None:
    """Claim the folder for this study, unless it holds a different one."""
    about = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": _core.__version__,
        **about,
    }
    stored = read_manifest(folder)
    if stored and (difference := _difference(stored, about)):
        raise InputError(
            f"{folder} holds a study {difference}. Nothing was changed. Repeat its command to "
            "carry it on, or give --out another folder."
        )
    if stored != about:
        partial = folder / f".{MANIFEST}.partial"
        partial.write_text(json.dumps(about, indent=2) + "\n", encoding="utf-8")
        partial.replace(folder / MANIFEST)


def _difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """What keeps two studies apart. Titles may change and figures may be added."""
    if stored["version"] != wanted["version"]:
        return f"run by mcs-hybrid {stored['version']}, not {wanted['version']}"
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
