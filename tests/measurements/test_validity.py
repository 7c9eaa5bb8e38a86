import polars as pl

from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.measurements.validity import (
    SCHEMA,
    count_qualities,
    join_spans,
    judge,
    no_measurements,
    valid_spans,
)

MINUTE = 60_000_000
PM25 = [Measure("pm25", 0, 1000)]


def table(*values, user="van", every=MINUTE):
    return pl.DataFrame(
        [(user, n * every, "pm25", value) for n, value in enumerate(values)], SCHEMA, orient="row"
    )


def test_each_kind_of_bad_value_is_counted_for_its_vehicle():
    rows = pl.concat([table(5, None, -9999, 6), table(1, *[7] * 11, 2, user="bus")])
    assert count_qualities(judge(rows.reverse(), PM25)).rows() == [
        ("bus", "pm25", 2, 0, 0, 11),
        ("van", "pm25", 2, 1, 1, 0),
    ]


def test_a_short_or_a_sparse_run_of_one_value_is_valid():
    for rows in table(*[7] * 300, every=MINUTE // 60), table(*[7] * 9, every=10 * MINUTE):
        assert set(judge(rows, PM25)["quality"]) == {"valid"}


def test_a_small_whole_number_is_stuck_only_after_a_longer_run():
    assert [judge(table(*[1] * n), PM25)["quality"][0] for n in (29, 30)] == ["valid", "stuck"]


def test_judged_by_earlier_values_a_run_is_stuck_from_its_tenth_minute():
    quality = judge(table(*[7] * 12), PM25, so_far=True)["quality"]
    assert quality.to_list() == ["valid"] * 10 + ["stuck"] * 2


def test_a_repeat_keeps_the_value_that_is_in_range():
    rows = pl.concat([table(None, 4), table(-9999, 4), table(8, 5)])
    assert judge(rows, PM25)["value"].to_list() == [8, 4]


def test_a_value_stands_for_the_path_halfway_to_the_next_and_a_blank_is_no_neighbour():
    judged = judge(table(1, 2, -9999, 3, None, 4, None, None, None, None, 5), PM25)
    spans = join_spans(valid_spans(judged, 3 * MINUTE // 2)).select(pl.col("begin", "end") / MINUTE)
    assert spans.rows() == [(-1.5, 1.5), (2.5, 6.5), (8.5, 11.5)]


def test_no_measurements_give_no_spans():
    assert join_spans(valid_spans(judge(no_measurements(), PM25), MINUTE)).is_empty()
