"""Lines with a time for each point, as KML's tracks are and as GeoJSON made from GPX has them."""

from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.fields import Wanted
from mcs_hybrid.readers.formats.recorded.fixed import Track, track_users
from mcs_hybrid.readers.layout import plain_text
from mcs_hybrid.readers.values.stamps import EARLIEST, SECOND

FOLDER = "folder"  # The property that names the folder of a track.

_TIMES = ("coordTimes", "times", "timestamps")
_TRACK = "track_id"  # A name that the caller takes for the user's.


def track_points(
    features: list[Any], name: str, wanted: Wanted
) -> tuple[list[dict[str, Any]], list[int]] | None:
    """A feature for each point of such lines, and its line's number. None if there are none.

    Other features are left out: beside a track, they mark its start, its end or its stops.
    """
    tracks = []
    for number, feature in enumerate(features, 1):
        if track := _track(feature):
            if len(track[1]) != len(track[2]):
                raise InputError(
                    f"{name}, feature {number} has {len(track[2]):,} times for "
                    f"{len(track[1]):,} points. Export it again."
                )
            tracks.append((number, *track))
    if not tracks:
        return None
    keys = list({key: None for _, about, _, _ in tracks for key in about})
    found = wanted.match(keys)
    # A line's own time is that of its start.
    kept = [keys[at] for field in found.keys() - {"time", "date"} for at in found[field]]
    users = None
    if "user" not in found:
        users = track_users(
            [
                Track(
                    plain_text(about.get("name")),
                    list(map(plain_text, times)),
                    places[0],
                    plain_text(about.get(FOLDER)) or "",
                )
                for _, about, places, times in tracks
            ],
            name,
        )
    points, numbers = [], []
    for index, (number, about, places, times) in enumerate(tracks):
        shared = {key: about.get(key) for key in kept} | ({_TRACK: users[index]} if users else {})
        for place, time in zip(places, times, strict=True):
            if place:
                geometry = {"type": "Point", "coordinates": place}
                points.append({"geometry": geometry, "properties": shared | {"timestamp": time}})
                numbers.append(number)
    return points, numbers


def _track(feature: Any) -> tuple[dict[str, Any], list[Any], list[Any]] | None:
    """Its properties, its positions and its times."""
    match feature:
        case {"geometry": {"type": "LineString", "coordinates": [*places]}, "properties": dict()}:
            pass
        case {
            "geometry": {"type": "MultiLineString", "coordinates": list(parts)},
            "properties": dict(),
        }:
            places = _joined(parts)
        case _:
            return None
    about = feature["properties"]
    nested = about.get("coordinateProperties")
    for holder in (about, nested if isinstance(nested, dict) else {}):
        for key in _TIMES:
            if isinstance(holder.get(key), list) and places:
                return about, places, _joined(holder[key])
    if places and all(map(_is_timed, places)):
        return about, [place[:2] for place in places], [place[-1] for place in places]
    return None


def _is_timed(place: Any) -> bool:
    """kepler.gl's trips end each position with an epoch number, which no height comes near."""
    match place:
        case [_, _, *_, int(last) | float(last)]:
            return last >= EARLIEST // SECOND
    return False


def _joined(parts: list[Any]) -> list[Any]:
    return [each for part in parts for each in (part if isinstance(part, list) else [part])]
