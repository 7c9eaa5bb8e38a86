"""`RecentFixes`: keeps a step's fixes in memory, so that the next step reads only new ones."""

import sqlite3

import polars as pl

from mcs_hybrid.live import fix_store, tracks
from mcs_hybrid.live.settings import Settings
from mcs_hybrid.traces.fix_arrays import FixArrays


class RecentFixes:
    """A cache of one file's fixes in a span of time. It follows what any process writes."""

    def __init__(self) -> None:
        self._tracks = tracks.no_tracks()
        self._span = 0, -1
        # The settings `fix_writes` and `forgotten` when the tracks were read.
        self._writes = self._forgotten = 0

    def load(self, db: sqlite3.Connection, settings: Settings, first: int, last: int) -> FixArrays:
        """The stored fixes from `first` to `last`. `settings` are from the same transaction."""
        # Within `known`, no fix has been deleted, and the cache lacks only what was written since.
        known = max(first, self._span[0], settings["dropped_until"] + 1), min(last, self._span[1])
        if settings["forgotten"] != self._forgotten or known[0] > known[1]:
            known = first, first - 1
        parts = (
            fix_store.load_fixes(db, first, known[0] - 1),
            fix_store.load_written_since(db, *known, self._writes),
            fix_store.load_fixes(db, known[1] + 1, last),
        )
        new = tracks.to_tracks(pl.concat(parts))
        self._tracks, self._span = tracks.between(self._tracks, *known), known
        self._tracks, self._span = tracks.merge(self._tracks, new), (first, last)
        self._writes, self._forgotten = settings["fix_writes"], settings["forgotten"]
        return self._tracks
