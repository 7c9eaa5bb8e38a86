"""Sorted fixes in parts, of which one at a time is in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.traces.bulk.scratch import Scratch, Spot
from mcs_hybrid.traces.tracks import Tracks


@dataclass(frozen=True)
class _Stowed:
    """A part on disk. `blank` has its names and no rows."""

    blank: Tracks
    counts: Ints
    columns: dict[str, Spot]


class Shelf:
    """Parts in order of user. One that is changed must be `put` back."""

    def __init__(self, *, on_disk: bool) -> None:
        self.on_disk = on_disk
        self.sizes: dict[int, int] = {}
        self._spans: dict[int, list[int]] = {}
        self._parts: dict[int, Tracks | _Stowed] = {}
        self._scratch = Scratch() if on_disk else None

    @property
    def size(self) -> int:
        """The number of fixes."""
        return sum(self.sizes.values())

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last time."""
        ends = [end for span in self._spans.values() for end in span]
        return min(ends), max(ends)

    def __iter__(self) -> Iterator[Tracks]:
        return map(self.get, range(len(self._parts)))

    def put(self, number: int, tracks: Tracks) -> None:
        """Add a part, or replace one by the same rows or fewer."""
        self.sizes[number] = len(tracks)
        times = tracks.micros
        self._spans[number] = [int(times.min()), int(times.max())] if len(times) else []
        if self._scratch is None:
            self._parts[number] = tracks
            return
        old = self._parts.get(number)
        spots = old.columns if isinstance(old, _Stowed) else {}
        columns = {
            name: self._scratch.put(values, spots.get(name))
            for name, values in tracks.columns.items()
        }
        counts = np.bincount(tracks.user, minlength=len(tracks.names))
        self._parts[number] = _Stowed(tracks.take(np.arange(0)), counts, columns)

    def get(self, number: int) -> Tracks:
        """A part."""
        part = self._parts[number]
        if isinstance(part, Tracks):
            return part
        assert self._scratch is not None
        size = self.sizes[number]
        columns = {name: self._scratch.get(spot, 0, size) for name, spot in part.columns.items()}
        user = np.arange(len(part.counts), dtype=np.uint32).repeat(part.counts)
        return replace(part.blank, user=user, **columns)  # type: ignore[arg-type]

    def users(self) -> list[str]:
        """Those that have a fix."""
        return [
            name
            for part in self._parts.values()
            for name in (
                map(part.name, part.starts())
                if isinstance(part, Tracks)
                else (part.blank.names[user] for user in np.flatnonzero(part.counts))
            )
        ]

    def sample(self, about: int) -> Tracks:
        """Evenly spaced fixes, the same however the parts are cut."""
        step, taken, names, done = max(1, self.size // about), [], list[str](), 0
        for tracks in self:
            some = tracks.take(np.arange(-done % step, len(tracks), step))
            some.user += len(names)
            taken.append(some)
            names += tracks.names
            done += len(tracks)
        columns = {
            name: np.concatenate([getattr(some, name) for some in taken])
            for name in ("user", *taken[0].columns)
        }
        return replace(taken[0], names=names, **columns)  # type: ignore[arg-type]

    def close(self) -> None:
        """Give back the space on disk."""
        if self._scratch:
            self._scratch.close()
