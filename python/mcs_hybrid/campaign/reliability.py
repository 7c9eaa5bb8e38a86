"""How far a vehicle's own record lowers its chances."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

from mcs_hybrid.geo import distance_m
from mcs_hybrid.times import DAY

Result: TypeAlias = Literal["served", "empty", "failed"]

MEMORY = 7 * DAY
"""Older outcomes are ignored."""
_WEIGHTS = {"served": 0.5, "empty": 0.05, "failed": 0.3}
"""How far an outcome moves the reliability. Good vehicles miss too, so "empty" counts little."""
_HALF_LIFE = DAY
"""In this time a vehicle recovers half of what it has lost, so that it is tried again."""
_SAME_PLACE_M = 75
_STANDING_FACTOR = 0.1


class AskResult(NamedTuple):
    """What became of one ask: when its stint ended, how, and where the vehicle was when asked.

    A stint is "empty" if it was driven but served nothing. An ask has "failed" if it was declined
    or expired, or if the vehicle went silent, sent no valid measurement or was a no-show.
    """

    end: int
    result: Result
    lat: float
    lon: float


def reliability(record: Iterable[AskResult], at: int) -> float:
    """A moving average of a vehicle's outcomes at the time `at`. It starts at 1."""
    lost, since = 0.0, at - MEMORY
    for end, result, *_ in sorted(each for each in record if each.end > at - MEMORY):
        lost *= 0.5 ** ((end - since) / _HALF_LIFE)
        lost, since = lost + _WEIGHTS[result] * ((result != "served") - lost), end
    return float(1 - lost * 0.5 ** (max(at - since, 0) / _HALF_LIFE))


def mobility(record: Iterable[AskResult], at: int, lat: float, lon: float) -> float:
    """The factor on the chance that a vehicle drives anywhere from this position.

    It falls steeply with each empty stint that the vehicle was asked for at the same place. That
    affects a phone that lies still, but not a vehicle that has moved on.
    """
    empty = (each for each in record if each.result == "empty" and each.end > at - MEMORY)
    here = sum(bool(distance_m(lat, lon, each.lat, each.lon) < _SAME_PLACE_M) for each in empty)
    return _STANDING_FACTOR**here
