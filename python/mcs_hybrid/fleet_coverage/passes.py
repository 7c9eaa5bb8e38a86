"""Joins the traversals of matched paths into passes.

A pass is one drive along a street in one direction. It continues through stops, gaps in the fixes
and midnight, and ends when the vehicle drives another street or turns round.
"""

from dataclasses import dataclass

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.streets.matched_paths import Traversals

MIN_PASS_M = 25.0
"""A drive is a pass once it has covered this many metres, or half of a shorter street."""


@dataclass(frozen=True, eq=False)
class Drives:
    """The traversals that belong to passes, by vehicle. Metres are along the street's own line."""

    vehicle: Ints
    street: Ints
    low_m: Floats
    high_m: Floats
    is_new_pass: Bools
    """True for exactly one traversal of each pass, over all the calls of `PassFinder.add`."""


class PassFinder:
    """Finds passes in traversals that arrive a day at a time, by remembering each last drive."""

    def __init__(self, length_m: Floats, vehicle_count: int) -> None:
        self._min_m = np.minimum(MIN_PASS_M, length_m / 2)
        self._street = np.full(vehicle_count, -1, np.int64)
        self._from_m, self._to_m = np.zeros((2, vehicle_count))

    def add(self, traversals: Traversals, first_vehicle: int) -> Drives:
        """Take the next traversals of some vehicles. Track 0 is the vehicle `first_vehicle`."""
        vehicle = traversals.track + first_vehicle
        # Each vehicle's last drive is put before its new traversals, which may continue it.
        rows = np.flatnonzero(np.diff(vehicle, prepend=-1))
        rows = rows[self._street[vehicle[rows]] >= 0]
        returning = vehicle[rows]
        is_old = np.insert(np.zeros(len(vehicle), np.bool_), rows, True)
        street = np.insert(traversals.street, rows, self._street[returning])
        from_m = np.insert(traversals.from_m, rows, self._from_m[returning])
        to_m = np.insert(traversals.to_m, rows, self._to_m[returning])
        vehicle = np.insert(vehicle, rows, returning)

        direction, metres, min_m = (
            np.sign(to_m - from_m),
            np.abs(to_m - from_m),
            self._min_m[street],
        )
        is_first = np.ones(len(street), np.bool_)
        is_first[1:] = (np.diff(vehicle) != 0) | (np.diff(street) != 0) | (np.diff(direction) != 0)
        # A jump backwards is another lap of a ring, or a return to the street after a gap.
        is_first[1:] |= (to_m[:-1] - from_m[1:]) * direction[1:] > min_m[1:]
        drive = np.cumsum(is_first) - 1
        drive_m = np.bincount(drive, metres)[drive]

        last = np.flatnonzero(np.diff(vehicle, append=-1))
        self._street[vehicle[last]], self._to_m[vehicle[last]] = street[last], to_m[last]
        self._from_m[vehicle[last]] = to_m[last] - direction[last] * drive_m[last]

        was_counted = is_old & (metres >= min_m)
        kept = (drive_m >= min_m) & ~was_counted
        low_m, high_m = np.minimum(from_m, to_m), np.maximum(from_m, to_m)
        return Drives(vehicle[kept], street[kept], low_m[kept], high_m[kept], is_first[kept])
