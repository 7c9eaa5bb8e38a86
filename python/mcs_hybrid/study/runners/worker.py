"""A local worker process. Pickles come in on standard input and go out on standard output.

In: the fleets, then batches. Out: None once it is ready, then each `Run`, or an `UnfitWorker`.
"""

import os
import pickle
import queue
import threading
from typing import Any, BinaryIO

from mcs_hybrid.study.runners import work


def main() -> None:
    """Serve until the coordinator closes the pipe or dies."""
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a user's policy prints or reads must stay out of the pipes.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders, inbox), daemon=True).start()

    def reply(message: Any) -> None:
        try:
            pickle.dump(message, replies)
            replies.flush()
        except OSError:
            os._exit(0)

    work.use_one_thread()
    fleets = pickle.loads(inbox.get())
    reply(None)
    while True:
        batch = pickle.loads(inbox.get())
        try:
            day = work.stage(fleets[work.fleet_key(batch.settings)], batch)
        except work.UnfitWorker as error:
            reply(error)
        else:
            for run in work.run_batch(day, batch):
                reply(run)


def _listen(orders: BinaryIO, inbox: queue.SimpleQueue[bytes]) -> None:
    # In a thread, so that a worker in the middle of a long run doesn't outlive its coordinator.
    try:
        while True:
            inbox.put(pickle.load(orders))
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
