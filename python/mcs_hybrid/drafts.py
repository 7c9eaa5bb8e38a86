"""The files and folders that are being written, which a sudden end must not leave behind."""

import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

publishing = threading.RLock()
"""Held while a draft's files move into place, which `abandon` must not cut short."""

_tidyings: list[Callable[[], None]] = []


@contextmanager
def drafting(draft: Path) -> Iterator[Path]:
    """Remove a file or folder however the block ends, with any empty parents made meanwhile."""
    parents = [path for path in draft.parents if not path.exists()]

    def tidy() -> None:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            draft.unlink()
        with suppress(OSError):
            for path in parents:
                path.rmdir()  # Fails, as it should, once there are results in it.

    _tidyings.append(tidy)
    try:
        yield draft
    finally:
        finish(tidy)
        _tidyings.remove(tidy)


def abandon() -> None:
    """Remove every draft, from any thread, and let no other publish. The process must then end."""
    publishing.acquire()
    # Twice, since the thread that is writing may add a file meanwhile.
    for tidy in 2 * _tidyings[::-1]:
        tidy()


def finish(job: Callable[[], None]) -> None:
    """See a job that may be repeated to its end, and only then give way to Ctrl-C."""
    try:
        job()
    except KeyboardInterrupt:
        finish(job)
        raise
