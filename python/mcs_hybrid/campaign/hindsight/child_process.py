"""Runs a Python module in a child process that ends when its parent does.

The two exchange pickled messages through the child's standard input and standard output.
"""

import contextlib
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")

PROCESS_ENDED = object()
"""The last message that is received from a process, when that process has ended."""


class ChildProcess:
    """A process that runs `module`, which must call `serve`. `on_reply` is called in a thread."""

    def __init__(
        self, module: str, on_reply: Callable[[Any], None], env: Mapping[str, str] | None = None
    ) -> None:
        path = os.pathsep.join(entry or os.curdir for entry in map(str, sys.path))
        # In its own process group the child doesn't get Ctrl-C. The parent does, and stops it.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **(env or {}), "PYTHONPATH": path},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._unsent: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        _start_thread(self._write_messages, self._process.stdin)
        _start_thread(_read_messages, self._process.stdout, on_reply)

    def send(self, pickled: bytes) -> None:
        """Send a pickled message, without waiting for the process to read it."""
        self._unsent.put(pickled)

    def is_alive(self) -> bool:
        """Whether the process is still running."""
        return self._process.poll() is None

    def stop(self) -> int:
        """Kill the process, and return its exit status."""
        self._unsent.put(None)
        self._process.kill()
        return self._process.wait()

    def _write_messages(self, pipe: Any) -> None:
        with contextlib.suppress(OSError), pipe:  # The reading thread reports the child's exit.
            for pickled in iter(self._unsent.get, None):
                pickle.dump(pickled, pipe)
                pipe.flush()


def wait_for(events: "queue.SimpleQueue[T]", seconds: float = math.inf) -> T:
    """Wait for the next item of a queue, in a way that Ctrl-C can interrupt.

    Raises `queue.Empty` if no item comes within `seconds`.
    """
    deadline = time.monotonic() + seconds
    # A wait with no timeout ignores Ctrl-C on Windows, and under polars' signal handler.
    while time.monotonic() < deadline:
        with contextlib.suppress(queue.Empty):
            return events.get(timeout=0.2)
    return events.get_nowait()


def serve(main: Callable[[Callable[[], Any], Callable[[Any], None]], None]) -> NoReturn:
    """In the child, run `main(receive, reply)` until the parent closes the pipe or dies."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Redirect the standard streams, so that other code neither writes to nor reads from the pipes.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def on_request(request: Any) -> None:
        if request is PROCESS_ENDED:
            os._exit(0)
        inbox.put(request)

    def reply(message: Any) -> None:
        try:
            pickle.dump(message, replies)
            replies.flush()
        except OSError:
            os._exit(0)

    # A thread does the reading, so that the parent's exit is noticed even during a long job.
    _start_thread(_read_messages, requests, on_request)
    try:
        main(lambda: pickle.loads(inbox.get()), reply)
    except BaseException:
        traceback.print_exc()
    os._exit(1)  # A normal exit would wait for the reading thread to release the pipe.


def _start_thread(function: Callable[..., None], *args: Any) -> None:
    threading.Thread(target=function, args=args, daemon=True).start()


def _read_messages(pipe: Any, on_message: Callable[[Any], None]) -> None:
    with pipe, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            on_message(pickle.load(pipe))
    on_message(PROCESS_ENDED)
