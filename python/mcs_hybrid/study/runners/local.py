"""Runs batches in worker processes on this machine. Each worker runs this module as its program.

A worker is sent the gridded traces, and replies None when it is ready. It is then sent one batch
at a time, and replies with each run's `RunResult`, or with a `CodeMismatch`.

The standard library's pools aren't used: they return nothing until a whole batch ends, one process
that dies breaks all the others, and their processes keep running if the coordinator is killed.
"""

import itertools
import os
import queue
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from mcs_hybrid.campaign.hindsight.child_process import PROCESS_ENDED, ChildProcess, serve, wait_for
from mcs_hybrid.experiment.gridded_traces import GriddedTraces
from mcs_hybrid.study.runners.batch import (
    Batch,
    RunResult,
    grid_key,
    prepare_batch,
    run_batch,
    use_one_thread,
)
from mcs_hybrid.study.runners.code_version import CodeMismatch

_THREAD_VARIABLES = (
    "RAYON_NUM_THREADS",
    "POLARS_MAX_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
"""The environment variables that are set to 1, so that a worker uses one core."""


def usable_cores() -> int:
    """How many cores this process may use. Under SLURM or taskset, that isn't all of them."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def run_locally(
    gridded: dict[str, GriddedTraces], batches: Iterator[Batch], jobs: int
) -> Generator[RunResult]:
    """Yield each run's result as it ends. A run whose process dies is tried once more."""
    replies: queue.SimpleQueue[tuple[_Worker, Any]] = queue.SimpleQueue()
    busy: list[_Worker] = []
    try:
        busy.extend(_Worker(replies.put, batch) for batch in itertools.islice(batches, jobs))
        for worker in busy:
            worker.send(gridded)
        while busy:
            worker, reply = wait_for(replies)
            if worker not in busy:
                continue
            if isinstance(reply, Exception):
                raise reply
            if reply is None:
                worker.is_ready = True
                worker.send(worker.batch)
            elif result := (worker.restart(gridded) if reply is PROCESS_ENDED else reply):
                if not worker.advance(batches):
                    busy.remove(worker)
                    worker.process.stop()
                yield result
    finally:
        for worker in busy:
            worker.process.stop()


class _Worker:
    """The coordinator's handle on a worker process. `batch` holds its unfinished runs."""

    def __init__(self, on_reply: Callable[[tuple["_Worker", Any]], None], batch: Batch) -> None:
        self.batch = batch
        self._is_retrying = False
        self._on_reply = lambda reply: on_reply((self, reply))
        self._start()

    def _start(self) -> None:
        self.is_ready = False
        self.process = ChildProcess(__name__, self._on_reply, dict.fromkeys(_THREAD_VARIABLES, "1"))

    def send(self, message: Any) -> None:
        # Unlike pickle, cloudpickle can send a class that was defined in a notebook.
        self.process.send(cloudpickle.dumps(message))

    def restart(self, gridded: dict[str, GriddedTraces]) -> RunResult | None:
        """Replace a dead process. If the same run has killed it twice, return the run's failure."""
        status = self.process.stop()
        if self._is_retrying and not self.is_ready:
            raise OSError(f"A worker process ended with status {status} before it could start")
        self._start()
        self.send(gridded)
        if not self._is_retrying:
            self._is_retrying = True
            return None
        error = f"Its process died twice, the second time with status {status}."
        return self.batch.first_run_failed(error)

    def advance(self, batches: Iterator[Batch]) -> bool:
        """Mark one run as done, and take a new batch after the last. False if no work is left."""
        self._is_retrying = False
        self.batch = replace(self.batch, runs=self.batch.runs[1:])
        if not self.batch.runs and (batch := next(batches, None)):
            self.batch = batch
            if self.is_ready:
                self.send(batch)
        return bool(self.batch.runs)


def _worker_main(receive: Callable[[], Any], reply: Callable[[Any], None]) -> None:
    use_one_thread()
    gridded = receive()
    reply(None)
    while True:
        batch = receive()
        try:
            day = prepare_batch(gridded[grid_key(batch.options)], batch)
        except CodeMismatch as error:
            reply(error)
        else:
            for result in run_batch(day, batch):
                reply(result)


if __name__ == "__main__":
    serve(_worker_main)
