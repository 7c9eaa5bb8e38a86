"""A short, seeded fuzzing run. MCS_HYBRID_FUZZ sets the number of files, for a long one."""

import os
import random

from tests.traces.fuzzing import SEEDS, check, mutate


def test_damaged_files_give_clean_rows_or_one_message(write):
    rng = random.Random(0)
    files = int(os.environ.get("MCS_HYBRID_FUZZ", "150"))
    read = sum(check(write(mutate(rng.choice(SEEDS), rng))) for _ in range(files))
    assert files / 4 < read < files
