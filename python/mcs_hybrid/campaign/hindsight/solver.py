"""Runs SciPy's `milp` so that Ctrl-C can interrupt it.

The solver, HiGHS, ignores signals until it has finished, so it runs in a child process that can be
killed. That process takes about a second to start, so it is reused, and a small problem is first
tried in this process with a short time limit. HiGHS can also run far past its time limit on a large
problem, and the child is then killed.
"""

import atexit
import os
import pickle
import queue
import signal
import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from scipy import optimize

from mcs_hybrid.campaign.hindsight.child_process import PROCESS_ENDED, ChildProcess, serve, wait_for

_QUICK_SECONDS = 1.0
"""The time limit for a first try in this process."""
_SMALL_BYTES = 500_000
"""The largest pickled problem that is tried here. A large one can overrun its time limit."""
_GRACE_SECONDS = 10.0
"""How long after its time limit the child may answer. This includes the time to start it."""
_OUT_OF_TIME = 1
"""The `status` of a result that reached its time limit."""

_children: dict[int, tuple[ChildProcess, "queue.SimpleQueue[Any]"]] = {}
"""The child and its replies, by the parent's process id, so that a fork starts its own child."""


def milp(objective: Any, **keywords: Any) -> Any:
    """Call `scipy.optimize.milp` with these arguments, and return its result."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or not callable(signal.getsignal(signal.SIGINT)):
        return optimize.milp(objective, **keywords)  # Ctrl-C raises nothing here anyway.
    request = pickle.dumps((objective, keywords))
    options = keywords.get("options") or {}
    limit = options.get("time_limit", float("inf"))
    if os.getpid() not in _children and len(request) <= _SMALL_BYTES:
        keywords["options"] = {**options, "time_limit": min(limit, _QUICK_SECONDS)}
        result = optimize.milp(objective, **keywords)
        if result.status != _OUT_OF_TIME or limit <= _QUICK_SECONDS:
            return result
    return _solve_in_child(request, limit + _GRACE_SECONDS)


def _solve_in_child(request: bytes, seconds: float) -> Any:
    child, replies = _children.get(os.getpid(), (None, queue.SimpleQueue()))
    try:
        if child is None or not child.is_alive():
            _stop_child()
            replies = queue.SimpleQueue()
            child = ChildProcess(__name__, replies.put)
            _children[os.getpid()] = child, replies
        child.send(request)
        reply = wait_for(replies, seconds)
    except queue.Empty:
        _stop_child()
        return SimpleNamespace(status=_OUT_OF_TIME, x=None, mip_dual_bound=None)
    except BaseException:
        _stop_child()
        raise
    if reply is PROCESS_ENDED:
        raise OSError(
            f"The solver's process ended with status {_stop_child()}, perhaps out of memory"
        )
    if isinstance(reply, Exception):
        raise reply
    return reply


@atexit.register
def _stop_child() -> int | None:
    child, _ = _children.pop(os.getpid(), (None, None))
    return child.stop() if child else None


def _solve_requests(receive: Callable[[], Any], reply: Callable[[Any], None]) -> None:
    while True:
        objective, keywords = receive()
        try:
            reply(optimize.milp(objective, **keywords))
        except Exception as error:
            reply(error)


if __name__ == "__main__":
    serve(_solve_requests)
