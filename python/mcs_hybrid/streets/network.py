"""A street network: lines with directions, classes and speed limits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError

STREET_CLASSES = (
    "unknown",
    "motorway",
    "motorway_link",
    "trunk",
    "trunk_link",
    "primary",
    "primary_link",
    "secondary",
    "secondary_link",
    "tertiary",
    "tertiary_link",
    "unclassified",
    "residential",
    "living_street",
    "service",
    "track",
    "closed",
)
"""OpenStreetMap's `highway` values, and `CLOSED_CLASS`. Files store an index, so only append."""
CLOSED_CLASS = "closed"
"""The class of a line that no car may drive, such as a footway. No path is matched to it."""


class Direction(IntEnum):
    """Which way a street may be driven, relative to the order of its vertices."""

    BOTH = 0
    FORWARD = 1
    BACKWARD = -1


@dataclass(frozen=True, eq=False)
class StreetNetwork:
    """Streets as lines. Street `k` has the vertices `starts[k]:starts[k + 1]`.

    Lines join where they share a vertex to within a metre, and not where they only cross. A street
    of no length keeps its index and is never driven. The arrays are read-only copies, and
    `StreetNetwork(**network.arrays())` is the same network.
    """

    starts: Ints
    lon: Floats
    lat: Floats
    direction: NDArray[np.int8]
    """Each street's `Direction`."""
    street_class: NDArray[np.uint8]
    """Each street's index into `STREET_CLASSES`."""
    speed_limit_kmh: Floats
    """Each street's speed limit, or NaN where it is unknown."""

    def __post_init__(self) -> None:
        self._validate()
        types: dict[str, DTypeLike] = {
            "starts": np.int64,
            "direction": np.int8,
            "street_class": np.uint8,
        }
        for name, values in self.arrays().items():
            copy = np.array(values, types.get(name, np.float64), order="C")
            copy.flags.writeable = False
            object.__setattr__(self, name, copy)

    @classmethod
    def from_vertices(
        cls,
        starts: ArrayLike,
        lon: ArrayLike,
        lat: ArrayLike,
        *,
        direction: ArrayLike | None = None,
        classes: Iterable[str | None] | None = None,
        speed_limit_kmh: ArrayLike | None = None,
    ) -> "StreetNetwork":
        """Build a network from flat arrays. By default, streets are two-way and of no class.

        `classes` are `highway` values. A value that isn't in `STREET_CLASSES` counts as unknown.
        """
        count = max(np.size(starts) - 1, 0)
        codes = {name: code for code, name in enumerate(STREET_CLASSES)}
        names = [None] * count if classes is None else classes
        limits = np.full(count, np.nan) if speed_limit_kmh is None else speed_limit_kmh
        return cls(
            np.asarray(starts),
            np.asarray(lon, np.float64),
            np.asarray(lat, np.float64),
            np.zeros(count, np.int8) if direction is None else np.asarray(direction),
            np.array([codes.get(name or "unknown", 0) for name in names], np.uint8),
            np.asarray(limits, np.float64),
        )

    @classmethod
    def from_lines(cls, lines: Sequence[ArrayLike], **properties: Any) -> "StreetNetwork":
        """Build a network from lines of (lon, lat), with the keywords of `from_vertices`."""
        arrays = [np.asarray(line, np.float64) for line in lines]
        if any(line.size and line.shape[1:] != (2,) for line in arrays):
            raise InputError("Each street must be a list of (longitude, latitude) pairs.")
        vertices = np.concatenate([np.empty((0, 2)), *(line.reshape(-1, 2) for line in arrays)])
        starts = np.cumsum([0, *map(len, arrays)])
        return cls.from_vertices(starts, vertices[:, 0], vertices[:, 1], **properties)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __reduce__(self) -> tuple[type["StreetNetwork"], tuple[NDArray[Any], ...]]:
        return StreetNetwork, tuple(self.arrays().values())

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The arrays that define the network, by the names of the constructor's arguments."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def graph(self) -> _core.StreetGraph:
        """The network as the Rust core takes it."""
        return _core.StreetGraph(self.starts, self.lat, self.lon)

    @cached_property
    def length_m(self) -> Floats:
        """Each street's length in metres."""
        lengths = self.graph.lengths()
        lengths.flags.writeable = False
        return lengths

    @cached_property
    def connected_share(self) -> float:
        """The share of the length that is in the largest connected part, ignoring directions."""
        return self.graph.connected_share()

    def _validate(self) -> None:
        starts, lon, lat, direction, classes, limits = map(np.asarray, self.arrays().values())
        if lon.ndim != 1 or lon.shape != lat.shape:
            raise InputError("A street network needs one latitude for each longitude.")
        is_list = starts.ndim == 1 and starts.size > 0 and starts.dtype.kind in "iu"
        if not is_list or starts[0] or starts[-1] != len(lon) or (starts[1:] < starts[:-1]).any():
            raise InputError("The streets' starts must rise from 0 to the number of vertices.")
        outside = np.flatnonzero(~((np.abs(lon) <= 180) & (np.abs(lat) <= 90)))
        if len(outside):
            vertex = outside[0]
            raise InputError(
                f"Street {starts.searchsorted(vertex, 'right') - 1} has a vertex that isn't on the "
                f"globe: longitude {lon[vertex]:g}, latitude {lat[vertex]:g}. Give WGS 84 degrees."
            )
        checks = (
            ("direction", direction, np.isin(direction, list(Direction))),
            ("class", classes, np.isin(classes, range(len(STREET_CLASSES)))),
            ("speed limit", limits, ~(limits <= 0)),
        )
        for name, values, is_valid in checks:
            if values.shape != (len(starts) - 1,):
                raise InputError(f"Each of the {len(starts) - 1:,} streets needs one {name}.")
            if not is_valid.all():
                street = int(np.argmin(is_valid))
                raise InputError(f"Street {street} has an invalid {name}: {values[street]}.")
