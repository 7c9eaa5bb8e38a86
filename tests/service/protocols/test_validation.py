import json
from datetime import UTC, datetime

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mcs_hybrid import InputError, read_traces
from mcs_hybrid.service.protocols.batch import parse_batch
from mcs_hybrid.service.protocols.osmand import parse_osmand
from mcs_hybrid.service.protocols.owntracks import parse_owntracks
from mcs_hybrid.service.protocols.traccar import parse_traccar
from mcs_hybrid.service.protocols.validation import RawFix, parse_json, validate_fixes
from mcs_hybrid.times import SECOND, to_micros

NOW = 1_704_355_200 * SECOND  # 08:00 UTC on 4 January 2024, which is 09:00 in Rome.
GOOD = RawFix("van", NOW, 41.9, 12.5)


def validated(now=NOW, **changes):
    return validate_fixes([GOOD._replace(**changes)], "Europe/Rome", now)


@pytest.mark.parametrize(
    "time",
    [
        *(1_704_355_200, 1_704_355_200.0, "1704355200", "1704355200000", 1_704_355_200 * 10**9),
        *("2024-01-04T08:00:00Z", "2024-01-04T08:00:00.000+0000", "2024-01-04 09:00:00"),
        *("2024-01-04T10:00:00+02:00", "2024-01-04T10:00:00 02:00", "2024-01-04T10:00:00.0 0200"),
        "2024-01-04 09:00",
    ],
)
def test_every_time_format_gives_the_same_time(time):
    assert validated(time=time).fixes == [GOOD[:4]]


def test_in_the_repeated_hour_a_local_time_is_the_latest_that_has_come():
    for hour in (0, 1):
        moment = to_micros(datetime(2024, 10, 27, hour, 30, tzinfo=UTC))
        assert validated(moment + SECOND, time="2024-10-27 02:30:00").fixes[0][1] == moment


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"lat": 91}, "lat '91' isn't a number from -90 to 90"),
        ({"lon": "nan"}, "lon 'nan'"),
        ({"lon": True}, "lon 'True'"),
        ({"lat": 10**400}, "isn't a number"),
        ({"lat": None}, "no lat"),
        ({"lat": 0, "lon": "0.0"}, "(0, 0)"),
        ({"time": 0}, "from 1981"),
        ({"time": "2024-01-04"}, "isn't an ISO 8601"),
        ({"time": "0001-01-01T00:00"}, "isn't an ISO 8601"),
        ({"time": NOW + 3600 * SECOND}, "in the future"),
        ({"user": " "}, "names no vehicle"),
        ({"user": "x" * 201}, "longer than 200"),
        ({"user": "a\x1b[2J"}, "control character"),
        ({"user": "\ud800"}, "control character"),
    ],
)
def test_a_bad_fix_is_skipped_with_its_reason(changes, reason):
    result = validated(**changes)
    assert result.fixes == [] and reason in result.skipped[0][1]


@pytest.mark.parametrize("user", [" Zoe\u0308 ", "bus\u00a07", 12, "007"])
def test_an_id_is_normalised_as_in_a_file_of_traces(user, write):
    fix = {"user": user, "time": "2024-01-04T08:00:00Z", "lat": 41.9, "lon": 12.5}
    [expected] = read_traces(write(json.dumps([fix]), "f.json"), tz="UTC").users
    assert validated(user=user).fixes[0][0] == expected


KEYS = st.sampled_from(
    [
        "user",
        "time",
        "lat",
        "lon",
        "id",
        "location",
        "coords",
        "timestamp",
        "latitude",
        "position",
        "device",
        "fixTime",
        "uniqueId",
        "_type",
        "tst",
        "topic",
        "valid",
    ]
)
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.just("location"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=5),
    max_leaves=8,
)


@given(JSON.map(lambda value: json.dumps(value).encode()) | st.binary())
def test_any_body_gives_valid_fixes_or_one_clear_error(body):
    for read in (
        lambda: parse_osmand({}, body, NOW),
        lambda: parse_traccar(body),
        lambda: parse_owntracks({}, {}, body, None),
        lambda: parse_batch(body)[0],
    ):
        try:
            rows = read()
        except InputError:
            continue
        result = validate_fixes(rows, "UTC", NOW, None)
        assert len(result.fixes) + len(result.skipped) == len(rows)
        assert all(reason.isprintable() for _, reason in result.skipped)


@given(st.floats() | st.integers() | st.text(st.characters(exclude_categories=())))
@example("\ud800")
def test_json_is_read_as_the_standard_library_reads_it(value):
    text = f'{{"lat": 1, "lat": {json.dumps(value)}, "lon": 37.7749295000000012345e0}}'
    for body in (text, text.encode(), text.encode("utf-16"), text.encode("utf-8-sig")):
        assert repr(parse_json(body)) == repr(json.loads(text))
