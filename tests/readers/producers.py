"""Synthetic fixes, written as trackers, apps and transit agencies write them.

Each function takes the fixes of each vehicle, as `fleet` makes them, and returns a file's content.
"""

import json
from datetime import UTC, datetime

from tests.readers.formats.test_nested import EIGHT, each, iso, lines, owntracks, xml


def fleet(vehicles, fixes, lat=41.9, lon=12.5, apart=0.006):
    """For each vehicle, its fixes as (time, lat, lon), 30 s apart."""
    return {
        str(4100 + 17 * v): [
            (
                EIGHT + 30 * n + 11 * v % 29,
                round(lat + n * 0.001113 + (v * 5 % 13) * apart, 6),
                round(lon + n * 0.000917 - (v * 3 % 7) * apart, 6),
            )
            for n in range(fixes)
        ]
        for v in range(vehicles)
    }


def by_time(vans):
    """(row number, vehicle, time, lat, lon), in the order in which a server polls the vehicles."""
    polled = sorted(each(vans), key=lambda fix: (fix[1] - EIGHT) // 30)
    return [(n, *fix) for n, fix in enumerate(polled, 1)]


def clock(seconds, pattern, hours=0):
    return datetime.fromtimestamp(seconds + 3600 * hours, UTC).strftime(pattern)


def table(header, row, separator=","):
    """A writer of delimited text. `row` makes the cells from an item of `by_time`."""
    return lambda vans: "".join(
        separator.join(map(str, cells)) + "\n"
        for cells in [header.split(","), *(row(*fix) for fix in by_time(vans))]
    )


def items(item, wrap=list):
    """A writer of JSON. `item` makes a record from an item of `by_time`."""
    return lambda vans: wrap([item(*fix) for fix in by_time(vans)])


def minutes(degrees, width=2, between=""):
    whole, part = divmod(abs(degrees), 1)
    return f"{int(whole):0{width}}{between}{part * 60:07.4f}"


def columns_of(fixes, names=("time", "lat", "lon")):
    return dict(zip(names, map(list, zip(*fixes, strict=True)), strict=True))


def bustime(n, van, t, lat, lon):
    time = clock(t, "%Y%m%d %H:%M:%S", 2)
    return {"vid": van, "tmstmp": time, "lat": str(lat), "lon": str(lon), "hdg": "90"} | {
        "pid": 3936,
        "rt": "20",
        "tatripid": f"10{van}",
        "tablockid": "20 -803",
    }


def siri_activity(n, van, t, lat, lon):
    journey = {
        "LineRef": "X5",
        "FramedVehicleJourneyRef": {"DataFrameRef": "2024-05-24", "DatedVehicleJourneyRef": van},
        "OperatorRef": "ACME",
        "OriginAimedDepartureTime": iso(EIGHT - 600),
        "VehicleLocation": {"Longitude": lon, "Latitude": lat},
        "BlockRef": "12",
        "VehicleRef": van,
    }
    machine = {"TicketMachine": {"TicketMachineServiceCode": "X5", "JourneyCode": "0800"}}
    return {
        "RecordedAtTime": clock(t, "%Y-%m-%dT%H:%M:%S+02:00", 2),
        "ItemIdentifier": f"6f1c2a9e-0000-4000-8000-{n:012}",
        "ValidUntilTime": clock(t + 300, "%Y-%m-%dT%H:%M:%S.123456"),
        "MonitoredVehicleJourney": journey,
        "Extensions": {"VehicleJourney": {"Operational": machine, "VehicleUniqueId": "7"}},
    }


def siri(activities):
    stamp = {"ResponseTimestamp": iso(EIGHT + 900)}
    delivery = stamp | {"ValidUntil": iso(EIGHT + 999), "VehicleActivity": activities}
    return xml("Siri", {"ServiceDelivery": stamp | {"VehicleMonitoringDelivery": delivery}})


def gtfs_entity(n, van, t, lat, lon):
    position = {"latitude": lat, "longitude": lon}
    vehicle = {"position": position, "timestamp": str(t), "vehicle": {"id": van, "label": "X5"}}
    return {"id": f"e{n}", "vehicle": vehicle}


def gtfs_message(entities):
    return {"header": {"gtfsRealtimeVersion": "2.0", "timestamp": EIGHT + 999}, "entity": entities}


def recased(value, change):
    if isinstance(value, dict):
        return {change(key): recased(item, change) for key, item in value.items()}
    return [recased(item, change) for item in value] if isinstance(value, list) else value


def overland(n, van, t, lat, lon):
    properties = {"timestamp": clock(t, "%Y-%m-%dT%H:%M:%S+0200", 2), "motion": [], "wifi": ""}
    properties |= {"device_id": van, "unique_id": f"A1B2-{van}", "battery_level": 0.8}
    geometry = {"type": "Point", "coordinates": [lon, lat]}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def samsara_fix(t, lat, lon):
    return {"time": iso(t), "latitude": lat, "longitude": lon, "reverseGeo": {"name": "A"}}


FLEETS = {
    # A row number beside the vehicle.
    "ckan": table(
        "_id,sensor,recording_time,lat,lon,pm10", lambda n, v, t, a, o: (n, v, iso(t), a, o, n % 7)
    ),
    "ckan json": items(
        lambda n, v, t, a, o: {"_id": n, "entity_id": v, "timestamp": iso(t), "lat": a, "lon": o},
        lambda rows: {"result": {"fields": [{"id": "_id", "type": "int"}] * 5, "records": rows}},
    ),
    "arcgis csv": table(
        "X,Y,OBJECTID,Unit,GPS_Date,GlobalID",
        lambda n, v, t, a, o: (o, a, n, v, clock(t, "%Y/%m/%d %H:%M:%S+00"), f"{{AB-{n:08}}}"),
    ),
    "arcgis json": items(
        lambda n, v, t, a, o: {
            "attributes": {"OBJECTID": n, "VehicleName": v, "location_timestamp": t * 1000},
            "geometry": {"x": o, "y": a},
        },
        lambda rows: {"geometryType": "esriGeometryPoint", "features": rows},
    ),
    "mongoexport": items(
        lambda n, v, t, a, o: {
            "_id": {"$oid": f"665f{n:020x}"},
            "imei": v,
            "timestamp": {"$date": iso(t)},
            "location": {"type": "Point", "coordinates": [o, a]},
        },
        lines,
    ),
    "elasticsearch": items(
        lambda n, v, t, a, o: {
            "_index": "gps",
            "_id": f"Zx{n}k",
            "_source": {"@timestamp": iso(t), "vehicle": v, "location": {"lat": a, "lon": o}},
        },
        lambda rows: {"took": 3, "hits": {"total": {"value": 9}, "hits": rows}},
    ),
    "traccar": items(
        lambda n, v, t, a, o: (
            {"id": n, "attributes": {"motion": True}, "deviceId": int(v)}
            | {"serverTime": iso(t + 9), "deviceTime": iso(t + 1), "fixTime": iso(t)}
            | {"latitude": a, "longitude": o, "network": None, "geofenceIds": [1, 2]}
        )
    ),
    "geotab": items(
        lambda n, v, t, a, o: (
            {"latitude": a, "longitude": o, "dateTime": iso(t)}
            | {"device": {"id": v}, "id": f"b{n:X}"}
        ),
        lambda rows: {"result": rows, "jsonrpc": "2.0"},
    ),
    "opensensemap": table(
        "boxId,createdAt,value,lat,lon", lambda n, v, t, a, o: (v, iso(t), n % 9, a, o)
    ),
    # Lists of fixes under each vehicle.
    "samsara locations": lambda vans: {
        "data": [
            {"id": v, "name": f"Truck {v}", "locations": [samsara_fix(*fix) for fix in vans[v]]}
            for v in vans
        ],
        "pagination": {"endCursor": "", "hasNextPage": False},
    },
    "samsara pages": lambda vans: [
        {"data": [{"id": v, "name": "T", "gps": [samsara_fix(*fix)]}], "pagination": {"a": "b"}}
        for v, *fix in each(vans)
    ],
    "samsara stream": items(
        lambda n, v, t, a, o: {
            "happenedAtTime": iso(t),
            "asset": {"id": v, "externalIds": {}},
            "location": {"latitude": a, "longitude": o, "geofence": {}},
        },
        lambda rows: {"data": rows},
    ),
    "samsara v1": items(
        lambda n, v, t, a, o: (
            {"id": int(v), "name": "T", "latitude": a, "longitude": o}
            | {"location": "Some St", "time": t * 1000}
        ),
        lambda rows: {"groupId": 1, "vehicles": rows},
    ),
    "motive": items(
        lambda n, v, t, a, o: {
            "vehicle": {
                "id": int(v),
                "current_location": {"lat": a, "lon": o, "located_at": iso(t), "id": f"a-{n}"},
                "current_driver": {"id": 5, "first_name": "A"},
            }
        },
        lambda rows: {"vehicles": rows, "pagination": {"per_page": 25}},
    ),
    "wialon": items(
        lambda n, v, t, a, o: {"nm": "Van", "id": int(v), "pos": {"t": t, "y": a, "x": o, "s": 9}},
        lambda rows: {"totalItemsCount": 3, "items": rows},
    ),
    "arrays by vehicle": lambda vans: {v: [[iso(t), *at] for t, *at in vans[v]] for v in vans},
    "arrays under vehicles": lambda vans: [{"vehicle": v, "points": vans[v]} for v in vans],
    "an array for each column": lambda vans: columns_of(each(vans), ("bus", "time", "lat", "lon")),
    "columns under vehicles": lambda vans: [{"id": v, **columns_of(vans[v])} for v in vans],
    "columns by vehicle": lambda vans: {v: columns_of(vans[v]) for v in vans},
    "influxdb": lambda vans: {
        "results": [
            {
                "series": [
                    {"name": "gps", "tags": {"device": v}, "columns": ["time", "lat", "lon"]}
                    | {"values": [[iso(t), *at] for t, *at in vans[v]]}
                    for v in vans
                ]
            }
        ]
    },
    "a header among arrays": lambda vans: [["vehicle", "time", "lat", "lon"], *each(vans)],
    # Apps and transit feeds.
    "overland with a trip": items(
        overland, lambda rows: {"locations": rows, "trip": {"mode": "car", "start": iso(EIGHT)}}
    ),
    "overland lines": items(overland, lines),
    "owntracks lines": items(lambda n, v, *fix: owntracks(*fix, tid=v, created_at=1.8e9), lines),
    "owntracks csv": table("tid,tst,lat,lon,batt", lambda n, *fix: (*fix, 70)),
    "owntracks topics": items(
        lambda n, v, *fix: owntracks(*fix, tid=v, _id=f"{n:08x}", inregions=["home"], BSSID="a:b")
    ),
    "owntracks export": lambda vans: {
        v: {"phone": [owntracks(*fix, tid="ne") for fix in vans[v]]} for v in vans
    },
    "bods": items(siri_activity, siri),
    "bods with prefixes": items(
        siri_activity,
        lambda rows: siri(rows).replace("<", "<siri:").replace("<siri:/", "</siri:"),
    ),
    "bustime json": items(bustime, lambda rows: {"bustime-response": {"vehicle": rows}}),
    "bustime xml": items(bustime, lambda rows: xml("bustime-response", {"vehicle": rows})),
    "mbta": items(
        lambda n, v, t, a, o: {
            "attributes": {"label": v, "latitude": a, "longitude": o, "updated_at": iso(t)},
            "id": v,
            "relationships": {key: {"data": {"id": "1"}} for key in ("route", "stop", "trip")},
            "type": "vehicle",
        },
        lambda rows: {"data": rows, "jsonapi": {"version": "1.0"}},
    ),
    "onebusaway": items(
        lambda n, v, t, a, o: (
            {"vehicleId": v, "lastUpdateTime": t * 1000}
            | {"location": {"lat": a, "lon": o}, "tripId": "9"}
        ),
        lambda rows: {"currentTime": (EIGHT + 999) * 1000, "data": {"list": rows}},
    ),
    "wmata": items(
        lambda n, v, t, a, o: (
            {"VehicleID": v, "Lat": a, "Lon": o, "TripStartTime": iso(EIGHT)}
            | {"DateTime": clock(t, "%Y-%m-%dT%H:%M:%S", 2)}
        ),
        lambda rows: {"BusPositions": rows},
    ),
    "hsl": items(
        lambda n, v, t, a, o: {
            "VP": {"desi": "5", "veh": int(v), "tst": iso(t), "tsi": t}
            | {"lat": a, "long": o, "oday": "2024-05-24", "start": "07:40"}
        },
        lines,
    ),
    "nextbus polls": items(
        lambda n, v, t, a, o: xml(
            "body",
            {
                "vehicle": {"@id": v, "@lat": a, "@lon": o, "@secsSinceReport": n % 5},
                "lastTime": {"@time": (t + n % 5) * 1000},
            },
        ),
        "".join,
    ),
    "gbfs": items(
        lambda n, v, t, a, o: {
            "last_updated": t,
            "ttl": 0,
            "data": {"bikes": [{"bike_id": v, "lat": a, "lon": o, "is_reserved": 0}]},
        },
        lines,
    ),
    "gtfs messages in an array": items(lambda *fix: gtfs_message([gtfs_entity(*fix)])),
    "gtfs messages with a fetch time": items(
        lambda *fix: {"fetched_at": iso(EIGHT + 999), "feed": gtfs_message([gtfs_entity(*fix)])},
        lines,
    ),
    "gtfs with sorted keys": items(
        lambda *fix: json.dumps(gtfs_message([gtfs_entity(*fix)]), sort_keys=True) + "\n", "".join
    ),
    "gtfs in capitals": items(gtfs_entity, lambda rows: recased(gtfs_message(rows), str.upper)),
    "gtfs from .net": items(
        gtfs_entity,
        lambda rows: recased(
            gtfs_message([row | {"isDeleted": False, "tripUpdate": None} for row in rows]),
            lambda key: {"entity": "Entities"}.get(key, key[0].upper() + key[1:]),
        ),
    ),
    "gtfs rows that are flat": items(
        lambda n, v, t, a, o: (
            {"header": {"timestamp": EIGHT + 999}, "id": f"e{n}"}
            | gtfs_entity(n, v, t, a, o)["vehicle"]
        ),
        lines,
    ),
    # Coordinates and dates.
    "e7 csv": table(
        "device,ts,lat_e7,lng_e7", lambda n, v, t, a, o: (v, t, round(a * 1e7), round(o * 1e7))
    ),
    "meshtastic": items(
        lambda n, v, t, a, o: (
            {"sender": v, "type": "position", "timestamp": t}
            | {"payload": {"latitude_i": round(a * 1e7), "longitude_i": round(o * 1e7)}}
        ),
        lines,
    ),
    "degrees and minutes with letters": table(
        "unit_id,time,lat,lon",
        lambda n, v, t, a, o: (v, iso(t), minutes(a) + "N", minutes(o, 3) + "E"),
    ),
    "degrees and minutes with a space": table(
        "unit_id,time,lat,lon",
        lambda n, v, t, a, o: (v, iso(t), minutes(a, 2, " "), minutes(o, 3, " ")),
    ),
    "degrees and minutes with decimal commas": table(
        "unit_id,time,lat,lon",
        lambda n, v, t, *at: (v, iso(t), *(minutes(x).replace(".", ",") for x in at)),
        ";",
    ),
}

# Files that are one vehicle, which is named after the file.
LOGS = {
    "takeout": items(
        lambda n, v, t, a, o: {
            "timestampMs": str(t * 1000),
            "latitudeE7": round(a * 1e7),
            "longitudeE7": round(o * 1e7),
            "activity": [{"timestampMs": str(t * 1000 + 5), "activity": [{"type": "STILL"}] * 3}],
        },
        lambda rows: {"locations": rows},
    ),
    "tcx course": items(
        lambda n, v, t, a, o: {
            "Time": iso(t),
            "Position": {"LatitudeDegrees": a, "LongitudeDegrees": o},
            "Extensions": {"ns3:TPX": {"ns3:Speed": 4}},
        },
        lambda rows: xml(
            "TrainingCenterDatabase",
            {
                "Courses": {
                    "Course": {
                        "Name": "Morning",
                        "Lap": {"BeginPosition": rows[0]["Position"]},
                        "Track": {"Trackpoint": rows},
                        "CoursePoint": [rows[0] | {"Name": "Left"}] * 2,
                    }
                },
                "Author": {"Name": "Connect", "PartNumber": "006-D2449-00"},
            },
        ),
    ),
    "tcx as csv": table("Time,LatitudeDegrees,LongitudeDegrees", lambda n, v, *fix: fix),
    "sensor log": table(
        "FID,time,lat,lon,pm25,mode", lambda n, v, t, a, o: (n - 1, iso(t), a, o, n % 4, "auto")
    ),
    "thingspeak": items(
        lambda n, v, t, a, o: (
            {"created_at": iso(t), "entry_id": n, "field1": str(n % 4)}
            | {"latitude": str(a), "longitude": str(o)}
        ),
        lambda rows: {"channel": {"id": 9, "latitude": "0.0", "longitude": "0.0"}, "feeds": rows},
    ),
    "safecast": items(
        lambda n, v, t, a, o: (
            {"id": 900 + n, "value": 31, "unit": "cpm", "captured_at": iso(t)}
            | {"latitude": a, "longitude": o, "height": None}
        )
    ),
    "columbus": table(
        "INDEX,TAG,DATE,TIME,LATITUDE N/S,LONGITUDE E/W,HEIGHT,VOX",
        lambda n, v, t, a, o: (
            *(f"{n}\0\0\0", "T", clock(t, "%y%m%d", 2), clock(t, "%H%M%S", 2)),
            *(f"{a:.6f}N", f"{o:010.6f}E", "21\0\0", "\0" * 9),
        ),
    ),
    "six digits without leading zeros": table(
        "date,time,lat,lon",
        lambda n, v, t, a, o: (clock(t, "%y%m%d", 2), int(clock(t, "%H%M%S", 2)), a, o),
    ),
    "six digits with hundredths": table(
        "GPS date,GPS time,lat,N/S,lon,E/W",
        lambda n, v, t, a, o: (
            *(clock(t, "%y%m%d", 2), clock(t, "%H%M%S.00", 2)),
            *(minutes(a), "N", minutes(o, 3), "E"),
        ),
    ),
}
