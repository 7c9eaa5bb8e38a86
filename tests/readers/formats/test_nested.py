"""The records of nested JSON and XML are found wherever they lie. All the fixes are synthetic."""

import json
from datetime import UTC, datetime

import polars as pl
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.measure import parse_measures
from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.formats import json_documents
from mcs_hybrid.readers.formats.nested import xml_documents
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.traces import read_feed, read_traces
from mcs_hybrid.traces.polled_feed import FeedParser
from mcs_hybrid.traces.read_measurements import read_measurements
from tests.samples import clean

EIGHT = 1_716_530_400  # 2024-05-24 08:00 in Rome.


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def fleet(vehicles=3, fixes=4):
    """For each vehicle, its fixes as (time, lat, lon). They drive side by side, 11 m apart."""
    return {
        f"van{v}": [
            (EIGHT + 30 * n + v, round(41.9 + n / 1e3 + v / 1e4, 4), 12.5) for n in range(fixes)
        ]
        for v in range(vehicles)
    }


def expected(vans):
    return [
        (van, iso(t)[:-1].replace("T", " "), lat, lon) for van in vans for t, lat, lon in vans[van]
    ]


def each(vans):
    return [(van, *fix) for van in vans for fix in vans[van]]


def point(fix, **more):
    return {"time": iso(fix[0]), "lat": fix[1], "lon": fix[2], **more}


def points(fixes):
    return [point(fix) for fix in fixes]


def lines(documents):
    return "".join(json.dumps(document) + "\n" for document in documents)


def xml(tag, value):
    """Write objects and lists as XML. A key that starts with @ is an attribute."""
    if isinstance(value, list):
        return "".join(xml(tag, item) for item in value)
    if not isinstance(value, dict):
        return f"<{tag}>{value}</{tag}>"
    attributes = "".join(f' {key[1:]}="{value[key]}"' for key in value if key[0] == "@")
    children = "".join(xml(key, value[key]) for key in value if key[0] != "@")
    return f"<{tag}{attributes}>{children}</{tag}>\n"


def samsara(vans):
    def gps(fix):
        place = {"address": {"id": "81", "name": "Yard"}, "reverseGeo": {"formattedLocation": "A"}}
        return {"time": iso(fix[0]), "latitude": fix[1], "longitude": fix[2], **place}

    data = [
        {
            "id": van,
            "name": f"Truck {van}",
            "externalIds": {"samsara.serial": "G1", "samsara.vin": f"VIN-{van}"},
            "engineStates": [{"time": iso(EIGHT), "value": "On"}] * 9,
            "gps": [gps(fix) for fix in fixes],
        }
        for van, fixes in vans.items()
    ]
    idle = {"id": "idle", "name": "Idle", "gps": []}
    return {"data": [idle, *data], "pagination": {"endCursor": "x", "hasNextPage": False}}


def siri(vans, ref=str):
    def activity(van, t, lat, lon):
        stop = {"VehicleLocationAtStop": {"Longitude": 12, "Latitude": 42}}
        journey = {
            "LineRef": ref("7"),
            "OriginAimedDepartureTime": iso(EIGHT - 600),
            "VehicleLocation": {"Longitude": lon, "Latitude": lat},
            "VehicleRef": ref(van),
            "MonitoredCall": stop,
            "OnwardCalls": {"OnwardCall": [{"ExpectedArrivalTime": iso(EIGHT + 900)}] * 3},
        }
        return {
            "RecordedAtTime": iso(t),
            "ItemIdentifier": f"{van}-{t}",
            "ValidUntilTime": iso(t + 300),
            "MonitoredVehicleJourney": journey,
            "Extensions": {"VehicleJourney": {"VehicleUniqueId": "1", "DriverRef": "9"}},
        }

    stamp = {"ResponseTimestamp": iso(EIGHT + 100)}
    delivery = stamp | {"VehicleActivity": [activity(*fix) for fix in each(vans)]}
    return {"ServiceDelivery": stamp | {"VehicleMonitoringDelivery": [delivery]}}


def nextbus(vans, at=""):
    now = max((t for _, t, *_ in each(vans)), default=EIGHT) + 5
    vehicles = [
        {"id": van, "routeTag": "3", "lat": lat, "lon": lon, "secsSinceReport": now - t}
        | {"leadingVehicleId": f"lead{van}"}
        for van, t, lat, lon in each(vans)
    ]
    vehicles = [{at + key: str(value) for key, value in item.items()} for item in vehicles]
    return {"vehicle": vehicles, "lastTime": {f"{at}time": str(now * 1000)}}


def overland(vans):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [lon, lat]},
            "properties": {"timestamp": iso(t), "motion": ["driving"], "device_id": van},
        }
        for van, t, lat, lon in each(vans)
    ]
    return {"locations": features, "current": features[-1]}


def owntracks(t, lat, lon, **more):
    return {"_type": "location", "t": "u", "lat": lat, "lon": lon, "tst": t, "batt": 70, **more}


SHAPES = {
    "samsara": samsara,
    "overland": overland,
    "overland batches": lambda vans: lines(overland({van: vans[van]}) for van in vans),
    "samsara snapshot": lambda vans: {
        "data": [
            {"id": v, "externalIds": {"samsara.vin": "V"} if v == "van1" else {}, "gps": point(fix)}
            for v, *fix in each(vans)
        ]
    },
    "geojson under each vehicle": lambda vans: [
        {"id": v, "track": {"features": features}}
        for v in vans
        for features in [overland({v: vans[v]})["locations"]]
    ],
    "siri json": lambda vans: {"Siri": siri(vans)},
    "siri json with values": lambda vans: {"Siri": siri(vans, lambda text: {"value": text})},
    "siri xml": lambda vans: xml("Siri", {"@xmlns": "http://www.siri.org.uk/siri"} | siri(vans)),
    "siri in soap": lambda vans: xml("S:Envelope", {"S:Body": {"sw:Answer": siri(vans)}}),
    "appended siri responses": lambda vans: "".join(
        '<?xml version="1.0"?>\n' + xml("Siri", siri({van: vans[van]})) for van in vans
    ),
    "nextbus xml": lambda vans: xml("body", nextbus(vans, "@")),
    "nextbus json": nextbus,
    "array of vehicles": lambda vans: [{"plate": v, "track": points(vans[v])} for v in vans],
    "a vehicle a line": lambda vans: lines({"device": v, "fixes": points(vans[v])} for v in vans),
    "only a name": lambda vans: {"result": [{"name": v, "gps": points(vans[v])} for v in vans]},
    "vehicle beside its list": lambda vans: [
        {"id": 9, "vehicle": {"id": v}, "history": {"items": points(vans[v])}} for v in vans
    ],
    "latest fix and history": lambda vans: [
        {"id": v, "last": point(vans[v][-1]), "positions": points(vans[v])} for v in vans
    ],
    "numbered fixes": lambda vans: {
        "vehicles": [
            {"id": v, "points": [point(fix, id=fix[0] - EIGHT) for fix in vans[v]]} for v in vans
        ]
    },
    "trips of vehicles": lambda vans: {
        "user_id": "account",
        "timestamp": iso(EIGHT + 9999),
        "data": [
            {"id": v, "trips": [{"id": f"{v}-{fix[0]}", "points": [point(fix)]} for fix in vans[v]]}
            for v in vans
        ],
    },
    "lists by id": lambda vans: {"count": 3, "vehicles": {v: points(vans[v]) for v in vans}},
    "objects by id": lambda vans: {
        "fleet": {v: {"colour": "red", "log": points(vans[v])} for v in vans}
    },
    "maps by id and time": lambda vans: {
        "devices": {v: {iso(t): {"lat": a, "lon": o} for t, a, o in vans[v]} for v in vans}
    },
    "maps by id and random key": lambda vans: {
        "devices": {v: {f"-N{fix[0]}": point(fix) for fix in vans[v]} for v in vans}
    },
    "snapshots with one time": lambda vans: lines(
        {"timestamp": t, "vehicles": [{"id": v, "lat": a, "lon": o}]} for v, t, a, o in each(vans)
    ),
    "vehicles by route": lambda vans: {
        "routes": [
            {"id": "7", "buses": [point(fix, id=v) for v in vans for fix in vans[v]]},
            {"id": "8", "buses": []},
        ],
        "stops": [{"id": n, "lat": 42, "lon": 12} for n in range(50)],
    },
    "days of vehicles": lambda vans: [
        {
            "vehicle": v,
            "date": "2024-05-24",
            "fixes": [point(fix, time=iso(fix[0] + 7200)[11:19]) for fix in vans[v]],
        }
        for v in vans
    ],
    "xml attributes": lambda vans: xml(
        "fleet",
        {
            "vehicle": [
                {"@id": v, "fix": [{"@t": t, "@lat": a, "@lon": o} for t, a, o in vans[v]]}
                for v in vans
            ]
        },
    ),
    "xml with units": lambda vans: xml(
        "export", {"unit": [{"name": v, "log": {"entry": points(vans[v])}} for v in vans]}
    ).replace("<lat>", '<lat unit="deg">'),
    "wrapped gtfs": lambda vans: {
        "status": "OK",
        "response": {
            "header": {"timestamp": EIGHT + 999},
            "entity": [
                {"id": t, "vehicle": {"vehicle": {"id": v}, "timestamp": t, "position": position}}
                for v, t, a, o in each(vans)
                for position in [{"latitude": a, "longitude": o}]
            ],
        },
    },
}


def text_of(document, indent=None):
    return document if isinstance(document, str) else json.dumps(document, indent=indent)


@pytest.mark.parametrize("size", [(3, 4), (3, 1), (1, 4), (1, 1)], ids=str)
@pytest.mark.parametrize("shape", SHAPES)
def test_records_and_their_vehicles_are_found(write, shape, size):
    vans = fleet(*size)
    for indent in (None, 1):
        assert clean(write(text_of(SHAPES[shape](vans), indent)), tz="Europe/Rome") == expected(
            vans
        )


@pytest.mark.parametrize("size", [(3, 1), (1, 1)], ids=str)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_polled_feed_reads_as_a_file_does(shape, size):
    vans = fleet(*size)
    fixes = FeedParser("Europe/Rome").parse(text_of(SHAPES[shape](vans)).encode(), EIGHT * 10**6)
    assert fixes.rows() == [(van, t * 10**6, lat, lon) for van, t, lat, lon in each(vans)]


@pytest.mark.parametrize("names", [["van0", "van1", "van2"], ["101", "102", "103"], list("abc")])
def test_lists_by_id_at_the_top(write, names):
    vans = dict(zip(names, fleet().values(), strict=True))
    document = {"exported": iso(EIGHT), "idle": []} | {van: points(vans[van]) for van in vans}
    assert clean(write(json.dumps(document))) == expected(vans)


def test_latest_fixes_by_id(write):
    vans = fleet(30, 1)
    path = write(json.dumps({van: point(vans[van][0]) for van in vans}))
    assert clean(path) == sorted(expected(vans))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("shape", ["samsara", "a vehicle a line", "siri xml"])
def test_saved_on_windows(write, shape, encoding):
    text = text_of(SHAPES[shape](fleet()), 2).replace("\n", "\r\n")
    assert clean(write(text.encode(encoding))) == expected(fleet())


def test_tcx_is_one_vehicle_for_each_file(write, tmp_path):
    def activity(fixes):
        track = [
            {"Time": iso(t), "Position": {"LatitudeDegrees": a, "LongitudeDegrees": o}}
            | {"HeartRateBpm": {"Value": 90}}
            for t, a, o in fixes
        ]
        laps = [{"@StartTime": iso(EIGHT), "Track": {"Trackpoint": [item]}} for item in track[:1]]
        laps.append({"@StartTime": iso(EIGHT), "Track": {"Trackpoint": track[1:]}})
        return {"Id": iso(fixes[0][0]), "Lap": laps, "Creator": {"Name": "Edge", "UnitId": 0}}

    vans = fleet(2, 6)
    for van, fixes in vans.items():
        activities = {"Activities": {"Activity": [activity(fixes[:3]), activity(fixes[3:])]}}
        write(xml("TrainingCenterDatabase", activities), f"{van}.tcx")
    assert clean(tmp_path) == expected(vans)


def test_owntracks_recorder_files_are_named_by_their_user(write, tmp_path):
    vans = fleet()
    for van, fixes in vans.items():
        for month, part in (("05", fixes[:2]), ("06", fixes[2:])):
            others = [{"_type": "lwt", "tst": EIGHT}] * 3 + [owntracks(1, 2, 3, _type="waypoint")]
            messages = [*others, *(owntracks(*fix, tid="ne") for fix in part)]
            text = "".join(f"{iso(EIGHT)}\t{'*':18}\t{json.dumps(m)}\n" for m in messages)
            write(text, f"rec/{van}/phone/2024-{month}.rec")
    assert clean(tmp_path) == expected(vans)


def test_several_owntracks_phones_in_one_file(write):
    vans = fleet()
    messages = [owntracks(*fix, tid=van) for van, *fix in each(vans)]
    assert clean(write(json.dumps({"count": 12, "data": messages}))) == expected(vans)
    log = "".join(f"owntracks/fleet {json.dumps(message)}\n" for message in messages)
    assert clean(write(log)) == expected(vans)


def test_owntracks_phones_with_one_device_name_go_by_user(write):
    vans = fleet(3, 1)
    latest = [owntracks(*fix, username=van, device="phone") for van, *fix in each(vans)]
    assert clean(write(json.dumps(latest))) == expected(vans)


def test_tracks_are_vehicles_only_if_they_are_driven_at_once(write):
    vans = {f"t{n}": [(t, a + n / 50, o) for t, a, o in fleet()["van0"]] for n in range(2)}
    tracks = [{"id": van, "points": points(vans[van])} for van in vans]
    assert clean(write(json.dumps({"tracks": tracks}))) == expected(vans)
    fixes = fleet(1, 8)["van0"]
    tracks = [{"id": f"t{n}", "points": points(fixes[n : n + 4])} for n in (0, 4)]
    assert read_traces(write(json.dumps({"tracks": tracks}), "me.json")).users == ("me",)


def test_a_table_whose_last_column_is_json_is_a_table(write):
    rows = [f'{van}\t{iso(t)}\t{a}\t{o}\t{{"doors": 2}}\n' for van, t, a, o in each(fleet())]
    assert clean(write("".join(["user\ttime\tlat\tlon\tmore\n", *rows]))) == expected(fleet())


def test_headings_in_angle_brackets_are_not_xml(write):
    rows = [f"{van},{iso(t)},{lat},{lon}\n" for van, t, lat, lon in each(fleet())]
    assert clean(write("".join(["<user>,<time>,<lat>,<lon>\n", *rows]))) == expected(fleet())


def test_a_records_own_list_is_not_read_and_is_named(write, caplog):
    stops = [point((EIGHT + 900, 42, 12), id="s1")] * 5
    items = [point(fix, id=van, stops=stops) for van, *fix in each(fleet())]
    assert clean(write(json.dumps({"user_id": 5, "data": items}))) == expected(fleet())
    assert "the list 'stops' also has times and positions" in caplog.text


def test_a_vin_that_every_record_has_is_the_id_except_in_a_polled_feed(write):
    fixes = each(fleet(2, 1))
    data = [{"id": v, "externalIds": {"samsara.vin": v.upper()}, **point(f)} for v, *f in fixes]
    text = json.dumps({"data": data})
    assert read_traces(write(text)).users == ("VAN0", "VAN1")
    assert FeedParser("UTC").parse(text.encode(), 0)["user"].to_list() == ["van0", "van1"]


def test_an_ancestors_column_can_be_named(write):
    path = write(json.dumps(samsara(fleet())))
    for column in ("name", "data.name"):
        assert read_traces(path, columns={"user": column}).users[0] == "Truck van0"


def test_other_values_of_a_record_are_measurements(write):
    def gpx(fixes):
        air = '<trkpt lat="{1}" lon="{2}"><time>{0}</time>'
        air += "<extensions><a:air>{3}</a:air></extensions></trkpt>"
        values = [f"<a:pm25>{n}</a:pm25>" * (n != 1) for n in range(len(fixes))]
        body = (air.format(iso(t), *at, v) for (t, *at), v in zip(fixes, values, strict=True))
        return f"<gpx><trk><trkseg>{''.join(body)}</trkseg></trk></gpx>"

    fixes = fleet(1)["van0"]
    log = [point(fix, air={} if n == 1 else {"pm25": n}) for n, fix in enumerate(fixes)]
    document = {"vehicle": [{"id": "van0", "fix": log}]}
    for text in (json.dumps(document), xml("fleet", document), gpx(fixes)):
        tables = read_measurements(
            write(text, "van0"), ReadOptions(tz="UTC"), parse_measures("pm25")
        )
        found = pl.concat(tables).select("user", pl.col("time") // 10**6 - EIGHT, "value")
        assert sorted(found.drop_nulls().rows()) == [("van0", 30 * n, n) for n in (0, 2, 3)]


def test_keys_in_another_language_are_inferred(write):
    vans = fleet(3, 9)
    document = [
        {"id": v, "daten": [{"zeit": iso(t), "breite": a, "laenge": o + a / 1e4} for t, a, o in f]}
        for v, f in vans.items()
    ]
    fixes = clean(write(json.dumps(document)), tz="Europe/Rome")
    assert [fix[:3] for fix in fixes] == [fix[:3] for fix in expected(vans)]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(samsara({})),
        json.dumps({"Siri": siri({})}),
        xml("Siri", siri({})),
        xml("body", nextbus({}, "@")),
        '{"data": [], "pagination": {"hasNextPage": false}}',
    ],
)
def test_a_response_with_no_vehicle_is_an_empty_feed(write, text):
    assert read_feed(write(text), ReadOptions(tz="UTC")).users == ()
    assert FeedParser("UTC").parse(text.encode(), 0).is_empty()


def test_documents_are_read_a_block_at_a_time_and_a_broken_one_is_counted(write, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK", 500)
    monkeypatch.setattr(json_documents, "MAX_DOCUMENT_BYTES", 1500)
    vans = fleet(10)
    texts = SHAPES["a vehicle a line"](vans).splitlines()
    traces = read_traces(write("\n".join([*texts[:7], texts[7][:80], *texts[7:]])))
    assert (len(traces.fixes), traces.dropped) == (40, {"malformed row": 1})
    assert "line 8" in traces.read_summary.examples["malformed row"]
    with pytest.raises(InputError, match="one JSON document, past the limit"):
        read_traces(write(json.dumps(samsara(vans))))


def test_json_with_text_around_it_is_not_called_empty(write):
    with pytest.raises(InputError, match="not well-formed JSON"):
        read_traces(write(f"```json\n{text_of(samsara(fleet()), 1)}\n```\n"))


def test_a_bad_xml_record_is_named_by_its_line(write):
    text = SHAPES["xml attributes"](fleet()).replace(f'"{EIGHT + 60}"', '"soon"')
    assert "line 3: van0, soon" in read_traces(write(text)).read_summary.examples["unreadable time"]


def test_a_documents_keys_are_not_taken_for_line_numbers(write):
    items = [point(fix, vehicle=van, _line=[], _ragged=1) for van, *fix in each(fleet())]
    assert clean(write(json.dumps({"_line": 1, "_ragged": 1, "a": items}))) == expected(fleet())


def test_unsafe_or_broken_xml_is_refused(write, monkeypatch):
    for text, words in {
        '<!DOCTYPE a [<!ENTITY b "bbb">]><a>&b;</a>': "defines XML entities",
        "<a>" * 300 + "</a>" * 300: "nests over 200",
        SHAPES["siri xml"](fleet())[:-30]: "isn't well-formed XML",
    }.items():
        with pytest.raises(InputError, match=words):
            read_traces(write(text))
    monkeypatch.setattr(xml_documents, "MAX_TAGS", 50)
    with pytest.raises(InputError, match="over 50 tags"):
        read_traces(write(SHAPES["siri xml"](fleet())))
