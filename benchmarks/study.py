"""How a study scales: two workers against one, and the coordinator's memory at ten times the runs.

    python -m benchmarks.study [--rounds 2] [--dask]

Both use the synthetic city, and every study has a new process and a new folder. A study's time
covers gridding, starting its workers, all runs and `results.csv`. It leaves out making the city
and drawing the report, which are the same for any number of workers.
"""

import argparse
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psutil

from benchmarks.common import header, in_new_process, row
from mcs_hybrid import run_study, synthetic_city, write_report

SPEED = {"figures": "3", "repeats": 3}
# These runs are fast, so that there can be many. The coordinator's memory doesn't depend on that.
MEMORY = {"figures": "3", "policies": "adapt-b,adapt-t,random", "tasks": 50, "period": 10}
MEMORY_REPEATS = (3, 30)


@contextmanager
def workers(count: int, dask: bool) -> Iterator[dict[str, Any]]:
    """The options of `run_study` for this many workers of one thread."""
    if not dask:
        yield {"jobs": count}
        return
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=count, **options) as cluster:
        yield {"scheduler": cluster.scheduler_address}


def time_study(options: dict[str, Any]) -> tuple[int, float]:
    """A study's runs and seconds."""
    city = synthetic_city()
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        study = run_study(city, out=out, **options)
        seconds = time.perf_counter() - began
        return study.results().n_unique(["setting", "day", "repeat", "policy"]), seconds


def measure_memory(options: dict[str, Any]) -> tuple[int, float, float]:
    """A study's runs, and the coordinator's peak megabytes while they run and for the report.

    Memory is sampled from the first run on, since the peak of making the city would hide any
    growth.
    """
    process, runs, peak = psutil.Process(), 0, 0
    stop = threading.Event()

    def count(done: int, _: int) -> None:
        nonlocal runs
        runs = done

    def watch() -> None:
        nonlocal peak
        while not stop.wait(0.05):
            peak = max(peak, process.memory_info().rss if runs else 0)

    threading.Thread(target=watch, daemon=True).start()
    with tempfile.TemporaryDirectory() as out:
        study = run_study(synthetic_city(), out=out, progress=count, **options)
        running = peak
        write_report(study)
    stop.set()
    return runs, running / 1e6, peak / 1e6


def compare_speed(rounds: int, dask: bool) -> None:
    """Time one worker and two alternately, and print the fastest round of each."""
    times: dict[int, list[tuple[int, float]]] = {1: [], 2: []}
    for count in [*times] * rounds:
        with workers(count, dask) as runner:
            times[count].append(in_new_process(time_study, SPEED | runner))
    header("workers", "runs", "seconds", "speed-up")
    for count, timings in times.items():
        runs, seconds = min(timings)
        row(count, f"{runs:,}", f"{seconds:.1f}", f"{min(times[1])[1] / seconds:.2f}")


def compare_memory(dask: bool) -> None:
    """Print the memory of a study, and of the same study with ten times the repeats."""
    with workers(2, dask) as runner:
        sizes = [
            in_new_process(measure_memory, MEMORY | runner | {"repeats": n}) for n in MEMORY_REPEATS
        ]
    header("runs", "coordinator's MB", "ratio", "with the report", "ratio")
    for runs, running, whole in sizes:
        ratios = (f"{running / sizes[0][1]:.2f}", f"{whole / sizes[0][2]:.2f}")
        row(f"{runs:,}", f"{running:.0f}", ratios[0], f"{whole:.0f}", ratios[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2, help="timings of each; 0 for memory only")
    parser.add_argument("--dask", action="store_true", help="use Dask workers, on loopback")
    args = parser.parse_args()
    if args.rounds:
        compare_speed(args.rounds, args.dask)
    compare_memory(args.dask)


if __name__ == "__main__":
    main()
