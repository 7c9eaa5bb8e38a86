"""Notices and progress, on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up on each call, since a progress bar redirects the stream while it shows.
        print(record.getMessage(), file=sys.stderr)


def show_notices() -> None:
    """Print what the library logs."""
    logger = logging.getLogger("mcs_hybrid")
    logger.handlers = [_Notices()]
    logger.setLevel(logging.INFO)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar with the time remaining, driven by calling what this yields with (done, total)."""
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done, total: None
        return
    from rich.progress import Progress

    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
