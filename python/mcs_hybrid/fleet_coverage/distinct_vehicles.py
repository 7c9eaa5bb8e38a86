"""`DistinctVehicles`: counts the different vehicles that have visited each street or cell."""

import numpy as np

from mcs_hybrid.arrays import Ints


class DistinctVehicles:
    """The set of places that each vehicle has visited. Repeated visits take no more memory."""

    def __init__(self, vehicle_count: int) -> None:
        self._places = [np.zeros(0, np.int32)] * vehicle_count

    def add(self, vehicle: Ints, place: Ints) -> None:
        """Record visits, which must be in order of vehicle."""
        firsts = np.flatnonzero(np.diff(vehicle, prepend=-1))
        groups = np.split(place.astype(np.int32), firsts)[1:]
        for index, places in zip(vehicle[firsts].tolist(), groups, strict=True):
            merged = np.sort(np.concatenate([self._places[index], places]))
            self._places[index] = merged[np.diff(merged, prepend=-1) > 0]

    def counts(self, place_count: int) -> Ints:
        """The number of vehicles for each place."""
        return np.bincount(np.concatenate(self._places), minlength=place_count)
