"""The default of --min-gain, for tasks of one piece and of many."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy import sparse

from mcs_hybrid.policies.greedy_fill import worth_their_price
from tests.sample_campaigns import at, north, tasks
from tests.stint_campaigns import WELL, drive, stint_campaign

CHANCES = [0.05, 0.12, 0.2, 0.3]


@pytest.mark.parametrize("piece_value", [1e-3, 50.0])
@pytest.mark.parametrize(("pieces", "kept"), [(1, [0.12, 0.2, 0.3]), (3, [0.2, 0.3]), (600, [0.3])])
def test_a_stint_must_add_more_passes_when_tasks_have_more_pieces(pieces, kept, piece_value):
    ones = np.ones(len(CHANCES), np.int64)
    now = SimpleNamespace(
        tasks=SimpleNamespace(value=piece_value * ones),
        stints=SimpleNamespace(median_task_value=lambda _: pieces * piece_value),
        due=np.arange(len(CHANCES)),
        sparse_chances=sparse.csr_array(np.diag(CHANCES)),
        wanted=ones.astype(float),
        costs=ones,
        asks_left=ones,
        budget_left=99,
    )
    assert [CHANCES[each] for each in worth_their_price(now, [0, 1, 2, 3], None)] == kept


class NotesTaskValue:
    seen = None

    def recruit(self, now):
        NotesTaskValue.seen = len(now.tasks), now.stints.median_task_value(now.tasks.value)
        return []


def test_the_median_task_is_whole_and_in_time_for_the_step(tmp_path):
    line = f"LINESTRING (-40 {north(0)}, -40 {north(1000)})"
    wanted = tasks(
        WELL, ("a", 0, 50, 0, 30, 6), ("b", 0, 50, 0, 30, 9), ("later", 0, 50, 60, 90, 1)
    )
    is_point = pl.col("id").is_in(["well", "later"])
    wanted = wanted.with_columns(
        pl.when(is_point).then(pl.col("lat", "lon")), geometry=pl.when(~is_point).then(pl.lit(line))
    )
    campaign = stint_campaign(tmp_path / "c.db", wanted, policy=f"{__name__}:NotesTaskValue")
    campaign.step(drive("ann", -5, 0), at(0))
    pieces, value = NotesTaskValue.seen
    assert pieces > 10
    assert value == pytest.approx(6)
