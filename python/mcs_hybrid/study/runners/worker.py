"""A local worker process.

In: the fleets, then batches. Out: None once it is ready, then each `Run`, or an `UnfitWorker`.
"""

from collections.abc import Callable
from typing import Any

from mcs_hybrid.campaign.hindsight.child_process import serve
from mcs_hybrid.study.runners import work


def _answer(receive: Callable[[], Any], reply: Callable[[Any], None]) -> None:
    work.use_one_thread()
    fleets = receive()
    reply(None)
    while True:
        batch = receive()
        try:
            day = work.stage(fleets[work.fleet_key(batch.settings)], batch)
        except work.UnfitWorker as error:
            reply(error)
        else:
            for run in work.run_batch(day, batch):
                reply(run)


if __name__ == "__main__":
    serve(_answer)
