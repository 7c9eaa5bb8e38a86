"""Ctrl-C ends any command promptly.

Python hears a signal only between bytecodes, so a long call into a library would outlast it. A
thread therefore hears it too, and ends the process if the command hasn't wound down in time.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from mcs_hybrid import drafts

_INTERRUPTED = 130
_GRACE_SECONDS = 1.5
_SHOW_CURSOR = b"\x1b[?25h\n"


@contextmanager
def stopping_promptly() -> Iterator[None]:
    """End the process on Ctrl-C, with no traceback and no draft left. For the main thread."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # A job in the background ignores it.
        return
    heard: list[int] = []

    def interrupt(number: int, _: object) -> None:
        heard.append(number)
        if len(heard) == 1:  # A second would break into the tidying that the first began.
            raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGINT, interrupt)
        with _watched():
            yield
    except BaseException:
        # Libraries turn an interrupt into errors of their own.
        if not heard:
            raise
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        _end()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def _watched() -> Iterator[None]:
    # Windows takes only a socket here.
    ear, mouth = socket.socketpair()
    mouth.setblocking(False)
    threading.Thread(target=_watch, args=(ear,), daemon=True).start()
    before = signal.set_wakeup_fd(mouth.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        mouth.close()


def _watch(ear: socket.socket) -> None:
    with ear, suppress(OSError):
        while numbers := ear.recv(64):
            if signal.SIGINT in numbers:
                time.sleep(_GRACE_SECONDS)
                with suppress(OSError):
                    if os.name == "posix" and os.isatty(2):
                        os.write(2, _SHOW_CURSOR)  # A progress bar hides it.
                _end()


def _end() -> NoReturn:
    """An orderly exit would wait for threads that are still at work."""
    drafts.abandon()
    os._exit(_INTERRUPTED)
