"""Durations, as they are typed and shown."""

from datetime import timedelta

import pytest

from mcs_hybrid import InputError
from mcs_hybrid.times import SECOND, format_duration, parse_duration


@pytest.mark.parametrize(
    ("given", "seconds", "shown"),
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
def test_a_duration_reads_back(given, seconds, shown):
    assert parse_duration(given, "--stint") == seconds * SECOND == parse_duration(shown, "--stint")
    assert format_duration(int(seconds * SECOND)) == shown


@pytest.mark.parametrize("given", ["", "5", "5ms", "m", "-1s", "1e9d", "9" * 200 + "d", "99999d"])
def test_anything_else_is_refused(given):
    with pytest.raises(InputError, match="--stint"):
        parse_duration(given, "--stint")
