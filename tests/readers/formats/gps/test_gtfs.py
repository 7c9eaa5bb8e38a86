"""GTFS-realtime feeds, as gtfs-realtime-bindings writes them."""

import gzip
import json
import shutil

import pytest
from google.protobuf import json_format
from google.transit import gtfs_realtime_pb2 as gtfs

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.traces import read_feed, read_traces
from mcs_hybrid.traces.archive import open_traces
from mcs_hybrid.traces.polled_feed import FeedParser

EIGHT = 1_716_530_400  # 2024-05-24 08:00 in Rome.


def bus(entity, north=0, timestamp=0, **names):
    position = {"latitude": 41.5 + north / 64, "longitude": 12.25}
    return {
        "id": entity,
        "vehicle": {"vehicle": names, "position": position, "timestamp": timestamp},
    }


def message(*entities, timestamp=EIGHT):
    header = {"gtfs_realtime_version": "2.0", "timestamp": timestamp}
    return gtfs.FeedMessage(header=header, entity=entities).SerializeToString()


def as_json(data):
    return json_format.MessageToJson(gtfs.FeedMessage.FromString(data)).encode()


@pytest.fixture(params=["file", "poll"])
def read(request, write):
    def read(data):
        if request.param == "poll":
            fixes = FeedParser("UTC").parse(data, EIGHT * 10**6).drop_nulls()
            return sorted((user, micros / 10**6 - EIGHT) for user, micros, *_ in fixes.rows())
        fixes = read_feed(write(data), ReadOptions(tz="UTC")).fixes
        return sorted((user, time.timestamp() - EIGHT) for user, time, *_ in fixes.rows())

    return read


@pytest.mark.parametrize("saved", [bytes, gzip.compress, as_json])
def test_vehicles_with_a_position(read, saved):
    data = message(
        bus("1", id="007", timestamp=EIGHT - 30),
        bus("2", label="Line 64"),
        bus("3"),
        {"id": "lost", "vehicle": {"vehicle": {"id": "lost"}}},
        bus("gone") | {"is_deleted": True},
    )
    assert read(saved(data)) == [("007", -30), ("3", 0), ("Line 64", 0)]


def test_only_an_unshared_label_identifies_a_vehicle(read):
    data = message(
        bus("a", 1, label="Downtown"),
        bus("b", 2, label="Downtown", license_plate="AB 123"),
        bus("c", 3, label="Airport", license_plate="CD 456"),
        bus("d", 4, label="1204", license_plate="EF 789"),
        bus("e", 5, license_plate="n/a"),
        bus("f", 6, license_plate="n/a"),
        *(bus(trip, 7, label="Coupled") for trip in "gh"),
    )
    assert {user for user, _ in read(data)} == {
        "a",
        "AB 123",
        "CD 456",
        "EF 789",
        "e",
        "f",
        "Coupled",
    }


def test_each_timestamp_may_have_its_own_unit(read):
    stamps = {"a": EIGHT - 1, "b": EIGHT * 1000 - 500, "c": 0, "d": 2**64 - 1}
    data = message(
        *(bus(name, timestamp=at) for name, at in stamps.items()), timestamp=EIGHT * 1000
    )
    assert read(data) == [("a", -1), ("b", -0.5), ("c", 0)]


def test_feeds_with_no_fix_are_empty(read):
    assert read(message()) == read(message({"id": "1", "alert": {}})) == []


def test_a_feed_with_no_timestamps_says_so(read):
    assert read(message(timestamp=0)) == read(message({"id": "1", "alert": {}}, timestamp=0)) == []
    assert read(message(bus("1"), bus("2", timestamp=EIGHT), timestamp=0)) == [("2", 0)]
    with pytest.raises(InputError, match="GTFS-realtime with no timestamps"):
        read(message(bus("1"), timestamp=0))


def test_invalid_feeds_are_rejected(read):
    with pytest.raises(InputError, match="damaged GTFS-realtime"):
        read(message(bus("1"))[:-3])
    with pytest.raises(InputError, match="Give the VehiclePositions feed"):
        read(message({"id": "1", "trip_update": {"trip": {}}}))
    with pytest.raises(InputError, match="a web page"):
        read(b"<html>Sign in</html>")


def test_saved_snapshots_are_traces(write, tmp_path):
    for minute in range(3):
        buses = [bus("a", minute, label="Downtown"), bus("b", 9, label="Downtown")][: minute + 1]
        data = message(*buses, bus("c", id="7", timestamp=EIGHT), timestamp=EIGHT + 60 * minute)
        write(gzip.compress(data) if minute else data, f"feed/{minute}")
    write(message({"id": "1", "trip_update": {"trip": {}}}), "feed/updates")
    folder = tmp_path / "feed"
    for source in (folder, shutil.make_archive(folder, "gztar", folder)):
        traces = read_traces(source)
        assert traces.fixes["user"].to_list() == ["7", "a", "a", "a", "b", "b"]
        assert (traces.dropped, len(traces.read_summary.skipped)) == ({"repeated": 2}, 1)
    assert read_traces(folder, columns="user=entity_id").users == ("a", "b", "c")


def test_a_failed_download_among_snapshots_is_skipped(write, tmp_path):
    write(message(bus("1")), "a.pb")
    cut = write(message(bus("2"))[:-3], "b.pb")
    assert read_traces(tmp_path).read_summary.skipped == {str(cut): "damaged GTFS-realtime"}


def test_routes_can_group_the_fixes(write):
    entity = bus("1")
    entity["vehicle"]["trip"] = {"route_id": "64"}
    with open_traces(write(message(entity)), by="route") as archive:
        assert archive.load().fixes["group"].to_list() == ["64"]
    with (
        pytest.raises(InputError, match=r"It has .*route_id"),
        open_traces(write(message(entity)), by="depot"),
    ):
        pass


def test_the_plate_is_used_when_a_label_moves_between_buses(write, tmp_path):
    for step, labels in enumerate(["12", "21"]):
        buses = (bus(f"e{n}", n, label=labels[n], license_plate=f"P{n}") for n in range(2))
        write(message(*buses, timestamp=EIGHT + 600 * step), f"{step}.pb")
    fixes = read_traces(tmp_path).fixes.select("user", "lat").unique()
    assert sorted(fixes.rows()) == [("P0", 41.5), ("P1", 41.5 + 1 / 64)]


@pytest.mark.parametrize("steady", ["label", "entity"])
def test_the_id_is_whichever_of_label_and_entity_is_stable(write, tmp_path, steady):
    for step, passing in enumerate(["12", "21"]):
        names = [(f"bus{n}", passing[n]) for n in range(2)]
        names = [pair[::-1] for pair in names] if steady == "label" else names
        buses = (bus(entity, 4 * n, label=label) for n, (entity, label) in enumerate(names))
        write(message(*buses, timestamp=EIGHT + 30 * step), f"{step}.pb")
    assert read_traces(tmp_path).users == ("bus0", "bus1")


@pytest.mark.parametrize("name", ["label", "license_plate"])
def test_a_bus_whose_id_is_sometimes_missing_is_one_vehicle(write, tmp_path, name):
    for minute in range(4):
        first = bus("1", **{name: "A"}, **({"id": "17"} if minute % 2 else {}))
        twins = bus("2", 0.01, id="18", **{name: "B"}), bus("3", 0.02, **{name: "B"})
        write(message(first, *twins, timestamp=EIGHT + 60 * minute), f"saved/{minute}.pb")
    fixes = read_traces(tmp_path / "saved").fixes
    assert dict(fixes["user"].value_counts().iter_rows()) == {"17": 4, "18": 4, "B": 4}


@pytest.mark.parametrize("count", [1, 3])
def test_rows_that_start_with_a_header_are_json_lines(write, count):
    header = {"gtfs_realtime_version": "2.0", "timestamp": EIGHT + 5}
    lines = (json.dumps({"header": header} | bus("e", n, EIGHT + n, id="7")) for n in range(count))
    fixes = read_traces(write("\n".join(lines))).fixes
    assert [(user, at.timestamp()) for user, at, *_ in fixes.rows()] == [
        ("7", EIGHT + n) for n in range(count)
    ]


def test_json_with_other_keys_and_types_than_protobuf_writes(read):
    position = {"Latitude": 41.5, "Longitude": "12.25", "Bearing": None}
    vehicle = {"Trip": {"RouteId": 17, "ScheduleRelationship": "?"}, "Position": position}
    entities = [
        {"Id": 1, "IsDeleted": False, "TripUpdate": None, "Vehicle": vehicle | {"Vehicle": ids}}
        for ids in ({"Id": 7}, {"Id": "", "LicensePlate": "AB 1"})
    ]
    header = {"GtfsRealtimeVersion": "2.0", "Timestamp": EIGHT}
    for feed in ({"Header": header, "Entities": entities}, {"entity": entities, "header": header}):
        assert read(json.dumps(feed).encode()) == [("7", 0), ("AB 1", 0)]


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("buses", [2, 600], ids=["short", "longer than the head"])
def test_json_messages_one_after_another(write, indent, buses):
    header = {"gtfsRealtimeVersion": "2.0"}
    texts = [
        json.dumps(
            {
                "header": header | {"timestamp": EIGHT + 60 * minute},
                "entity": [bus(f"e{n}", n / 999, label=f"b{n}") for n in range(buses)],
            },
            indent=indent,
        )
        for minute in range(3)
    ]
    cut = texts[0].replace("\n", "")[:90]
    traces = read_traces(write("\n".join([*texts, json.dumps({"header": header}), cut])))
    assert (len(traces.users), len(traces.fixes)) == (buses, 3 * buses)
    assert (traces.users[0], traces.dropped) == ("b0", {"malformed row": 1})
