"""A short, seeded fuzzing run. MCS_HYBRID_FUZZ sets the number of files, for a long one."""

import os
import random
from datetime import UTC, datetime

import polars as pl
import pytest
from tests.reading import seeds
from tests.reading.fuzzing import SEEDS, check, mutate
from tests.reading.values.test_times import SPELLINGS

from mcs_hybrid.traces import read_traces


def test_damaged_files_give_clean_rows_or_one_message(write):
    rng = random.Random(0)
    files = int(os.environ.get("MCS_HYBRID_FUZZ", "150"))
    read = sum(check(write(mutate(rng.choice(SEEDS), rng))) for _ in range(files))
    assert files / 4 < read < files


def test_every_parser_gives_clean_rows_or_one_message(write):
    rng = random.Random(0)
    files = int(os.environ.get("MCS_HYBRID_FUZZ", "150")) // 10
    for parser, sound in seeds.by_parser().items():
        assert any(check(write(each)) for each in sound), parser
        for _ in range(files):
            data = rng.choice(sound)
            inside = rng.random() < 0.7
            check(write(seeds.damage_inside(data, rng, mutate) if inside else mutate(data, rng)))


@pytest.mark.parametrize("usual", ["2021-03-14 15:05:00", "2021-03-14T15:05:00.123456+01:00"])
def test_damaged_times_are_dropped_or_read_as_the_standard_library_would(usual):
    rng = random.Random(0)
    sound = [stamp.encode() for stamp in (*SPELLINGS[:19], *["2021-03-14 15:05:00.123456-03"] * 5)]
    damaged = [mutate(rng.choice(sound), rng).decode(errors="ignore") for _ in range(5000)]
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
