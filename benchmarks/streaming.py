"""Measures converting synthetic traces on disk, compared with converting a tenth in memory.

    python -m benchmarks.streaming [--fixes 200000000] [--scratch DIR]

Each job runs in a new process, so that its peak memory is measured alone. The full size needs
20 GB of disk.
"""

import argparse
import contextlib
import io
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import header, in_new_process, row
from benchmarks.reading import measure
from mcs_hybrid.cli.app import app
from mcs_hybrid.traces import read_traces, write_traces
from mcs_hybrid.traces.archive import open_traces

VEHICLES = 5_000
DAYS = 30
START = 1_714_514_400  # 2024-05-01 00:00 in Rome.
_CHUNK_ROWS = 1_000_000


def write_days(folder: Path, fixes: int) -> None:
    """Write one synthetic CSV file for each day, in order of time, with a few outliers."""
    folder.mkdir()
    fixes_per_day = fixes // DAYS
    for day in range(DAYS):
        with (folder / f"day-{day:02}.csv").open("wb") as stream:
            for first in range(0, fixes_per_day, _CHUNK_ROWS):
                line = np.arange(first, min(first + _CHUNK_ROWS, fixes_per_day))
                user, seconds = line % VEHICLES, day * 86_400 + line * 86_400 // fixes_per_day
                angle = (seconds / 1e3 + user).astype(np.float32)
                rows = {
                    "user": user,
                    "time": START + seconds,
                    "lat": 41.9 + 0.05 * np.sin(angle) + 5 * (line % 100_003 == 100_002),
                    "lon": 12.5 + 0.1 * np.cos(0.7 * angle),
                }
                pl.DataFrame(rows).write_csv(stream, include_header=not first, float_precision=5)


def convert_in_memory(folder: Path) -> None:
    """The baseline: read a tenth of the days into memory and write them."""
    days = sorted(folder.iterdir())[: DAYS // 10]
    write_traces(read_traces(days), folder.with_name("tenth.parquet"))


def convert(folder: Path) -> None:
    _run("convert", folder, "--out", folder.with_suffix(".parquet"))


def inspect(folder: Path) -> None:
    _run("inspect", folder.with_suffix(".parquet"))


def load_a_day(folder: Path) -> None:
    with open_traces(folder.with_suffix(".parquet")) as archive:
        day = archive.first.date() + timedelta(DAYS // 2)
        assert len(archive.load_days(day).fixes) == archive.days[day]


def _run(*args: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        app(list(map(str, args)), standalone_mode=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fixes", type=int, default=200_000_000)
    parser.add_argument("--scratch", type=Path, help="where to put the generated files")
    args = parser.parse_args()
    jobs = {
        "convert in memory (baseline)": (convert_in_memory, args.fixes // 10),
        "convert": (convert, args.fixes),
        "load a day of the converted file": (load_a_day, args.fixes // DAYS),
        "inspect the converted file": (inspect, args.fixes),
    }
    with tempfile.TemporaryDirectory(dir=args.scratch) as scratch:
        in_new_process(write_days, folder := Path(scratch, "days"), args.fixes)
        header("job", "fixes (synthetic)", "CPU seconds", "CPU for a fix, ratio", "peak MB")
        base = 0.0
        for name, (job, fixes) in jobs.items():
            cost = in_new_process(measure, job, folder)
            base = base or cost.cpu_seconds / fixes
            ratio = cost.cpu_seconds / fixes / base
            row(
                name,
                f"{fixes:,}",
                f"{cost.cpu_seconds:.1f}",
                f"{ratio:.2f}",
                f"{cost.megabytes:,.0f}",
            )


if __name__ == "__main__":
    main()
