"""--fair shows a policy higher values in the districts that lag, and reports plain values."""

import numpy as np
import polars as pl
import pytest

from mcs_hybrid import replay
from mcs_hybrid.campaign.fairness import with_fair_values
from mcs_hybrid.model.tasks import SlotTasks
from tests.sample_campaigns import at, parked, tasks
from tests.street_campaigns import DISTRICTS


def fair_values(expected, wanted):
    pieces = SlotTasks(np.zeros(4), np.zeros(4), np.array([1.0, 3, 2, 2]), None)
    return with_fair_values(pieces, np.array([0, 0, 2, 2]), *np.array([expected, wanted])).value


def test_values_are_plain_while_the_districts_are_level():
    assert fair_values([0, 0, 0, 0], [1, 1, 1, 1]).tolist() == [1, 3, 2, 2]
    assert fair_values([1, 0, 0.5, 0], [0, 1, 0.5, 1]) == pytest.approx([1, 3, 2, 2])


def test_a_quarter_of_the_share_about_doubles_a_value():
    ahead, _, behind, _ = fair_values([1, 1, 0.5, 0], [0, 0, 0.5, 1]) / [1, 3, 2, 2]
    assert ahead < 1 < behind and 1.8 < behind / ahead <= 2


def test_a_cancelled_piece_is_neither_covered_nor_wanted():
    assert fair_values([0.5, 0, 1, 0], [0.5, 0, 0, 1]) == pytest.approx([1, 3, 2, 2])


@pytest.mark.parametrize("kind", [{}, {"stint": "2m"}], ids=["instants", "stints"])
@pytest.mark.parametrize("policy", ["lookahead", "gas", "adapt-b", "adapt-s"])
def test_the_last_money_goes_to_the_district_that_has_nothing(policy, kind):
    minutes = range(-10, 130)
    traces = pl.concat([parked(100, 2000, days_ago=n, minutes=minutes) for n in (0, 1)])
    wanted = tasks(
        ("first", 100, 50, 0, 4, 9), ("south", 100, 50, 10, 14, 3), ("north", 2000, 50, 10, 14, 2)
    )
    options = {"budget": 2, "districts": DISTRICTS, "policy": policy, "end": at(10), **kind}
    plain, fair = (
        replay(traces, tasks=wanted, fair=fair, tz="UTC", **options) for fair in (False, True)
    )
    assert plain.results["value"].to_list() == [12, 12]
    assert fair.results["value"].to_list() == [11, 12]
