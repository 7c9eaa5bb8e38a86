"""A Python process that answers messages, and that never outlives its parent.

Messages are pickles: they go in on its standard input and come out on its standard output.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")

DIED = object()
"""What is heard when the process has ended."""


class Child:
    """Runs `module`, which must call `serve`. A thread hands each reply to `hear`."""

    def __init__(
        self, module: str, hear: Callable[[Any], None], env: Mapping[str, str] | None = None
    ) -> None:
        path = os.pathsep.join(entry or os.curdir for entry in map(str, sys.path))
        # A group of its own keeps Ctrl-C for the parent, which then ends the child.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **(env or {}), "PYTHONPATH": path},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._unsent: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        threading.Thread(target=self._speak, args=(self._process.stdin,), daemon=True).start()
        threading.Thread(target=_relay, args=(self._process.stdout, hear), daemon=True).start()

    def send(self, pickled: bytes) -> None:
        """Hand over a message, without waiting for the process to read it."""
        self._unsent.put(pickled)

    def is_alive(self) -> bool:
        """Whether the process still runs."""
        return self._process.poll() is None

    def stop(self) -> int:
        """End the process, and return its status."""
        self._unsent.put(None)
        self._process.kill()
        return self._process.wait()

    def _speak(self, orders: Any) -> None:
        with contextlib.suppress(OSError), orders:  # The listener reports a death.
            for pickled in iter(self._unsent.get, None):
                pickle.dump(pickled, orders)
                orders.flush()


def wait_for(events: "queue.SimpleQueue[T]") -> T:
    """The next event."""
    # Ctrl-C can't break an endless wait on Windows, nor anywhere under polars' signal handler.
    while True:
        with contextlib.suppress(queue.Empty):
            return events.get(timeout=0.2)


def serve(answer: Callable[[Callable[[], Any], Callable[[Any], None]], None]) -> NoReturn:
    """In the child, run `answer(receive, reply)` until the parent closes the pipe or dies."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What other code prints or reads must stay out of the pipes.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def hear(order: Any) -> None:
        if order is DIED:
            os._exit(0)
        inbox.put(order)

    def reply(message: Any) -> None:
        try:
            pickle.dump(message, replies)
            replies.flush()
        except OSError:
            os._exit(0)

    # In a thread, so that the parent's death is noticed in the middle of a long job.
    threading.Thread(target=_relay, args=(orders, hear), daemon=True).start()
    try:
        answer(lambda: pickle.loads(inbox.get()), reply)
    except BaseException:
        traceback.print_exc()
    os._exit(1)  # An orderly exit would wait for the listener's hold on the pipe.


def _relay(stream: Any, hear: Callable[[Any], None]) -> None:
    with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            hear(pickle.load(stream))
    hear(DIED)
