"""The manifest, `study.json`: describes a folder's study, and decides if it can be resumed."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mcs_hybrid import _core
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.options import is_extension
from mcs_hybrid.outputs import FolderFormat

FORMAT = FolderFormat("study", 2, "study.json")
_OUTPUTS = (
    "runs.sqlite",
    "results.csv",
    "failures.csv",
    "report.html",
    "tables.md",
    "figure-*",
    "base-*",
)
"""Patterns that match the other files that a study writes."""
_POLICIES_BEFORE_PACED = "optimum,lookahead,gas,greedy,gas-static,adapt-b,adapt-t,adapt-s,random"


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The folder's manifest, or None if it has none."""
    manifest = FORMAT.read_marker(folder)
    if manifest is None and (marker := folder / FORMAT.marker).exists():
        raise InputError(f"{marker} is damaged or isn't from a study. Give --out another folder.")
    return manifest


def check_folder(folder: Path) -> None:
    """Raise `InputError` if a study would overwrite files that aren't from an earlier study."""
    if read_manifest(folder) is None:
        for path in (path for pattern in _OUTPUTS for path in folder.glob(pattern)):
            raise FORMAT.overwrite_error(path)


def stored_defaults(folder: Path) -> dict[str, Any]:
    """The defaults that the folder's study was begun with, where today's are different."""
    manifest = read_manifest(folder)
    policies = ",".join(manifest["settings"][manifest["base"]]["policies"]) if manifest else None
    return {"policies": policies} if policies == _POLICIES_BEFORE_PACED else {}


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    """Write the manifest, or raise `InputError` if the folder holds a different study."""
    stored = read_manifest(folder)
    if stored and (difference := _difference(stored, manifest)):
        raise InputError(
            f"{folder} holds a study {difference}. Nothing was changed. Repeat its command to "
            "resume it, or give --out another folder."
        )
    # A release that reads only version 1 can still open a study that uses nothing new.
    is_new = any(is_extension(name) for each in manifest["settings"].values() for name in each)
    replace(FORMAT, version=FORMAT.version if is_new else 1).write_marker(folder, manifest)


def _difference(stored: dict[str, Any], new: dict[str, Any]) -> str | None:
    """Why `new` can't resume `stored`, or None. `new` may change titles and add figures."""
    if stored["version"] != _core.__version__:
        return f"run by mcs-hybrid {stored['version']}, not {_core.__version__}"
    data = stored["data"]
    if data["sha256"] != new["data"]["sha256"]:
        return f"of other traces: {data['label']}, {data['fixes']:,} fixes in {data['zone']}"
    before, after = (each["settings"][each["base"]] for each in (stored, new))
    before, after = dict.fromkeys(after) | before, dict.fromkeys(before) | after
    if changed := [name for name in before if before[name] != after[name]]:
        return "with " + "; ".join(f"{name} {before[name]}, not {after[name]}" for name in changed)
    for name, digest in stored.get("files", {}).items():
        if new.get("files", {}).get(name, digest) != digest:
            return f"with other contents of {name}"
    for name, figure in stored["figures"].items():
        if name not in new["figures"]:
            return f"with figure {name} too (figures can be added, but not dropped)"
        if figure["points"] != new["figures"][name]["points"]:
            return f"whose figure {name} has other values or settings"
    return None
