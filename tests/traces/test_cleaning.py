"""Which rows cleaning drops or keeps, and which files it rejects."""

import random

import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.traces import read_traces
from mcs_hybrid.traces.spikes import without_spikes
from tests.samples import HEADER, drive, rows, spelled


def test_ids_stay_as_typed(read):
    ids = ["0012", "12", "12.0", "1e3", "Nan", "nullah"]
    assert read(*(drive(user, 1)[0] for user in reversed(ids))).users == tuple(ids)


def test_repeats_change_nothing(read):
    twice = read(*drive("a"), *drive("a"))
    assert (rows(twice), twice.dropped) == (rows(read(*drive("a"))), {"repeated": 20})


@pytest.mark.parametrize("seed", range(5))
def test_row_order_has_no_effect(read, seed):
    conflicts = [
        f"a,2021-03-14 08:05:00,{place}" for place in ("41.8999,12.51", "41.8999,12.5", "5,5")
    ]
    lines = [*drive("a"), *drive("b"), *conflicts, conflicts[0]]
    random.Random(seed).shuffle(lines)
    traces = read(*lines)
    expected = rows(read(*drive("a"), *drive("b")))
    expected[5] = ("a", "2021-03-14 07:05:00", 41.8999, 12.5)
    assert rows(traces) == expected
    assert traces.dropped == {"repeated": 1, "wild outlier": 1, "two places at one time": 2}


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("a,2021-03-14 08:05:30,41,9,12,5", "malformed row"),
        ("a,yesterday,41.9,12.5", "unreadable time"),
        ("a,2021-03-14 08:05:30,41.9", "unreadable position"),
        ("a,2021-03-14 08:05:30,NaN,12.5", "unreadable position"),
        (" ,2021-03-14 08:05:30,41.9,12.5", "no vehicle id"),
        ("a,2021-03-14 08:05:30,91,12.5", "out of range"),
        ("a,2021-03-14 08:05:30,41.9,-inf", "out of range"),
        ("c,2021-03-14 08:05:30,0,0.0", "at (0, 0)"),
    ],
)
def test_a_broken_row_is_counted_and_shown(read, line, reason):
    traces = read(*drive("a"), line)
    assert (traces.users, len(traces.fixes), traces.dropped) == (("a",), 20, {reason: 1})
    assert traces.read_summary.examples[reason].endswith(f"fixes.csv, line 22: {line}")


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (["a,2021-03-14 08:05:30,42.5,12.5"], "wild outlier"),
        (["a,2021-03-14 08:05:20,42.5,12.5", "a,2021-03-14 08:05:30,42.5,12.5"], "wild outlier"),
        (["a,2021-03-14 07:59:00,42.5,12.5"], "wild outlier"),
        (["a,2021-03-14 08:20:00,42.5,12.5"], "wild outlier"),
        (["a,2021-03-20 08:00:00,-33,151"], "wild outlier"),
        (["lone,2021-03-14 08:00:00,-33,151"], "wild outlier"),
        (["a,2001-07-29 08:00:00,41.9,12.5"], "stray time"),
    ],
)
def test_outliers_and_stray_times_are_dropped(read, lines, reason):
    traces = read(*drive("a"), *lines)
    assert (rows(traces), traces.dropped) == (rows(read(*drive("a"))), {reason: len(lines)})


def test_real_journeys_are_kept(read):
    lorry = [f"lorry,2021-03-14 {hour:02}:00:00,{42 + hour * 0.7:.1f},12.5" for hour in range(20)]
    traces = read(*drive("a", 200), *lorry, *drive("abroad", 6, lat=48.85, lon=2.35))
    assert (len(traces.fixes), traces.dropped) == (226, {})


@pytest.mark.parametrize("place", [(0, 32.5), (51.48, 0)])
def test_the_equator_and_the_prime_meridian_are_valid(read, place):
    assert rows(read(*drive("a", 3, *place)))[0][2:] == place


def test_a_mostly_broken_file_is_an_error_even_among_good_ones(read, write, tmp_path):
    with pytest.raises(InputError, match=r"mostly broken: 3 of 5 rows .* line 4: a,\?,1,1"):
        read(*drive("a", 2), *["a,?,1,1"] * 3)
    write(HEADER + "\n".join(drive("a", 100)))
    write(HEADER + "b,2021-03-14 08:00,4640000,290000\n" * 10, "utm.csv")
    with pytest.raises(InputError, match=r"utm\.csv is mostly broken.*not metres"):
        read_traces(tmp_path)


def test_a_receiver_with_no_lock_does_not_break_the_file(read):
    assert read(*drive("a", 1), *["a,2021-03-14 09:00,0,0"] * 20).dropped == {"at (0, 0)": 20}
    with pytest.raises(InputError, match="no usable fix"):
        read("a,2021-03-14 09:00,0,0")


@pytest.mark.parametrize(
    ("place", "tz"), [((-122.4, 37.7), None), ((12.5, 41.9), None), ((2.35, 48.85), "Europe/Paris")]
)
def test_a_swap_is_suggested_and_the_suggestion_works(read, place, tz):
    with pytest.raises(InputError, match=r"swapped.*--columns lat=lon,lon=lat"):
        read(*drive("a", 3, *place), tz=tz)
    corrected = read(*drive("a", 3, *place), tz=tz, columns="lat=lon,lon=lat")
    assert rows(corrected)[0][2:] == place[::-1]


def test_rome_points_under_a_header_are_not_taken_for_africa(write):
    path = write("driver;time;position\n" + spelled("{user};{time};POINT({lat} {lon})"))
    with pytest.raises(InputError, match="--columns latlon=position"):
        read_traces(path)
    assert read_traces(path, columns="latlon=position").zone == "Europe/Rome"
    assert read_traces(path, columns="point=position").fixes["lat"][0] == 12.5


def test_a_fleet_at_sea_gets_a_hint(read, caplog):
    read(*drive("a", 3, lat=-0.12, lon=51.5))
    assert "at sea" in caplog.text


def test_an_unrecognised_id_column_does_not_merge_vehicles(write):
    path = write("Wagen,time,lat,lon\n" + "\n".join(drive("a") + drive("b", lat=41.95)))
    assert read_traces(path).users == ("a", "b")


def parked(away, seconds=10, around=(3, 3)):
    """A parked van, with one fix `away` metres to the north."""
    metres = [*[0, 9, 4][: around[0]], away, *[7, 0, 12][: around[1]]]
    return [f"a,{1615708800 + n * seconds},{41.9 + m / 111_200},12.5" for n, m in enumerate(metres)]


@pytest.mark.parametrize(
    "lines", [parked(400), parked(150), parked(400, 60), parked(400, around=(1, 3))]
)
def test_a_stray_fix_of_a_parked_vehicle_is_dropped(read, lines):
    traces = without_spikes(read(*lines))
    assert len(traces.fixes) == len(lines) - 1
    assert traces.fixes["lat"].max() < 41.9002


@pytest.mark.parametrize(
    "lines", [parked(60), parked(200, 60), parked(2000, 300), parked(400, around=(1, 1))]
)
def test_a_short_drive_from_a_parking_place_is_kept(read, lines):
    assert len(without_spikes(read(*lines)).fixes) == len(lines)


@pytest.mark.parametrize("line", ["Total,,125.7,37.5", ",Grand total:,125.7,37.5"])
def test_a_total_row_is_named(read, line):
    assert read(*drive("a", 3), line).dropped == {"total row": 1}
