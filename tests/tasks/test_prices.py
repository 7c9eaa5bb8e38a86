"""Reading `--costs` files."""

import pytest

from mcs_hybrid import InputError
from mcs_hybrid.tasks.prices import read_costs


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "input").write_bytes(text.encode())
        return tmp_path / "input"

    return write


def test_costs_are_exact_and_ids_stay_text(write):
    costs = read_costs(write("Vehicle;Price\n007;0,10\n7;1250,5\n007;0,1\n"))
    assert costs == {"007": 100_000, "7": 1_250_500_000}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,0", "line 3: cost '0' must be above 0"),
        ("b,-2", "line 3: cost '-2' must be above 0"),
        ("b,0.0000001", "line 3: .* more than 6 decimal places"),
        ("b,1e10", "line 3: .* at most 1,000,000,000"),
        ("b,", "line 3: cost is blank"),
        ("a,2", "line 3: 'a' has another cost"),
    ],
)
def test_bad_costs_are_refused_with_their_line(write, row, message):
    with pytest.raises(InputError, match=message):
        read_costs(write(f"user,cost\na,1\n{row}\n"))
