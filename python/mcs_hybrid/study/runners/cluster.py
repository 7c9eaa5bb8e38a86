"""Runs batches on a Dask cluster: one task stages a day, and one more runs each campaign."""

import logging
import pickle
import queue
import time
import warnings
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from mcs_hybrid.errors import InputError, import_extra
from mcs_hybrid.experiment.days import Day
from mcs_hybrid.experiment.gridding import Fleet
from mcs_hybrid.study.runners import work
from mcs_hybrid.study.runners.work import Batch, Run

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_POLL_SECONDS = 2
# Enough to keep every thread fed, and no more, so that memory doesn't grow with the study.
_TASKS_A_THREAD = 6
_LOGGERS = (
    *(f"distributed.{part}" for part in ("client", "batched", "comm", "core", "utils")),
    "tornado.application",
    "asyncio",
)


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"Can't reach a Dask scheduler at {address!r}: {error}. Give --scheduler the address "
            "that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None
    with _hushed(client), client:
        yield client


@contextmanager
def _hushed(client: Any) -> Iterator[None]:
    """Keep Dask from logging the tracebacks of a lost scheduler, which `_lost` explains."""

    def is_news(record: logging.LogRecord) -> bool:
        error = record.exc_info and record.exc_info[1]
        return client.status == "running" and not isinstance(error, OSError)

    loggers = list(map(logging.getLogger, _LOGGERS))
    for logger in loggers:
        logger.addFilter(is_news)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_news)


def run_on_cluster(
    fleets: dict[str, Fleet], batches: Iterator[Batch], client: Any
) -> Generator[Run]:
    """The runs of each campaign as it ends. Dask redoes whatever a lost worker held."""
    cluster = _Cluster(client, fleets)
    campaigns = (
        (day, campaign)
        for batch in batches
        for day in [cluster.stage(batch)]
        for campaign in batch.campaigns()
    )
    while True:
        while cluster.has_room() and (task := next(campaigns, None)):
            cluster.submit(*task)
        if not cluster.pending:
            return
        yield from cluster.collect()


class _Cluster:
    def __init__(self, client: Any, fleets: dict[str, Fleet]) -> None:
        self._client = client
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted = 1, -float("inf")
        self.pending: dict[Any, tuple[Any, Batch]] = {}
        # As a task, not scattered: the scheduler keeps it, so it outlives any and all workers.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._fleets = {
                key: client.submit(_unpack, zlib.compress(pickle.dumps(fleet), 1), pure=False)
                for key, fleet in fleets.items()
            }

    def has_room(self) -> bool:
        if self._client.status != "running":
            raise _lost()
        if time.monotonic() - self._counted > _POLL_SECONDS:
            try:
                threads = sum(self._client.nthreads().values())
            except (OSError, RuntimeError, AttributeError):
                raise _lost() from None
            if self._threads and not threads:
                log.warning("The scheduler has no workers. Waiting for one to join.")
            self._threads, self._counted = threads, time.monotonic()
        return len(self.pending) < _TASKS_A_THREAD * max(self._threads, 1)

    def stage(self, batch: Batch) -> Any:
        return self._call(work.stage, self._fleets[work.fleet_key(batch.settings)], batch)

    def submit(self, day: Any, campaign: Batch) -> None:
        future = self._call(_run_campaign, day, campaign)
        self.pending[future] = day, campaign
        future.add_done_callback(self._ended.put)

    def collect(self) -> list[Run]:
        """The runs of the next task to end; none if that takes long, or if it must be redone."""
        try:
            future = self._ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return []
        day, campaign = self.pending.pop(future)
        try:
            runs: list[Run] = future.result()
        except work.UnfitWorker:
            raise
        except ImportError as error:
            raise InputError(
                f"The cluster can't load the study's code: {error}. Install it for the scheduler "
                "and for every worker."
            ) from None
        except Exception as error:
            if future.cancelled() or self._client.status != "running":
                raise _lost() from None
            if len(campaign.runs) == 1:
                return campaign.failed(work.describe(error))
            # Something here kills workers. Apart, the other policies' runs can still finish.
            for run in campaign.runs:
                self.submit(day, replace(campaign, runs=(run,)))
            return []
        return runs

    def _call(self, function: Any, data: Any, batch: Batch) -> Any:
        try:
            return self._client.submit(function, data, batch, pure=False)
        except Exception:
            if self._client.status == "running":
                raise
            raise _lost() from None


def _lost() -> InputError:
    return InputError(
        "Lost the Dask scheduler. The finished runs are kept: the same command carries on, with "
        "any --scheduler or none."
    )


def _unpack(packed: bytes) -> Any:
    return pickle.loads(zlib.decompress(packed))


def _run_campaign(day: Day, campaign: Batch) -> list[Run]:
    work.check_worker(campaign)
    work.use_one_thread()
    return list(work.run_batch(day, campaign))
