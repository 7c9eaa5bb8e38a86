"""Makes Ctrl-C end any command promptly.

Python runs a signal handler only between bytecodes, so a long call into a library would delay it.
A watchdog thread therefore also receives the signal, and ends the process if it doesn't exit soon.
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

from mcs_hybrid import outputs

_INTERRUPTED = 130  # The conventional exit status after Ctrl-C.
_GRACE_SECONDS = 1.5  # How long a command gets to clean up before the watchdog ends it.
_SHOW_CURSOR = b"\x1b[?25h\n"


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """Exit on Ctrl-C, leaving no traceback or half-written file. Call it in the main thread."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # SIGINT is ignored, as in a shell's background job, or has another handler.
        return
    received: list[int] = []

    def handler(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:  # A second Ctrl-C would interrupt the clean-up.
            raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGINT, handler)
        with _watchdog():
            yield
    except BaseException:
        # Catch everything, because libraries turn KeyboardInterrupt into errors of their own.
        if not received:
            raise
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        _exit_now()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def _watchdog() -> Iterator[None]:
    # On Windows, set_wakeup_fd accepts only a socket.
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    threading.Thread(target=_exit_after_signal, args=(reader,), daemon=True).start()
    previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        writer.close()


def _exit_after_signal(reader: socket.socket) -> None:
    with reader, suppress(OSError):
        while numbers := reader.recv(64):
            if signal.SIGINT in numbers:
                time.sleep(_GRACE_SECONDS)
                with suppress(OSError):
                    if os.name == "posix" and os.isatty(2):
                        os.write(2, _SHOW_CURSOR)  # A progress bar hides the cursor.
                _exit_now()


def _exit_now() -> NoReturn:
    """Delete half-written outputs and exit. A normal exit would wait for running threads."""
    outputs.delete_all_drafts()
    os._exit(_INTERRUPTED)
