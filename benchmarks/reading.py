"""Measures reading and gridding synthetic traces, compared with a plain polars scan.

    python -m benchmarks.reading [--lines 22000000] [--scratch DIR]

Each run has a new process, so that its peak memory is measured alone. The jobs take turns, and
the best time of each is kept. The full size needs 2 GB of disk.
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.common import in_new_process, peak_megabytes
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces import default_box, read_traces

TAXIS = 320
SMALL_FILES = 10_000
START = 1_391_212_800_000_000  # 2014-02-01 00:00 on Rome's clocks, as if they showed UTC.
STEP = 118_000  # Microseconds between lines: 22 million of them span 30 days.
SLOT = 300_000_000  # Microseconds.
_CHUNK_ROWS = 1_000_000


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def write_rome(path: Path, lines: int) -> None:
    """Write synthetic lines in the Rome format: in time order, with fractions of any length."""
    rng = np.random.default_rng(0)
    with path.open("wb") as stream:
        for start in range(0, lines, _CHUNK_ROWS):
            rows = _fixes(rng, np.arange(start, min(start + _CHUNK_ROWS, lines)), TAXIS)
            timestamp = pl.col("time").dt.strftime("%Y-%m-%d %H:%M:%S%.6f").str.strip_chars_end("0")
            point = pl.format("POINT({} {})", pl.col("lat").round(13), pl.col("lon").round(13))
            text = rows.select("user", timestamp.str.strip_suffix(".") + "+01", point)
            text.write_csv(stream, separator=";", include_header=False)


def write_t_drive(folder: Path, single_file: Path, lines: int) -> None:
    """Write the same synthetic rows in the T-Drive format, as a file per taxi and as one file."""
    rows = _fixes(np.random.default_rng(0), np.arange(lines), SMALL_FILES).select(
        "user",
        pl.col("time").dt.strftime("%Y-%m-%d %H:%M:%S"),
        (pl.col("lon") + 103.9).round(5),
        (pl.col("lat") - 2).round(5),
    )
    rows = rows.sort("user", maintain_order=True)
    rows.write_csv(single_file, include_header=False)
    folder.mkdir()
    for (user,), track in rows.group_by("user"):
        track.write_csv(folder / f"{user}.txt", include_header=False)


def _fixes(rng: np.random.Generator, line: np.ndarray, taxis: int) -> pl.DataFrame:
    user = rng.integers(taxis, size=len(line))
    micros = line * STEP + rng.integers(STEP, size=len(line))
    outlier = line % 100_000 == 99_999  # Real data has outliers, and removing them uses memory.
    angle = micros / 1e9 + user
    return pl.DataFrame(
        {
            "user": user,
            "time": pl.Series(START + micros).cast(pl.Datetime("us")),
            "lat": 41.9 + 0.05 * np.sin(angle) + outlier,
            "lon": 12.5 + 0.1 * np.cos(0.7 * angle),
        }
    )


def _scan(path: Path) -> pl.LazyFrame:
    schema = {"user": pl.Int32, "time": pl.String, "point": pl.String}
    return pl.scan_csv(path, separator=";", has_header=False, schema=schema)


def scan_typed(path: Path) -> None:
    """The baseline: parse id, time, latitude and longitude, with no checks, sort or grid."""
    point = pl.col("point").str.strip_prefix("POINT(").str.strip_suffix(")").str.split_exact(" ", 1)
    timestamp = pl.col("time").str.to_datetime(
        "%Y-%m-%d %H:%M:%S%.f%#z", time_unit="us", cache=False
    )
    rows = _scan(path).select("user", timestamp, point).unnest("point")
    rows.with_columns(pl.col("field_0", "field_1").cast(pl.Float64)).collect(engine="streaming")


def scan_text(path: Path) -> None:
    """Only split the lines, leaving times and points as text."""
    _scan(path).collect(engine="streaming")


def read_and_grid(path: Path) -> None:
    """Read with no options, and find the cell of every vehicle in every 5-minute slot."""
    traces = read_traces(path)
    slot_starts = np.arange(to_micros(traces.first), to_micros(traces.last), SLOT)
    Grid(default_box(traces)).locate(*traces.positions(slot_starts, SLOT))


def measure(job: Callable[[Path], object], path: Path) -> Cost:
    """Run a job with logging off, and return its time and peak memory."""
    logging.disable(logging.WARNING)
    wall, cpu = time.perf_counter(), time.process_time()
    job(path)
    return Cost(time.perf_counter() - wall, time.process_time() - cpu, peak_megabytes())


def _compare(title: str, jobs: dict[str, tuple[Callable, Path]], repeats: int) -> dict[str, Cost]:
    """Print a row for each job. The first is the baseline."""
    runs = [[in_new_process(measure, *job) for job in jobs.values()] for _ in range(repeats)]
    costs = {}
    for name, repeated in zip(jobs, np.array(runs).transpose(1, 0, 2), strict=True):
        costs[name] = cost = Cost(*repeated[:, :2].min(axis=0), repeated[:, 2].max())
        base = next(iter(costs.values()))
        print(
            f"| {title} | {name} | {cost.seconds:.2f} | {cost.seconds / base.seconds:.2f} "
            f"| {cost.cpu_seconds:.2f} | {cost.cpu_seconds / base.cpu_seconds:.2f} "
            f"| {cost.megabytes:,.0f} |",
            flush=True,
        )
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lines", type=int, default=22_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scratch", type=Path, help="where to put the generated files")
    args = parser.parse_args()
    tenth = args.lines // 10
    ours = "read and grid"
    seconds = []
    print("| input (synthetic) | job | seconds | ratio | CPU seconds | CPU ratio | peak MB |")
    print("|---|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory(dir=args.scratch) as scratch:
        rome, folder, single_file = (
            Path(scratch, name) for name in ("rome.txt", "taxis", "taxis.txt")
        )
        for lines in (tenth, args.lines):
            in_new_process(write_rome, rome, lines)
            jobs = {
                "polars scan to numbers": (scan_typed, rome),
                ours: (read_and_grid, rome),
                "polars scan to text": (scan_text, rome),
            }
            costs = _compare(f"Rome format, {lines:,} lines", jobs, args.repeats)
            seconds.append(costs[ours].seconds)
        in_new_process(write_t_drive, folder, single_file, tenth)
        jobs = {
            "read one file": (read_traces, single_file),
            f"read {SMALL_FILES:,} files": (read_traces, folder),
        }
        _compare(f"T-Drive format, {tenth:,} lines", jobs, args.repeats)
    print(f"\nTen times the lines take {seconds[1] / seconds[0]:.1f} times as long to {ours}.")


if __name__ == "__main__":
    main()
