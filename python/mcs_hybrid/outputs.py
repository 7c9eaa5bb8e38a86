"""Writes result files and folders atomically, and records which command wrote a folder.

Output is first written to a draft (a temporary file or folder), and moved into place when it is
complete. Every command imports this module at start-up, so it must import nothing slow.
"""

import json
import os
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from mcs_hybrid.errors import InputError

_move_lock = threading.RLock()
"""Held while a draft folder's files are moved into place. `delete_all_drafts` waits for it."""

_cleanups: list[Callable[[], None]] = []
"""For each draft that is being written, the function that deletes it."""


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Yield a stream whose contents replace the file at `path`, unless the block raises."""
    draft = path.with_name(f".{os.getpid()}-{path.name[:50]}.partial")
    try:
        with _temporary(draft):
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
    """Yield a draft folder, whose files are all moved into `folder` unless the block raises.

    `stale` names files of an earlier run. They are deleted from `folder` if the draft lacks them.
    """
    draft = folder / f".{os.urandom(6).hex()}.partial"

    def move_files() -> None:
        for name in to_remove:
            (folder / name).unlink(missing_ok=True)
        # The JSON marker is moved first, so that the folder is recognised even after a power cut.
        for file in sorted(draft.iterdir(), key=lambda file: file.suffix != ".json"):
            file.replace(folder / file.name)

    try:
        with _temporary(draft):
            draft.mkdir(parents=True)
            yield draft
            to_remove = [name for name in stale if not (draft / name).exists()]
            with _move_lock:
                _run_uninterrupted(move_files)
        sync_folder(folder)
    except OSError as error:
        if error.filename is None or not Path(error.filename).is_relative_to(draft):
            raise
        path = folder / Path(error.filename).relative_to(draft)
        raise OSError(error.errno, error.strerror, str(path)) from None


def delete_all_drafts() -> None:
    """Delete every draft, from any thread. The process must exit afterwards.

    The lock is never released, so no draft folder can be moved into place after this call.
    """
    _move_lock.acquire()
    # Each draft is deleted twice, because the writing thread may add a file during the first pass.
    for cleanup in 2 * _cleanups[::-1]:
        cleanup()


@contextmanager
def _temporary(draft: Path) -> Iterator[None]:
    """Delete a draft when the block ends, with any empty parent folders that the block created."""
    new_parents = [path for path in draft.parents if not path.exists()]

    def cleanup() -> None:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            draft.unlink()
        with suppress(OSError):
            for path in new_parents:
                path.rmdir()  # This fails, as intended, if the folder holds results.

    _cleanups.append(cleanup)
    try:
        yield
    finally:
        _run_uninterrupted(cleanup)
        _cleanups.remove(cleanup)


def _run_uninterrupted(action: Callable[[], None]) -> None:
    """Run `action`, which must be safe to repeat. Ctrl-C restarts it, and is raised at the end."""
    try:
        action()
    except KeyboardInterrupt:
        _run_uninterrupted(action)
        raise


def sync_folder(folder: Path) -> None:
    """Flush a folder's entries to disk, where possible, so that a rename survives a power cut."""
    # Windows can't open a folder, and some network file systems can't sync one.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def check_output_path(out: Path, example: str, flag: str = "--out") -> None:
    """Raise `InputError` unless `out` can be a file in an existing folder."""
    if not out.parent.is_dir() or (out.exists() and not out.is_file()):
        raise InputError(f"{flag} {out} must be a file in an existing folder, such as {example}.")


def check_suffix(out: Path, suffix: str) -> None:
    """Raise `InputError` if `out` has the extension of a table format other than `suffix`."""
    if out.suffix.lower() in {".csv", ".json", ".parquet", ".xls", ".xlsx"} - {suffix}:
        raise InputError(f"--out {out} won't be a {out.suffix} file. End its name with {suffix}.")


@dataclass(frozen=True)
class FolderFormat:
    """A kind of result folder. `marker` names the JSON file that stores its kind and version."""

    kind: str
    version: int
    marker: str

    def read_marker(self, folder: Path) -> dict[str, Any] | None:
        """Read the marker file, or return None if there is none of this kind.

        Raises `InputError` if the folder was written in a newer version of the format.
        """
        if file := next((path for path in (folder, *folder.parents) if path.is_file()), None):
            raise InputError(f"{file} is a file. Give --out a folder.")
        path = folder / self.marker
        try:
            contents: dict[str, Any] = json.loads(path.read_bytes())
            if contents["format"] != f"mcs-hybrid {self.kind}":
                return None
            is_newer = contents["format_version"] > self.version
        except (OSError, ValueError, KeyError, TypeError):
            return None
        if is_newer:
            raise InputError(
                f"{path} has format version {contents['format_version']}, and this mcs-hybrid "
                f"reads up to {self.version}. Upgrade it, or give --out another folder."
            )
        return contents

    def check_overwrite(self, folder: Path, names: Iterable[str]) -> None:
        """Raise `InputError` if one of the files `names` exists and the marker doesn't list it."""
        written = (self.read_marker(folder) or {}).get("files", ())
        for name in names:
            if (folder / name).exists() and name not in written:
                raise self.overwrite_error(folder / name)

    def write_marker(self, folder: Path, contents: dict[str, Any]) -> None:
        """Write the marker file with `contents`, creating the folder if needed."""
        from mcs_hybrid import _core

        header = {
            "format": f"mcs-hybrid {self.kind}",
            "format_version": self.version,
            "version": _core.__version__,
        }
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_file(folder / self.marker) as stream:
            stream.write(f"{json.dumps(header | contents, indent=2)}\n".encode())

    def overwrite_error(self, path: Path) -> InputError:
        """Build the error for an existing file that must not be overwritten."""
        return InputError(
            f"{path} exists and isn't from an earlier {self.kind}. Give --out another folder."
        )
