"""`StreetSections`: streets cut into short equal sections, on which driven length is counted."""

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints, enumerate_runs
from mcs_hybrid.fleet_coverage.passes import Drives
from mcs_hybrid.geo import distance_m
from mcs_hybrid.streets.network import StreetNetwork

SECTION_M = 5.0
"""The longest section, in metres, unless the network would then have too many."""
MAX_SECTIONS = 2_000_000
"""Sections are made longer to keep their number near this, which limits memory."""


class StreetSections:
    """The sections of all streets, in order. A section is driven if its middle is.

    Attributes:
        street: The street of each section.
        length_m: The length of each section.
        middle: For each street, the section that is halfway along it.
    """

    def __init__(self, network: StreetNetwork) -> None:
        self._network = network
        longest_m = max(SECTION_M, network.length_m.sum() / MAX_SECTIONS)
        self._counts: Ints = np.maximum(np.ceil(network.length_m / longest_m), 1).astype(np.int64)
        self._first = np.cumsum(self._counts) - self._counts
        self.street, self._index = enumerate_runs(self._counts)
        self.length_m: Floats = (network.length_m / self._counts)[self.street]
        self.middle: Ints = self._first + self._counts // 2

    def __len__(self) -> int:
        return len(self.street)

    def driven_by(self, drives: Drives) -> Bools:
        """Which sections the drives cover."""
        first, counts = self._first[drives.street], self._counts[drives.street]
        begin, end = (
            first + np.clip(np.rint(metres / self.length_m[first]).astype(np.int64), 0, counts)
            for metres in (drives.low_m, drives.high_m)
        )
        size = len(self) + 1
        changes = np.bincount(begin, minlength=size) - np.bincount(end, minlength=size)
        return np.cumsum(changes)[:-1] > 0

    def street_means(self, values: Floats) -> Floats:
        """For each street, the mean of its sections' values."""
        return np.asarray(np.bincount(self.street, values) / self._counts)

    def positions(self) -> tuple[Floats, Floats]:
        """The latitude and longitude of the middle of each section."""
        lat, lon, starts = self._network.lat, self._network.lon, self._network.starts
        along_m = np.append(0, np.cumsum(distance_m(lat[:-1], lon[:-1], lat[1:], lon[1:])))
        begin, end = along_m[starts[:-1]], along_m[starts[1:] - 1]
        step_m = (end - begin) / self._counts
        middle_m = begin[self.street] + (self._index + 0.5) * step_m[self.street]
        return np.interp(middle_m, along_m, lat), np.interp(middle_m, along_m, lon)
