"""Prints log messages and progress bars to standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

log = logging.getLogger(__name__)


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, because a progress bar replaces it while shown.
        print(record.getMessage(), file=sys.stderr)


def show_notices() -> None:
    """Print the library's log messages, from level INFO up."""
    logger = logging.getLogger("mcs_hybrid")
    logger.handlers = [_StderrHandler()]
    logger.setLevel(logging.INFO)


def announce_file(file: Path) -> None:
    """Say that a file was written."""
    log.info("Wrote %s.", file)


def announce_report(folder: Path) -> None:
    """Say that a report's folder was written, and name the page to open."""
    log.info("Wrote %s, and the files beside it.", folder / "report.html")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Show a progress bar on a terminal. Yield a function of (done, total) that updates it."""
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done, total: None
        return
    from rich.progress import Progress

    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
