"""Writes result files whole or not at all, and marks folders with what wrote them."""

import json
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from mcs_hybrid import _core
from mcs_hybrid.drafts import drafting, finish, publishing
from mcs_hybrid.errors import InputError


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A stream whose bytes become the file at `path`, unless the block raises."""
    draft = path.with_name(f".{os.getpid()}-{path.name[:50]}.partial")
    try:
        with drafting(draft):
            with draft.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def atomic_folder(folder: Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """A draft folder, whose files all move into `folder` unless the block raises.

    Files of `folder` with a `stale` name are removed then, if the draft has none to replace them.
    """
    draft = folder / f".{uuid.uuid4().hex[:12]}.partial"

    def move_in() -> None:
        for name in unwanted:
            (folder / name).unlink(missing_ok=True)
        # The marker goes first, so that even after a power cut the folder is known as ours.
        for file in sorted(draft.iterdir(), key=lambda file: file.suffix != ".json"):
            file.replace(folder / file.name)

    try:
        with drafting(draft):
            draft.mkdir(parents=True)
            yield draft
            unwanted = [name for name in stale if not (draft / name).exists()]
            with publishing:
                finish(move_in)
        sync_folder(folder)
    except OSError as error:
        if error.filename is None or not Path(error.filename).is_relative_to(draft):
            raise
        path = folder / Path(error.filename).relative_to(draft)
        raise OSError(error.errno, error.strerror, str(path)) from None


def sync_folder(folder: Path) -> None:
    """Make a file's new name in `folder` outlast a power cut, where the system can."""
    # Windows opens no folders, and some network file systems sync none.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def check_output_path(out: Path, example: str, flag: str = "--out") -> None:
    """Refuse a path where no file can be written."""
    if not out.parent.is_dir() or (out.exists() and not out.is_file()):
        raise InputError(f"{flag} {out} must be a file in an existing folder, such as {example}.")


def check_suffix(out: Path, suffix: str) -> None:
    """Refuse a name that promises another kind of table than the `suffix` that will be written."""
    if out.suffix.lower() in {".csv", ".json", ".parquet", ".xls", ".xlsx"} - {suffix}:
        raise InputError(f"--out {out} won't be a {out.suffix} file. End its name with {suffix}.")


@dataclass(frozen=True)
class FolderFormat:
    """A kind of result folder. Its `marker` is a JSON file that says which kind and version."""

    kind: str
    version: int
    marker: str

    def read(self, folder: Path) -> dict[str, Any] | None:
        """The folder's marker, if it is of this kind. A newer version is refused."""
        if file := next((path for path in (folder, *folder.parents) if path.is_file()), None):
            raise InputError(f"{file} is a file. Give --out a folder.")
        path = folder / self.marker
        try:
            about: dict[str, Any] = json.loads(path.read_bytes())
            if about["format"] != f"mcs-hybrid {self.kind}":
                return None
            is_newer = about["format_version"] > self.version
        except (OSError, ValueError, KeyError, TypeError):
            return None
        if is_newer:
            raise InputError(
                f"{path} has format version {about['format_version']}, and this mcs-hybrid reads "
                f"up to {self.version}. Upgrade it, or give --out another folder."
            )
        return about

    def check(self, folder: Path, names: Iterable[str]) -> None:
        """Refuse a folder that has a file of these `names` which its marker doesn't list."""
        written = (self.read(folder) or {}).get("files", ())
        for name in names:
            if (folder / name).exists() and name not in written:
                raise self.refusal(folder / name)

    def write(self, folder: Path, about: dict[str, Any]) -> None:
        """Make the folder if need be, and mark it."""
        stamp = {
            "format": f"mcs-hybrid {self.kind}",
            "format_version": self.version,
            "version": _core.__version__,
        }
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_file(folder / self.marker) as stream:
            stream.write(f"{json.dumps(stamp | about, indent=2)}\n".encode())

    def refusal(self, path: Path) -> InputError:
        """The error for a file that is in the way."""
        return InputError(
            f"{path} exists and isn't from an earlier {self.kind}. Give --out another folder."
        )
