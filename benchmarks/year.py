"""A campaign for every street of San Francisco, daily for a year: its first and twelfth months.

Nobody can wait for eleven months of steps, so they are synthetic: a copy of the campaign gets a
ledger of that length, and the same real fixes 48 weeks later.
"""

import shutil
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from benchmarks import common
from mcs_hybrid import Campaign, read_traces
from mcs_hybrid.live import chunk_store
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.settings import load_settings, timeline_from
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.times import SECOND

FIRST_DAY = datetime(2008, 5, 27, tzinfo=ZoneInfo("America/Los_Angeles"))
LATER = timedelta(weeks=48)
STINTS_A_DAY, PIECES_A_STINT, STEPS = 100, 50, 6


def create(file: Path, data: Path) -> tuple[float, float]:
    """Make the campaign and a file of fixes beside it. Returns the seconds and peak megabytes."""
    traces, began = read_traces(data / "sf-cabs.tar.gz"), time.process_time()
    hours = {"start": FIRST_DAY, "end": FIRST_DAY + timedelta(365, -1), "every": "1d"}
    streets = data / "sf-streets" / "streets.geojson.gz"
    Campaign.create(file, history=traces, streets=streets, budget=f"{STINTS_A_DAY}/day", **hours)
    seconds, morning = time.process_time() - began, FIRST_DAY + timedelta(hours=8)
    is_near = (pl.col("time") - morning.astimezone(ZoneInfo("UTC"))).abs() < timedelta(hours=1)
    traces.fixes.filter(is_near).write_parquet(file.with_name("fixes.parquet"))
    return seconds, common.peak_megabytes()


def add_past(file: Path) -> None:
    """Give the campaign `LATER` of steps and paid stints, and move what it has learnt that far."""
    rng, shift = np.random.default_rng(0), int(LATER.total_seconds()) * SECOND
    with transaction(file, write=True) as db:
        timeline = timeline_from(load_settings(db))
        [pieces] = db.execute("SELECT count(*) FROM pieces").fetchone()
        slots = np.arange(shift // timeline.length)
        steps = [(slot, timeline.start_of(slot)) for slot in slots.tolist()]
        db.executemany("INSERT INTO steps VALUES (?, ?, 0, 0)", steps)
        db.executemany("INSERT INTO changes VALUES (? + 1, ?, 'step', '', '{}', NULL)", steps)
        db.executemany("INSERT INTO users VALUES (?, ?)", [(n, f"past-{n}") for n in range(500)])
        for day, own in enumerate(slots.reshape(LATER.days, -1)):
            daytime = own[len(own) // 4 : -len(own) // 4]  # A change of clocks moves midnight.
            for slot in np.sort(rng.choice(daytime, STINTS_A_DAY)).tolist():
                at, first = timeline.start_of(slot), int(rng.integers(pieces - PIECES_A_STINT))
                number = db.execute(
                    "INSERT INTO recruits (slot, at, user, cost, lat, lon, start, end, state) "
                    "VALUES (?, ?, ?, ?, 37.77, -122.42, ?, ?, 'paid')",
                    (slot, at, f"past-{rng.integers(500)}", MILLION, at, at + timeline.length),
                ).lastrowid
                rows = [(number, first + n, day) for n in range(PIECES_A_STINT)]
                db.executemany("INSERT INTO aims VALUES (?, ?, ?)", rows)
                db.executemany(f"INSERT INTO readings VALUES (?, ?, ?, {at}, 0, NULL)", rows)
        chunks = db.execute("SELECT until, parquet FROM chunks").fetchall()
        db.execute("DELETE FROM chunks")
        later = pl.col("time") + shift
        moved = ((at + shift, pl.read_parquet(blob).with_columns(later)) for at, blob in chunks)
        chunk_store.save_chunks(db, moved)


def take_steps(file: Path, shift: timedelta) -> tuple[float, float, float]:
    """The CPU seconds of a process's first step, the median of its later ones, and its peak MB."""
    fixes = pl.read_parquet(file.with_name("fixes.parquet")).with_columns(pl.col("time") + shift)
    campaign, seconds = Campaign(file), []
    for step in range(STEPS):
        at = (FIRST_DAY + shift + timedelta(hours=8, minutes=5 * step)).astimezone(ZoneInfo("UTC"))
        campaign.add_positions(fixes.filter(pl.col("time").is_between(at - timedelta(hours=1), at)))
        began = time.process_time()
        assert campaign.step(at=at).budget_left > 0  # Or the policy wasn't called.
        seconds.append(time.process_time() - began)
    return seconds[0], float(np.median(seconds[1:])), common.peak_megabytes()


def main() -> None:
    args = common.make_parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        first, twelfth = Path(folder, "first.db"), Path(folder, "twelfth.db")
        seconds, megabytes = common.in_new_process(create, first, args.data)
        print(f"Making the campaign takes {seconds:.0f} s of CPU and {megabytes:,.0f} MB.\n")
        add_past(Path(shutil.copy(first, twelfth)))
        print(
            "| month | first step, s | later steps, s | peak MB | file, MB |\n|--:|--:|--:|--:|--:|"
        )
        files, shifts = (first, twelfth), (timedelta(), LATER)
        # Both run at once, so that a change in the machine's speed affects both.
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(partial(common.in_new_process, take_steps), files, shifts))
        for month, file, (cold, warm, peak) in zip((1, 12), files, results, strict=True):
            size = file.stat().st_size / 1e6
            common.row(month, f"{cold:.1f}", f"{warm:.1f}", f"{peak:,.0f}", f"{size:.0f}")


if __name__ == "__main__":
    main()
