"""What the benchmarks share: the public traces, fresh processes and Markdown tables."""

import argparse
import resource
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

from mcs_hybrid.experiment.days import stage_day
from mcs_hybrid.experiment.gridding import Fleet
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.trial import Trial, draw_trial

T = TypeVar("T")

SAN_FRANCISCO = {"box": "-122.52,37.708,-122.36,37.81", "days": "2008-05-24..2008-05-31"}
AUSTIN = {"box": "-97.83,30.22,-97.657,30.32", "start": "12:00"}


def flags(description: str | None) -> argparse.ArgumentParser:
    """A parser that knows `--data`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("../shared/data"),
        help="the folder that holds sf-cabs.tar.gz and austin-buses",
    )
    return parser


def scenarios(fleet: Fleet, settings: ExperimentOptions) -> Iterator[Trial]:
    """The campaigns of an experiment."""
    for date in settings.days or ():
        day = stage_day(fleet, date, settings)
        for repeat in range(settings.repeats):
            yield draw_trial(day, repeat, settings)


def apart(job: Callable[..., T], *arguments: object) -> T:
    """Run a job in a fresh process, so that the peak memory it sees is its own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def peak_megabytes() -> float:
    """This process's peak resident memory."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def header(*names: str) -> None:
    """Begin a table."""
    print()
    row(*names)
    print("|---" + "|--:" * (len(names) - 1) + "|")


def row(*cells: object) -> None:
    """Print one row of a table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
