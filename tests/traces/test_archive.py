import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid.traces.archive import sort_by_user


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 20)), unique=True), st.booleans())
def test_fixes_in_any_order_are_sorted_by_user_and_time(rows, by_day):
    if by_day:
        rows = sorted(rows, key=lambda row: (row[1] // 7, *row))
    fixes = pl.DataFrame(rows, {"user": pl.Enum(list("abc")), "time": pl.Int64}, orient="row")
    result = sort_by_user(pl.concat([fixes[:3], fixes[3:]]))
    assert result.rows() == sorted(rows)
