"""Helpers for the benchmarks: the public traces, new processes, memory and Markdown tables."""

import argparse
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

SAN_FRANCISCO = {"box": "-122.52,37.708,-122.36,37.81", "days": "2008-05-24..2008-05-31"}
AUSTIN = {"box": "-97.83,30.22,-97.657,30.32", "start": "12:00"}


def make_parser(description: str | None) -> argparse.ArgumentParser:
    """An argument parser that has the flag `--data`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("../shared/data"),
        help="the folder that holds sf-cabs.tar.gz and austin-buses",
    )
    return parser


def in_new_process(job: Callable[..., T], *arguments: object) -> T:
    """Call `job` in a new process, so that its peak memory includes nothing else."""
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
    """Print the header of a Markdown table."""
    print()
    row(*names)
    print("|---" + "|--:" * (len(names) - 1) + "|")


def row(*cells: object) -> None:
    """Print one row of a table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
