"""Parsing and formatting durations."""

from datetime import timedelta

import pytest

from mcs_hybrid import InputError
from mcs_hybrid.times import SECOND, format_duration, parse_duration


@pytest.mark.parametrize(
    ("value", "seconds", "shown"),
    [
        ("30s", 30, "30s"),
        (" 5 Min", 300, "5m"),
        ("1h30m", 5400, "90m"),
        ("1.5s", 1.5, "1.5s"),
        ("24h", 86_400, "1d"),
        ("0", 0, "0s"),
        (timedelta(hours=2), 7200, "2h"),
    ],
)
def test_a_duration_is_parsed_and_formatted(value, seconds, shown):
    assert parse_duration(value, "--stint") == seconds * SECOND == parse_duration(shown, "--stint")
    assert format_duration(int(seconds * SECOND)) == shown


@pytest.mark.parametrize("value", ["", "5", "5ms", "m", "-1s", "1e9d", "9" * 200 + "d", "99999d"])
def test_invalid_durations_are_refused(value):
    with pytest.raises(InputError, match="--stint"):
        parse_duration(value, "--stint")
