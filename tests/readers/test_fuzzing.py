"""A short, seeded fuzzing run. MCS_HYBRID_FUZZ sets the number of files, for a long one."""

import os
import random
from datetime import UTC, datetime

import polars as pl
import pytest

from mcs_hybrid.traces import read_traces
from tests.readers import fuzz_seeds
from tests.readers.fuzzing import SEEDS, check, mutate
from tests.readers.time.test_resolve_to_utc import TIME_FORMATS


def test_damaged_files_give_clean_rows_or_one_message(write):
    rng = random.Random(0)
    files = int(os.environ.get("MCS_HYBRID_FUZZ", "150"))
    read = sum(check(write(mutate(rng.choice(SEEDS), rng))) for _ in range(files))
    assert files / 4 < read < files


def test_every_parser_gives_clean_rows_or_one_message(write):
    rng = random.Random(0)
    files = int(os.environ.get("MCS_HYBRID_FUZZ", "150")) // 10
    for parser, valid in fuzz_seeds.by_parser().items():
        assert any(check(write(each)) for each in valid), parser
        for _ in range(files):
            data = rng.choice(valid)
            inside = rng.random() < 0.7
            check(
                write(fuzz_seeds.damage_inside(data, rng, mutate) if inside else mutate(data, rng))
            )


@pytest.mark.parametrize("usual", ["2021-03-14 15:05:00", "2021-03-14T15:05:00.123456+01:00"])
def test_damaged_times_are_dropped_or_read_as_the_standard_library_would(usual):
    rng = random.Random(0)
    valid = [
        stamp.encode() for stamp in (*TIME_FORMATS[:19], *["2021-03-14 15:05:00.123456-03"] * 5)
    ]
    damaged = [mutate(rng.choice(valid), rng).decode(errors="ignore") for _ in range(5000)]
    stamps = [usual] * 5000 + damaged
    frame = pl.DataFrame({"time": stamps, "lat": 41.9, "lon": 12.5}).with_row_index("user")
    compared = 0
    for user, time, *_ in read_traces(frame, tz="UTC", date_order="dmy").fixes.iter_rows():
        try:
            expected = datetime.fromisoformat(stamps[int(user)])
        except ValueError:
            continue
        assert time == expected.replace(tzinfo=expected.tzinfo or UTC), stamps[int(user)]
        compared += 1
    assert compared > 5100
