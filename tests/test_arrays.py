import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid.arrays import unique_rows


@given(st.lists(st.tuples(*[st.integers(-1, 2)] * 3)))
def test_unique_rows_are_numbered_as_numpy_numbers_them(rows):
    table = np.array(rows, float).reshape(-1, 3)
    examples, group = unique_rows(*table.T)
    expected, expected_group = np.unique(table, axis=0, return_inverse=True)
    assert np.array_equal(table[examples], expected)
    assert np.array_equal(group, expected_group.ravel())
