"""Converts lines with a time for each point to points: KML tracks, and GeoJSON made from GPX."""

from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.gps.track_vehicles import Track, assign_vehicles
from mcs_hybrid.readers.time.time_formats import EARLIEST
from mcs_hybrid.readers.values.text import to_valid_text
from mcs_hybrid.times import SECOND

FOLDER_PROPERTY = "folder"  # The property that names the folder of a track.

# Properties that may list the time of each point.
_TIME_PROPERTIES = ("coordTimes", "times", "timestamps")
_VEHICLE_PROPERTY = "track_id"  # A name that the column matcher accepts as the vehicle column.


def timed_lines_to_points(
    features: list[Any], name: str, matcher: ColumnMatcher
) -> tuple[list[dict[str, Any]], list[int]] | None:
    """Return a feature for each point of the timed lines, and the feature number of its line.

    Return None if there is no timed line. Other features are dropped: next to a track, they only
    mark its start, its end or its stops.
    """
    tracks = []
    for number, feature in enumerate(features, 1):
        if track := _parse_track(feature):
            _, positions, times = track
            if len(positions) != len(times):
                raise InputError(
                    f"{name}, feature {number} has {len(times):,} times for "
                    f"{len(positions):,} points. Export it again."
                )
            tracks.append((number, *track))
    if not tracks:
        return None
    keys = list({key: None for _, properties, _, _ in tracks for key in properties})
    matches = matcher.match(keys)
    # A line's own time is the time of its start, so it is not copied to the points.
    copied_fields = matches.keys() - {"time", "date"}
    kept = [keys[column] for field in copied_fields for column in matches[field]]
    vehicles = None
    if "user" not in matches:
        vehicles = assign_vehicles([_to_track(*track[1:]) for track in tracks], name)
    points, numbers = [], []
    for index, (number, properties, positions, times) in enumerate(tracks):
        shared = {key: properties.get(key) for key in kept}
        shared |= {_VEHICLE_PROPERTY: vehicles[index]} if vehicles else {}
        for position, time in zip(positions, times, strict=True):
            if position:
                geometry = {"type": "Point", "coordinates": position}
                points.append({"geometry": geometry, "properties": shared | {"timestamp": time}})
                numbers.append(number)
    return points, numbers


def _to_track(properties: dict[str, Any], positions: list[Any], times: list[Any]) -> Track:
    name, folder = (to_valid_text(properties.get(key)) for key in ("name", FOLDER_PROPERTY))
    return Track(name, list(map(to_valid_text, times)), positions[0], folder or "")


def _parse_track(feature: Any) -> tuple[dict[str, Any], list[Any], list[Any]] | None:
    """Return (properties, positions, times) if the feature is a timed line, and None otherwise."""
    match feature:
        case {"geometry": geometry, "properties": dict(properties)}:
            pass
        case _:
            return None
    match geometry:
        case {"type": "LineString", "coordinates": [*points]}:
            pass
        case {"type": "MultiLineString", "coordinates": list(parts)}:
            points = _flatten(parts)
        case _:
            return None
    nested = properties.get("coordinateProperties")
    for container in (properties, nested if isinstance(nested, dict) else {}):
        for key in _TIME_PROPERTIES:
            if isinstance(container.get(key), list) and points:
                return properties, points, _flatten(container[key])
    if points and all(map(_ends_in_time, points)):
        return (properties, [point[:2] for point in points], [point[-1] for point in points])
    return None


def _ends_in_time(position: Any) -> bool:
    """Whether a position ends in an epoch number, as in kepler.gl. No height is so large."""
    match position:
        case [_, _, *_, int(last) | float(last)]:
            return last >= EARLIEST // SECOND
    return False


def _flatten(parts: list[Any]) -> list[Any]:
    return [item for part in parts for item in (part if isinstance(part, list) else [part])]
