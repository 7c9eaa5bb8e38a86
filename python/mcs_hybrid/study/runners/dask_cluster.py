"""Runs batches on a Dask cluster. One Dask task prepares a batch, and one more runs each trial."""

import logging
import pickle
import queue
import time
import warnings
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from mcs_hybrid.errors import InputError, import_extra
from mcs_hybrid.experiment.days_and_vehicles import DayData
from mcs_hybrid.experiment.gridded_traces import GriddedTraces
from mcs_hybrid.study.runners.batch import (
    Batch,
    RunResult,
    format_error,
    grid_key,
    prepare_batch,
    run_batch,
    use_one_thread,
)
from mcs_hybrid.study.runners.code_version import CodeMismatch, check_code_version

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
"""How long to wait for the scheduler to accept the connection."""
_POLL_SECONDS = 2
"""How often the scheduler's state and its number of threads are checked."""
_TASKS_PER_THREAD = 6
"""Enough pending tasks to keep a thread busy. The limit keeps memory from growing with a study."""
_DASK_LOGGERS = (
    *(f"distributed.{part}" for part in ("client", "batched", "comm", "core", "utils")),
    "tornado.application",
    "asyncio",
)
"""The loggers that print tracebacks when the scheduler is lost. `_SCHEDULER_LOST` replaces them."""
_SCHEDULER_LOST = (
    "Lost the Dask scheduler. The finished runs are kept: the same command resumes the study, with "
    "any --scheduler or none."
)


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a Dask client that is connected to the scheduler at `address`."""
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"Can't reach a Dask scheduler at {address!r}: {error}. Give --scheduler the address "
            "that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None

    def should_log(record: logging.LogRecord) -> bool:
        error = record.exc_info and record.exc_info[1]
        return client.status == "running" and not isinstance(error, OSError)

    with ExitStack() as stack:
        for logger in map(logging.getLogger, _DASK_LOGGERS):
            logger.addFilter(should_log)
            stack.callback(logger.removeFilter, should_log)
        yield stack.enter_context(client)


def run_on_cluster(
    gridded: dict[str, GriddedTraces], batches: Iterator[Batch], client: Any
) -> Generator[RunResult]:
    """Yield the results of each trial as it ends. Dask reruns the tasks of a lost worker."""
    cluster = _Cluster(client, gridded)
    trials = cluster.prepare_trials(batches)
    while True:
        while cluster.has_room() and (trial := next(trials, None)):
            cluster.submit_trial(*trial)
        if not cluster.pending:
            return
        yield from cluster.collect()


class _Cluster:
    """Submits tasks to a Dask client, and collects their results.

    `pending` maps each uncollected trial's future to the future of its `DayData` and to its runs.
    """

    def __init__(self, client: Any, gridded: dict[str, GriddedTraces]) -> None:
        self._client = client
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted_at = 1, -float("inf")
        self.pending: dict[Any, tuple[Any, Batch]] = {}
        # The traces are sent as tasks and not with `scatter`. The scheduler keeps a task, so the
        # data survives the loss of every worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._gridded = {
                key: client.submit(_unpack, zlib.compress(pickle.dumps(each), 1), pure=False)
                for key, each in gridded.items()
            }

    def has_room(self) -> bool:
        """Whether fewer tasks are pending than the cluster's threads need."""
        if self._client.status != "running":
            raise InputError(_SCHEDULER_LOST)
        if time.monotonic() - self._counted_at > _POLL_SECONDS:
            try:
                threads = sum(self._client.nthreads().values())
            except (OSError, RuntimeError, AttributeError):
                raise InputError(_SCHEDULER_LOST) from None
            if self._threads and not threads:
                log.warning("The scheduler has no workers. Waiting for one to join.")
            self._threads, self._counted_at = threads, time.monotonic()
        return len(self.pending) < _TASKS_PER_THREAD * max(self._threads, 1)

    def prepare_trials(self, batches: Iterator[Batch]) -> Iterator[tuple[Any, Batch]]:
        """Yield the arguments of `submit_trial`. A batch is prepared only when it is reached."""
        for batch in batches:
            gridded = self._gridded[grid_key(batch.options)]
            day = self._submit(prepare_batch, gridded, batch)
            yield from ((day, trial_batch) for trial_batch in batch.split_by_trial())

    def submit_trial(self, day: Any, batch: Batch) -> None:
        future = self._submit(_run_trial, day, batch)
        self.pending[future] = day, batch
        future.add_done_callback(self._done.put)

    def collect(self) -> list[RunResult]:
        """The results of the next trial that ends. Empty after a timeout, or if it is retried."""
        try:
            future = self._done.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return []
        day, batch = self.pending.pop(future)
        try:
            return list(future.result())
        except CodeMismatch:
            raise
        except ImportError as error:
            raise InputError(
                f"The cluster can't load the study's code: {error}. Install it for the scheduler "
                "and for every worker."
            ) from None
        except Exception as error:
            if future.cancelled() or self._client.status != "running":
                raise InputError(_SCHEDULER_LOST) from None
            if len(batch.runs) == 1:
                return [batch.first_run_failed(format_error(error))]
            # One of these runs kills its worker. As separate tasks, the others can still finish.
            for run in batch.runs:
                self.submit_trial(day, replace(batch, runs=(run,)))
            return []

    def _submit(self, function: Any, data: Any, batch: Batch) -> Any:
        try:
            return self._client.submit(function, data, batch, pure=False)
        except Exception:
            if self._client.status == "running":
                raise
            raise InputError(_SCHEDULER_LOST) from None


def _unpack(packed: bytes) -> Any:
    return pickle.loads(zlib.decompress(packed))


def _run_trial(day: DayData, batch: Batch) -> list[RunResult]:
    check_code_version(batch.options, batch.code_version)
    use_one_thread()
    return list(run_batch(day, batch))
