"""SciPy's `milp` and `linprog`, open to Ctrl-C.

HiGHS hears no signal until it has finished, so it runs in a process that can be ended. That process
takes about a second to start, so it is kept for later solves, and small ones are first tried here.
"""

import atexit
import os
import pickle
import queue
import signal
import threading
from collections.abc import Callable
from typing import Any

from scipy import optimize

from mcs_hybrid.campaign.hindsight.child_process import DIED, Child, serve, wait_for

_QUICK_SECONDS = 1.0
# HiGHS looks at its clock only between steps, which grow with the problem.
_SMALL_BYTES = 500_000
_OUT_OF_TIME = 1

# By process id: a fork must leave its parent's solver alone.
_kept: dict[int, tuple[Child, "queue.SimpleQueue[Any]"]] = {}


def milp(objective: Any, **keywords: Any) -> Any:
    """What `scipy.optimize.milp` returns."""
    return _solve("milp", objective, keywords)


def linprog(objective: Any, **keywords: Any) -> Any:
    """What `scipy.optimize.linprog` returns."""
    return _solve("linprog", objective, keywords)


def _solve(name: str, objective: Any, keywords: dict[str, Any]) -> Any:
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or not callable(signal.getsignal(signal.SIGINT)):
        return getattr(optimize, name)(objective, **keywords)  # No KeyboardInterrupt comes here.
    order = pickle.dumps((name, objective, keywords))
    if os.getpid() not in _kept and len(order) <= _SMALL_BYTES:
        options = keywords.get("options") or {}
        limit = options.get("time_limit", float("inf"))
        hurried = {**options, "time_limit": min(limit, _QUICK_SECONDS)}
        result = getattr(optimize, name)(objective, **keywords | {"options": hurried})
        if result.status != _OUT_OF_TIME or limit <= _QUICK_SECONDS:
            return result
    return _solve_apart(order)


def _solve_apart(order: bytes) -> Any:
    child, replies = _kept.get(os.getpid(), (None, queue.SimpleQueue()))
    try:
        if child is None or not child.is_alive():
            _stop()
            replies = queue.SimpleQueue()
            child = Child(__name__, replies.put)
            _kept[os.getpid()] = child, replies
        child.send(order)
        reply = wait_for(replies)
    except BaseException:
        _stop()
        raise
    if reply is DIED:
        raise OSError(f"The solver's process ended with status {_stop()}, perhaps out of memory")
    if isinstance(reply, Exception):
        raise reply
    return reply


@atexit.register
def _stop() -> int | None:
    kept = _kept.pop(os.getpid(), None)
    return kept[0].stop() if kept else None


def _answer(receive: Callable[[], Any], reply: Callable[[Any], None]) -> None:
    while True:
        name, objective, keywords = receive()
        try:
            reply(getattr(optimize, name)(objective, **keywords))
        except Exception as error:
            reply(error)


if __name__ == "__main__":
    serve(_answer)
