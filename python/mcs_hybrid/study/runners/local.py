"""Runs batches in processes on this machine.

The standard pools won't do: they return nothing until a whole batch ends, one dying process
breaks all the others, and their processes outlive a coordinator that is killed.
"""

import itertools
import os
import queue
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import cloudpickle  # type: ignore[import-untyped]

from mcs_hybrid.campaign.hindsight.child_process import DIED, Child, wait_for
from mcs_hybrid.experiment.gridding import Fleet
from mcs_hybrid.study.runners.work import ONE_THREAD, Batch, Run

_Events: TypeAlias = "queue.SimpleQueue[tuple[_Worker, Any]]"


def cores() -> int:
    """The cores that this process may use, which under SLURM or taskset isn't all of them."""
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


class _Worker:
    """A process, and the runs that it has yet to finish."""

    def __init__(self, events: _Events, batch: Batch) -> None:
        self.batch = batch
        self.retrying = False
        self._events = events
        self.start()

    def start(self) -> None:
        self.ready = False
        self.child = Child(
            "mcs_hybrid.study.runners.worker",
            lambda message: self._events.put((self, message)),
            ONE_THREAD,
        )

    def send(self, message: Any) -> None:
        self.child.send(
            cloudpickle.dumps(message)
        )  # Unlike pickle, it carries a notebook's classes.


def run_locally(fleets: dict[str, Fleet], batches: Iterator[Batch], jobs: int) -> Generator[Run]:
    """Each run as it ends. A run whose process dies is tried once more, and then fails."""
    events: _Events = queue.SimpleQueue()
    busy: list[_Worker] = []
    try:
        busy.extend(_Worker(events, batch) for batch in itertools.islice(batches, jobs))
        for worker in busy:
            worker.send(fleets)
        while busy:
            worker, message = wait_for(events)
            if worker not in busy:
                continue
            if isinstance(message, Exception):
                raise message
            if message is None:
                worker.ready = True
                worker.send(worker.batch)
            elif run := (_restart(worker, fleets) if message is DIED else message):
                if not _advance(worker, batches):
                    busy.remove(worker)
                    worker.child.stop()
                yield run
    finally:
        for worker in busy:
            worker.child.stop()


def _restart(worker: _Worker, fleets: dict[str, Fleet]) -> Run | None:
    """Replace a dead process. Returns the run that it died in, if that was its second try."""
    status = worker.child.stop()
    if worker.retrying and not worker.ready:
        raise OSError(f"A worker process ended with status {status} before it could start")
    worker.start()
    worker.send(fleets)
    if not worker.retrying:
        worker.retrying = True
        return None
    return worker.batch.failed(f"Its process died twice, the second time with status {status}.")[0]


def _advance(worker: _Worker, batches: Iterator[Batch]) -> bool:
    """Tick off one run, and hand over a new batch after the last. False if there is none."""
    worker.retrying = False
    worker.batch = replace(worker.batch, runs=worker.batch.runs[1:])
    if worker.batch.runs:
        return True
    if (batch := next(batches, None)) is None:
        return False
    worker.batch = batch
    if worker.ready:
        worker.send(batch)
    return True
